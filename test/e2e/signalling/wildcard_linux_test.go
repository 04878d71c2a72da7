package signalling

import (
	"fmt"
	"net/netip"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// A phone's socket is connected, so like a NAT it takes only what comes from the address that it wrote to.
func TestAWildcardListenerSpeaksFromTheAddressThatWasWrittenTo(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		for _, address := range []string{"fd00::1", "fd00::2"} {
			testenv.IP(t, "address add "+address+"/128 dev lo nodad")
		}
		for _, c := range []struct{ listen, server, handset, network string }{
			{"0.0.0.0:0", "127.0.0.5", "127.0.1.1", "udp"},
			{"0.0.0.0:0", "127.0.0.5", "127.0.1.1", "tcp"},
			{"[::]:0", "127.0.0.5", "127.0.1.1", "udp"},
			{"[::]:0", "fd00::1", "fd00::2", "udp"},
		} {
			g := e2e.Serve(t, e2e.Crew+fmt.Sprintf("state_dir: state\nsip: {listen: %q}\nmedia: {listen: \"127.0.0.1:0\"}\n", c.listen), nil)
			server := netip.AddrPortFrom(netip.MustParseAddr(c.server), g.SIP.Port())
			p := (&e2e.Gateway{T: t, SIP: server}).Phone("engine1", c.handset, c.network)
			p.Addr = netip.MustParseAddrPort("127.0.1.1:5070")
			p.Register()
			p.Publish("", "").Want(t, 200)
			p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200, "Contact: <sip:iops@"+server.String())
			p.Expect("NOTIFY ", " "+server.String()+";rport")
			if c.network == "udp" {
				g.Restart()
				p.Expect("NOTIFY ")
			}
			g.Stop()
		}
	})
}
