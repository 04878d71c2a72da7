package proxy

import (
	"bytes"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// behindKamailio runs a test with the example proxy in front of a gateway. Phones made from edge speak SIP to the proxy.
func behindKamailio(t *testing.T, config string, test func(g, edge *e2e.Gateway)) {
	t.Parallel()
	kamailio := testenv.Program(t, "kamailio")
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, config, nil)
		edge := &e2e.Gateway{T: t, SIP: netip.MustParseAddrPort("127.0.0.2:5060"), Media: g.Media}
		command := exec.CommandContext(t.Context(), kamailio, "-DD", "-E", "-Y", t.TempDir(), "-w", g.Dir,
			"-f", filepath.Join(testenv.Root(t), "examples", "kamailio.cfg"), "-l", fmt.Sprint("udp:", edge.SIP),
			"-A", fmt.Sprintf("GATEWAY_IP=%q", g.SIP.Addr()), "-A", fmt.Sprint("GATEWAY_PORT=", g.SIP.Port()))
		command.Stderr, command.SysProcAttr = os.Stderr, &syscall.SysProcAttr{Setpgid: true}
		command.Cancel = func() error { return syscall.Kill(-command.Process.Pid, syscall.SIGKILL) } // with its workers
		e2e.Must(t, command.Start())
		t.Cleanup(func() { _ = command.Wait() })

		for deadline := time.Now().Add(e2e.Patience); ; time.Sleep(20 * time.Millisecond) {
			if sockets, _ := os.ReadFile("/proc/net/udp"); bytes.Contains(sockets, []byte(":13C4 ")) { // port 5060
				break
			} else if time.Now().After(deadline) {
				t.Fatal("Kamailio did not start")
			}
		}
		test(g, edge)
	})
}

func TestTheGatewaysRequestsFollowThePath(t *testing.T) {
	behindKamailio(t, e2e.Site+e2e.StateDir, func(g, edge *e2e.Gateway) {
		// The phone's Contact is private, so only the Path leads to it.
		p := edge.Phone("engine1", "127.0.1.1", "udp")
		p.Login = "engine1@iops.example"
		p.Do("REGISTER", "", "Supported: path", "Require: path").Want(t, 200, "Path: <sip:127.0.0.2;lr;received=sip:127.0.1.1:")
		p.Publish("", e2e.Refs("group", "fire")).Want(t, 200)
		p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
		p.Expect("NOTIFY sip:engine1@192.0.2.1:9 ", "not-discovered")
		g.API().Want("PUT /period", `{"seconds":60}`, 204)
		p.Expect("MESSAGE sip:engine1@192.0.2.1:9 ", `period="60"`)

		c := e2e.StartClient(t, edge.ClientConfig("engine2", "127.0.1.2"))
		p.Expect("NOTIFY ", `address="127.0.1.2"`)
		_, err := c.Subscribe(e2e.Context(t), mc.MCPTT, client.User("sip:engine1@iops.example"))
		e2e.Must(t, err)
		e2e.NextEvent(t, c, func(p client.Presence) bool { return p.Status == client.Present })

		g.Crash()
		g.API().Want("PUT /period", `{"seconds":70}`, 204)
		for m := (e2e.Message{}); !strings.Contains(m.Body, `period="70"`); {
			m = p.Expect()
		}
	})
}

func TestOldPasswordsBehindAProxyLockNobodyOut(t *testing.T) {
	config := e2e.Site
	for i := range 30 {
		config += fmt.Sprintf("  - {id: old%d, password: changed}\n", i)
	}
	behindKamailio(t, config, func(g, edge *e2e.Gateway) {
		good := []*e2e.Phone{edge.Discovered("engine1", "127.0.1.1"), edge.Discovered("engine2", "127.0.1.2")}
		bad := []*e2e.Phone{edge.Phone("engine1", "127.0.1.66", "udp")} // a good user's earlier radio
		bad[0].Password = "earlier"
		for i := range 30 {
			bad = append(bad, edge.Phone(fmt.Sprint("old", i), fmt.Sprint("127.0.2.", 1+i), "udp"))
		}
		throttled := 0
		for range 12 {
			for _, p := range bad {
				if res := p.Do("REGISTER", ""); !strings.Contains(res.Line, "401") {
					throttled++ // Kamailio passes a 503 on as a 500
				}
			}
			for _, p := range good {
				p.Publish("", "").Want(t, 200)
			}
			newcomer := edge.Phone("engine3", "127.0.1.3", "udp")
			newcomer.Register()
			newcomer.Do("REGISTER", "", "Contact: *", "Expires: 0").Want(t, 200)
		}
		if throttled < 100 {
			t.Errorf("only %d bad attempts were throttled", throttled)
		}
		g.API().Want("GET /decisions?user=old0", "", 200, "authentication")
	})
}
