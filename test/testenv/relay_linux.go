package testenv

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
)

// DiameterRelay runs freeDiameter, which connects to the core and lets the gateway in.
// It listens on every address, so it needs a namespace, where any port is free.
func DiameterRelay(t *testing.T, coreAddress string) (address string) {
	t.Helper()
	dir := t.TempDir()
	_, corePort, _ := net.SplitHostPort(coreAddress)
	for name, text := range map[string]string{
		"acl": "ALLOW_IPSEC *.iops.example\n",
		"conf": fmt.Sprintf(`Identity = "relay.iops.example"; Realm = "iops.example";
			Port = 3868; SecPort = 0; No_SCTP; No_IPv6; TcTimer = 1; TwTimer = 6;
			LoadExtension = "acl_wl.fdx" : %q;
			ConnectPeer = "core.iops.example" { ConnectTo = "127.0.0.1"; Port = %s; No_TLS; };`, filepath.Join(dir, "acl"), corePort),
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	ctx, stop := context.WithCancel(context.Background())
	relay := exec.CommandContext(ctx, Program(t, "freeDiameterd"), "-c", filepath.Join(dir, "conf"))
	relay.Stdout, relay.Stderr = t.Output(), t.Output()
	relay.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := relay.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { stop(); _ = relay.Wait() })
	return "127.0.0.1:3868"
}
