package e2e

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"regexp"
	"slices"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/testenv"
)

func TestDistribution(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	a, b := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
	unlisted, medic := g.discovered("engine3", "127.0.1.3"), g.phone("medic1", "127.0.1.4", "udp")
	medic.register()
	medic.publish(`service="mcdata" id="sip:medic1.data@iops.example"`, refs("group", "text")).want(t, 200)

	// 127.0.1.1:5000 to 239.10.0.1:5000, "hi"
	good := testenv.Hex(t, "4500001e 00004000 ff110cc2 7f000101 ef0a0001 13881388 000a0000 6869")
	spoil := func(at int, value byte) []byte { return slices.Replace(slices.Clone(good), at, at+1, value) }
	a.transmitRaw(good)
	b.hears(good)

	for range 150 {
		a.transmitRaw(good[:29])
	}
	a.transmitRaw(nil)
	a.transmitRaw(make([]byte, 9000))
	a.transmitRaw(spoil(6, 0x20))
	a.transmitRaw(spoil(9, 6))
	a.transmitRaw(spoil(15, 2))
	a.transmitRaw(spoil(19, 2))
	a.transmit("127.0.1.99:5000", []byte("nobody"))
	a.transmit("127.0.1.4:5000", []byte("voice to a data user"))
	medic.transmit("239.10.0.3:5000", []byte("voice from a data user"))
	unlisted.transmit("239.10.0.1:5000", []byte("a member who did not list the group"))
	g.phone("stranger", "127.0.1.1", "udp").transmitRaw(good) // the right address, another port

	b.hears(a.transmit("239.10.0.1:5000", []byte("after the bad ones")))
	a.hears(b.transmit("127.0.1.1:6000", []byte("and a never heard itself")))
	unlisted.hears(a.transmit("127.0.1.3:6000", []byte("the first for engine3")))

	want := map[string]int{
		"malformed": 151, "too-large": 1, "fragment": 1, "not-udp": 1, "spoofed-source": 1,
		"not-a-member": 2, "unknown-destination": 1, "wrong-service": 2, "unknown-sender": 1,
	}
	if got := g.drops(); !maps.Equal(got, want) || len(g.logged("packets dropped")) > 30 {
		t.Errorf("dropped %v in %d lines, want %v", got, len(g.logged("packets dropped")), want)
	}
}

// dscp returns the mark on the next datagram.
func (p *phone) dscp() uint32 {
	p.t.Helper()
	must(p.t, p.media.SetReadDeadline(time.Now().Add(patience)))
	control := make([]byte, 64)
	_, n, _, _, err := p.media.ReadMsgUDP(make([]byte, 1<<16), control)
	must(p.t, err)
	messages, err := unix.ParseSocketControlMessage(control[:n])
	if err != nil || len(messages) != 1 {
		p.t.Fatalf("control messages: %v, %v", messages, err)
	}
	if mark := messages[0].Data; len(mark) == 4 {
		return binary.NativeEndian.Uint32(mark) >> 2
	}
	return uint32(messages[0].Data[0] >> 2)
}

func (p *phone) watchDSCP() *phone {
	raw, err := p.media.SyscallConn()
	must(p.t, err)
	level, option := unix.IPPROTO_IP, unix.IP_RECVTOS
	if p.addr.Addr().Is6() {
		level, option = unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS
	}
	must(p.t, raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) }))
	must(p.t, err)
	return p
}

func TestBothIPVersionsAndTheirMarks(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		for _, addr := range []string{"fd00::11", "fd00::12", "fd00::13"} {
			testenv.IP(t, "route add local "+addr+" dev lo")
		}
		run(t, "", "sh", "-c", "echo 1 >/proc/sys/net/ipv6/ip_nonlocal_bind")
		g := serve(t, crew+`
sip: {listen: "[::]:0"}
media: {listen: "[::]:0", ue_networks: [127.0.0.0/8, "fd00::/64"], dscp: {routine: 8}}`, nil)

		for _, c := range []struct{ prefix, group, to string }{{"127.0.1.1", "fire", "239.10.0.1:5000"}, {"fd00::1", "fire6", "[ff15::1]:5000"}} {
			join := func(n, priority string) *phone {
				p := g.phone("engine"+n, c.prefix+n, "udp").watchDSCP()
				p.register()
				res := p.publish(`priority="`+priority+`"`, refs("group", c.group)).want(t, 200)
				p.tunnel = netip.MustParseAddrPort(regexp.MustCompile(`media="([^"]+)"`).FindStringSubmatch(res.body)[1])
				return p
			}
			urgent, plain, third := join("1", "true"), join("2", "false"), join("3", "false")

			plain.transmit(c.to, []byte("to a priority user and another"))
			got := []uint32{urgent.dscp(), third.dscp()}
			urgent.transmit(c.to, []byte("from a priority user"))
			got = append(got, plain.dscp(), third.dscp())
			if want := []uint32{34, 8, 34, 34}; !slices.Equal(got, want) {
				t.Errorf("%s: marks %v, want %v", c.to, got, want)
			}
			whole := plain.transmit(netip.AddrPortFrom(third.addr.Addr(), 6000).String(), []byte("one to one"))
			buf := make([]byte, 100)
			if n, _ := third.media.Read(buf); !slices.Equal(buf[:n], whole) {
				t.Errorf("got %x, want %x", buf[:n], whole)
			}
		}
	})
}
