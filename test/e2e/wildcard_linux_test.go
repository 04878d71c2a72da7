package e2e

import (
	"fmt"
	"net/netip"
	"testing"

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
			g := serve(t, crew+fmt.Sprintf("state_dir: state\nsip: {listen: %q}\nmedia: {listen: \"127.0.0.1:0\"}\n", c.listen), nil)
			server := netip.AddrPortFrom(netip.MustParseAddr(c.server), g.sip.Port())
			p := (&gateway{t: t, sip: server}).phone("engine1", c.handset, c.network)
			p.addr = netip.MustParseAddrPort("127.0.1.1:5070")
			p.register()
			p.publish("", "").want(t, 200)
			p.subscribe(refs("user", "engine2")).want(t, 200, "Contact: <sip:iops@"+server.String())
			p.expect("NOTIFY ", " "+server.String()+";rport")
			if c.network == "udp" {
				g.restart()
				p.expect("NOTIFY ")
			}
			g.stop()
		}
	})
}
