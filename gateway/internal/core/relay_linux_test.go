package core_test

import (
	"context"
	"fmt"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// startRelay runs freeDiameter, which connects to the core and lets the gateway in.
// It listens on every address, so it needs a namespace, where any port is free.
func startRelay(t *testing.T, coreAddress string) (address string) {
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
	relay := exec.CommandContext(ctx, testenv.Program(t, "freeDiameterd"), "-c", filepath.Join(dir, "conf"))
	relay.Stdout, relay.Stderr = t.Output(), t.Output()
	relay.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := relay.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { stop(); _ = relay.Wait() })
	return "127.0.0.1:3868"
}

func TestThroughFreeDiameter(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		bridge(t)
		l := startLab(t, coresim.Options{Interface: "br0"})
		relay := startRelay(t, l.DiameterAddr())
		b := startBearers(t, keys(core.MB2, relay, "", "watchdog: 200ms, timeout: 2s")+", "+twoBearers)
		q := startQoS(t, keys(core.Rx, relay, "", "watchdog: 200ms, timeout: 2s, destination_host: core.iops.example"))

		id := b.establish(b.config.Bearers[0], mc.Routine)
		up := b.up(id)
		listener := handset(t, 1, up.Address)[0]
		tune(t, up, listener)
		set(t, q, "engine1", flow(1, mc.Routine))
		set(t, q, "medic2", flow(2, mc.Routine))
		waitSession(t, q, "engine1", true, "")
		b.SetClass(id, mc.Emergency)
		set(t, q, "engine1", flow(1, mc.Emergency))
		raised := func(s coresim.State) bool {
			return len(s.TMGIs) == 1 && s.TMGIs[0].ARP == 1 && len(s.Sessions) == 2 && s.Sessions[0].Priority == 15
		}
		l.wait("both are raised", raised)

		// The core's own requests find their way back.
		l.do("terminate")
		b.down(id, "terminated")
		b.up(id)
		l.do("refuse")
		l.do("abort 10.45.0.2")
		l.wait("the aborted session is ended", func(s coresim.State) bool { return len(s.Sessions) == 1 })
		l.do("accept")
		l.wait("it is made anew", raised)

		// The connections to the relay stay up throughout, so only the answers tell.
		l.do("offline")
		waitStatus(t, b, "the BM-SC's absence shows", func(s core.Status) bool { return strings.Contains(s.Reason, "unable to deliver (3002)") })
		waitStatus(t, q, "the PCRF's absence shows", func(s core.Status) bool { return strings.Contains(s.Reason, "unable to deliver (3002)") })
		b.down(id, "")
		l.do("restart")
		l.reaches(b.up(id))
		l.wait("everything is back", raised)
		l.closeEmpty(b, q)
	})
}
