package packets

import (
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestDistribution(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
	unlisted, medic := g.Discovered("engine3", "127.0.1.3"), g.Phone("medic1", "127.0.1.4", "udp")
	medic.Register()
	medic.Publish(`service="mcdata" id="sip:medic1.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)

	// 127.0.1.1:5000 to 239.10.0.1:5000, "hi"
	good := testenv.Hex(t, "4500001e 00004000 ff110cc2 7f000101 ef0a0001 13881388 000a0000 6869")
	spoil := func(at int, value byte) []byte { return slices.Replace(slices.Clone(good), at, at+1, value) }
	a.TransmitRaw(good)
	b.Hears(good)

	for range 150 {
		a.TransmitRaw(good[:29])
	}
	a.TransmitRaw(nil)
	a.TransmitRaw(make([]byte, 9000))
	a.TransmitRaw(spoil(6, 0x20))
	a.TransmitRaw(spoil(9, 6))
	a.TransmitRaw(spoil(15, 2))
	a.TransmitRaw(spoil(19, 2))
	a.Transmit("127.0.1.99:5000", []byte("nobody"))
	a.Transmit("127.0.1.4:5000", []byte("voice to a data user"))
	medic.Transmit("239.10.0.3:5000", []byte("voice from a data user"))
	unlisted.Transmit("239.10.0.1:5000", []byte("a member who did not list the group"))
	g.Phone("stranger", "127.0.1.1", "udp").TransmitRaw(good) // the right address, another port

	b.Hears(a.Transmit("239.10.0.1:5000", []byte("after the bad ones")))
	a.Hears(b.Transmit("127.0.1.1:6000", []byte("and a never heard itself")))
	unlisted.Hears(a.Transmit("127.0.1.3:6000", []byte("the first for engine3")))

	want := map[string]int{
		"malformed": 151, "too-large": 1, "fragment": 1, "not-udp": 1, "spoofed-source": 1,
		"not-a-member": 2, "unknown-destination": 1, "wrong-service": 2, "unknown-sender": 1,
	}
	if got := g.Drops(); !maps.Equal(got, want) || len(g.Logged("packets dropped")) > 30 {
		t.Errorf("dropped %v in %d lines, want %v", got, len(g.Logged("packets dropped")), want)
	}
}

func TestBothIPVersionsAndTheirMarks(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		for _, addr := range []string{"fd00::11", "fd00::12", "fd00::13"} {
			testenv.IP(t, "route add local "+addr+" dev lo")
		}
		e2e.Run(t, "", "sh", "-c", "echo 1 >/proc/sys/net/ipv6/ip_nonlocal_bind")
		g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "[::]:0"}
media: {listen: "[::]:0", ue_networks: [127.0.0.0/8, "fd00::/64"], dscp: {routine: 8}}`, nil)

		for _, c := range []struct{ prefix, group, to string }{{"127.0.1.1", "fire", "239.10.0.1:5000"}, {"fd00::1", "fire6", "[ff15::1]:5000"}} {
			join := func(n, priority string) *e2e.Phone {
				p := g.Phone("engine"+n, c.prefix+n, "udp").WatchDSCP()
				p.Register()
				res := p.Publish(`priority="`+priority+`"`, e2e.Refs("group", c.group)).Want(t, 200)
				p.Tunnel = netip.MustParseAddrPort(regexp.MustCompile(`media="([^"]+)"`).FindStringSubmatch(res.Body)[1])
				return p
			}
			urgent, plain, third := join("1", "true"), join("2", "false"), join("3", "false")

			plain.Transmit(c.to, []byte("to a priority user and another"))
			got := []uint32{urgent.DSCP(), third.DSCP()}
			urgent.Transmit(c.to, []byte("from a priority user"))
			got = append(got, plain.DSCP(), third.DSCP())
			if want := []uint32{34, 8, 34, 34}; !slices.Equal(got, want) {
				t.Errorf("%s: marks %v, want %v", c.to, got, want)
			}
			whole := plain.Transmit(netip.AddrPortFrom(third.Addr.Addr(), 6000).String(), []byte("one to one"))
			buf := make([]byte, 100)
			if n, _ := third.Media.Read(buf); !slices.Equal(buf[:n], whole) {
				t.Errorf("got %x, want %x", buf[:n], whole)
			}
		}
	})
}
