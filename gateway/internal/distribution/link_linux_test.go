package distribution

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

// link is a plane, stepped by hand, whose handsets are real sockets across a veth pair.
// Their kernel checks each copy's addresses, lengths and checksums.
type link struct {
	*Plane
	t     *testing.T
	far   *testnet.Far
	group *directory.Group
	rest  func() // stops the goroutines beside the packet path
}

// onEveryPath runs a test on each path, with a new link.
func onEveryPath(t *testing.T, test func(*link)) {
	testenv.OnEveryPath(t, func(t *testing.T, path string) {
		far, err := testnet.Link()
		must(t, err)
		l := &link{t: t, far: far, group: &directory.Group{Address: netip.MustParseAddr("239.10.0.1")}}
		l.Plane = listen(t, Options{
			Listen: netip.MustParseAddrPort("[::]:0"), FastPath: Path(path) != Sockets, Routed: "t0",
			Networks: []netip.Prefix{netip.MustParsePrefix("10.76.0.0/14"), netip.MustParsePrefix("fd78::/64")},
		})
		if got, reason := l.Path(); got != Path(path) {
			t.Fatalf("the path is %s: %v", got, reason)
		}
		l.rest = l.assist(nil)
		defer func() { l.rest() }()
		l.route()
		test(l)
	})
}

// route sends the handsets' plain packets to the gateway.
func (l *link) route() {
	must(l.t, l.far.Run("ip route add 239.0.0.0/8 dev r0; ip route add default via 10.77.0.1"))
}

type station struct {
	*link
	conn   *net.UDPConn
	addr   netip.AddrPort
	routed bool
}

func (l *link) station(address string, routed bool) *station {
	s := &station{link: l, addr: netip.AddrPortFrom(netip.MustParseAddr(address), 5000), routed: routed}
	var err error
	s.conn, err = l.far.Listen(s.addr)
	must(l.t, err)
	l.t.Cleanup(func() { s.conn.Close() })
	raw, _ := s.conn.SyscallConn()
	must(l.t, raw.Control(func(fd uintptr) {
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1)
		_ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, unix.IPV6_RECVTCLASS, 1)
	}))
	if routed {
		l.join(netip.AddrPortFrom(s.addr.Addr(), 0))
	} else {
		l.join(s.addr)
	}
	return s
}

func (l *link) join(addr netip.AddrPort) {
	l.Table.Put(traffic.Member{User: anyone, Identity: directory.Identity{Service: mc.MCPTT}, Addr: addr, Groups: []*directory.Group{l.group}})
}

func (l *link) awaitHop(addr netip.Addr, what string, done func(*nexthop.Hop) bool) {
	l.t.Helper()
	eventually(l.t, what, func() bool {
		hop := l.Table.member(addr, mc.MCPTT).handset.route.Hop()
		return hop != nil && done(hop)
	})
}

func resolved(hop *nexthop.Hop) bool { return hop.Neighbour != nil && hop.Neighbour.Resolved() }

func (s *station) gateway() netip.AddrPort {
	if s.addr.Addr().Is4() {
		return netip.AddrPortFrom(netip.MustParseAddr("10.77.0.1"), s.Addr().Port())
	}
	return netip.AddrPortFrom(netip.MustParseAddr("fd77::1"), s.Addr().Port())
}

// datagram returns what the station sends to say something to its group, and where to.
func (s *station) datagram(payload string) ([]byte, netip.AddrPort) {
	group := netip.AddrPortFrom(s.group.Address, 5000)
	if s.routed {
		return []byte(payload), group
	}
	whole, err := packet.Packet{Src: s.addr, Dst: group, Payload: []byte(payload)}.AppendBinary(nil)
	must(s.t, err)
	return whole, s.gateway()
}

// say sends to the group, and steps the plane until it has read that.
func (s *station) say(payload string) { s.transmit(s.datagram(payload)) }

func (s *station) transmit(datagram []byte, to netip.AddrPort) {
	before := s.received.Load()
	_, err := s.conn.WriteToUDPAddrPort(datagram, to)
	must(s.t, err)
	for deadline := time.Now().Add(30 * time.Second); s.received.Load() == before; s.step() {
		if time.Now().After(deadline) {
			s.t.Fatalf("the gateway did not get %d bytes from %v to %v; it dropped %v", len(datagram), s.addr, to, s.Stats().Dropped)
		}
	}
}

// hears checks the next datagram: its source, its payload and its mark.
func (s *station) hears(from *station, payload string, dscp uint8) {
	s.t.Helper()
	buf, control := make([]byte, 9000), make([]byte, 64)
	must(s.t, s.conn.SetReadDeadline(time.Now().Add(30*time.Second)))
	n, _, _, source, err := s.conn.ReadMsgUDPAddrPort(buf, control)
	must(s.t, err)
	got, wantSource := packet.Packet{Src: source, Payload: buf[:n]}, from.addr
	if !s.routed {
		got, err = packet.Parse(buf[:n])
		must(s.t, err)
		if wantSource = s.gateway(); !from.routed {
			if whole, _ := from.datagram(payload); !bytes.Equal(buf[:n], whole) {
				s.t.Errorf("%s got %x, want %x", s.addr, buf[:n], whole)
			}
		}
	}
	if mark := max(control[unix.CmsgLen(0)], control[unix.CmsgLen(3)]) >> 2; source != wantSource || got.Src != from.addr || string(got.Payload) != payload || mark != dscp {
		s.t.Fatalf("%s got %.20q of %s from %s, marked %d", s.addr, got.Payload, got.Src, source, mark)
	}
}

// expectFast checks how many copies take the fast path during body, if that is on.
func (l *link) expectFast(copies uint64, body func()) {
	l.t.Helper()
	before := l.Stats().Fast
	if body(); l.path == Sockets {
		copies = 0
	}
	if got := l.Stats().Fast - before; got != copies {
		l.t.Errorf("%d copies took the fast path, want %d", got, copies)
	}
}

// pin makes a neighbour permanent, so that the kernel's probes do not take copies off the fast path.
func (l *link) pin(address string) {
	var far *net.Interface
	var err error
	l.far.Do(func() { far, err = net.InterfaceByName("r0") })
	must(l.t, err)
	testenv.IP(l.t, fmt.Sprintf("neigh replace %s lladdr %s dev t0 nud permanent", address, far.HardwareAddr))
}

func TestTunnelledAndRoutedHandsetsShareACall(t *testing.T) {
	onEveryPath(t, func(l *link) {
		for _, c := range []struct{ prefix, router, group string }{{"10.78.0.", "10.77.0.2", "239.10.0.1"}, {"fd78::", "fd77::2", "ff15::1"}} {
			l.pin(c.router)
			l.group = &directory.Group{Address: netip.MustParseAddr(c.group)}
			all := []*station{l.station(c.prefix+"1", false), l.station(c.prefix+"2", false), l.station(c.prefix+"3", true), l.station(c.prefix+"4", true)}
			for _, s := range all {
				l.awaitHop(s.addr.Addr(), "the router is known", resolved)
			}
			for _, from := range all[1:3] {
				for payload, want := range map[string]struct {
					dscp uint8
					fast uint64
				}{"R, odd!": {8, 3}, "High": {34, 3}, "E" + strings.Repeat("\xff", 171): {46, 3}, strings.Repeat("R", 1400): {8, 0}} {
					l.expectFast(want.fast, func() { from.say(payload) })
					for _, s := range all {
						if s != from {
							s.hears(from, payload, want.dscp)
						}
					}
				}
				datagram, to := from.datagram("R")
				l.rest() // they allocate, whenever the kernel has news
				if n := testing.AllocsPerRun(20, func() { from.transmit(datagram, to) }); n != 0 {
					l.t.Errorf("%v allocations a packet from %s", n, from.addr)
				}
				l.rest = l.assist(nil)
				for _, s := range all {
					for i := 0; i < 21 && s != from; i++ {
						s.hears(from, "R", 8)
					}
				}
			}
			// Too large for the link: a tunnel is fragmented, and a routed copy is lost.
			large, failed := strings.Repeat("R", 4000), l.Stats().Dropped[traffic.SendFailed]
			datagram, _ := all[0].datagram(large)
			a := &arrival{buffer: l.pool.get(), from: all[0].addr, at: time.Now().UnixNano()}
			a.size = copy(a.buffer.data, datagram)
			l.admit(time.Now(), a)
			l.send(time.Now())
			if all[1].hears(all[0], large, 8); l.Stats().Dropped[traffic.SendFailed] != failed+2 {
				l.t.Errorf("dropped %v", l.Stats().Dropped)
			}
		}
	})
}

// The group is larger than a batch, and its members need every kind of header in turn.
func TestEachOfAMixedCrowdGetsOneCopyInOrder(t *testing.T) {
	onEveryPath(t, func(l *link) {
		l.pin("10.77.0.2")
		l.pin("fd77::2")
		from, all := l.station("10.78.1.1", false), []*station{}
		for n := 1; n <= 100; n++ {
			all = append(all, l.station(fmt.Sprint("10.78.0.", n), false), l.station(fmt.Sprint("10.78.2.", n), true), l.station(fmt.Sprint("fd78::", n), false))
		}
		for _, s := range all {
			l.awaitHop(s.addr.Addr(), "the router is known", resolved)
		}
		payloads := []string{"R", "R2", "R" + strings.Repeat("\xff", 400), "R, the last"}
		l.expectFast(1200, func() {
			for _, payload := range payloads {
				from.say(payload)
			}
			for l.step() {
			}
		})
		for _, s := range all {
			for _, payload := range payloads {
				s.hears(from, payload, 8)
			}
		}
		if s, want := l.Stats(), map[Path]uint64{EBPF: 1200 - 9*roundFrames}[l.path]; s.Cloned != want || s.Sent[mc.Routine] != 1200 {
			l.t.Errorf("of %d copies, %d were cloned, want %d", s.Sent[mc.Routine], s.Cloned, want)
		}
	})
}

func TestRoutesAndNeighboursAreFollowed(t *testing.T) {
	onEveryPath(t, func(l *link) {
		from, to := l.station("10.78.0.1", true), l.station("10.78.0.2", false)
		through := func(fast uint64, what string, known func(*nexthop.Hop) bool) {
			l.t.Helper()
			l.awaitHop(to.addr.Addr(), what, known)
			l.expectFast(fast, func() { from.say(what) })
			to.hears(from, what, 8)
		}
		through(0, "a router that was never heard from", func(hop *nexthop.Hop) bool { return !resolved(hop) })
		l.pin("10.77.0.2")
		through(1, "the router is resolved", resolved)

		must(l.t, l.far.Run("ip link set r0 address 02:00:00:00:00:09"))
		testenv.IP(l.t, "neigh replace 10.77.0.2 lladdr 02:00:00:00:00:09 dev t0 nud permanent")
		through(1, "the router is replaced", func(hop *nexthop.Hop) bool { mac, _ := hop.Neighbour.MAC(); return mac == 0x020000000009 })

		must(l.t, l.far.Run("ip addr add 10.77.0.3/24 dev r0"))
		testenv.IP(l.t, "neigh replace 10.77.0.3 lladdr 02:00:00:00:00:09 dev t0 nud stale")
		testenv.IP(l.t, "neigh replace 10.77.0.2 lladdr 02:00:00:00:00:66 dev t0 nud permanent")
		before := l.Table.member(to.addr.Addr(), mc.MCPTT).handset.route.Hop()
		testenv.IP(l.t, "route add 10.78.0.2 via 10.77.0.3")
		through(0, "a stale router is left to the kernel once", func(hop *nexthop.Hop) bool { return hop != before && resolved(hop) })
		through(1, "and only once", resolved)

		testenv.IP(l.t, "route replace unreachable 10.78.0.2")
		l.awaitHop(to.addr.Addr(), "the route is gone", func(hop *nexthop.Hop) bool { return hop.Obstacle == "there is no route" })
		if from.say("lost"); l.Stats().Dropped[traffic.SendFailed] != 1 {
			l.t.Errorf("dropped %v", l.Stats().Dropped)
		}

		testenv.IP(l.t, "route del 10.78.0.2")
		testenv.IP(l.t, "link del t0")
		must(l.t, l.far.Connect())
		l.route()
		l.pin("10.77.0.2")
		l.awaitHop(to.addr.Addr(), "the link is back", resolved)
		eventually(l.t, "routed packets are taken again", func() bool {
			received := l.received.Load()
			_, _ = from.conn.WriteToUDPAddrPort(from.datagram("a new link"))
			l.step()
			return l.received.Load() > received
		})
		to.hears(from, "a new link", 8)
	})
}

func TestDeadNeighboursHoldNobodyUp(t *testing.T) {
	onEveryPath(t, func(l *link) {
		l.pin("10.77.0.2")
		from, to := l.station("10.78.0.1", false), l.station("10.78.0.2", false)
		for n := range 200 {
			dead := netip.AddrFrom4([4]byte{10, 77, 0, byte(10 + n)})
			l.join(netip.AddrPortFrom(dead, 5000))
		}
		for n := range 200 {
			l.awaitHop(netip.AddrFrom4([4]byte{10, 77, 0, byte(10 + n)}), "all are looked up", func(*nexthop.Hop) bool { return true })
		}
		l.awaitHop(to.addr.Addr(), "the router is known", resolved)
		for _, o := range l.socket.egress[mc.Emergency].unresolved[:frames] {
			setBuffer(o.fd, unix.SO_SNDBUFFORCE, unix.SO_SNDBUF, sendBuffer)
		}
		for range 20 {
			if from.say("E"); !l.idle() {
				l.t.Fatal("the emergency has to wait")
			}
			to.hears(from, "E", 46)
		}
		if l.Stats().Dropped[traffic.NoNeighbour] == 0 {
			l.t.Error("the dead never filled their socket")
		}
	})
}

func TestRoutedPacketsAreChecked(t *testing.T) {
	onEveryPath(t, func(l *link) {
		routed, tunnelled := l.station("10.78.0.1", true), l.station("10.78.0.2", false)
		l.join(netip.MustParseAddrPort("10.79.0.1:0"))
		var raw int
		var err error
		l.far.Do(func() { raw, err = unix.Socket(unix.AF_INET, unix.SOCK_RAW, unix.IPPROTO_RAW) })
		must(l.t, os.NewSyscallError("socket", err))
		defer unix.Close(raw)

		var fates []string
		l.SetTap(func(_ time.Time, _ netip.AddrPort, _ []byte, fate traffic.Drop) { fates = append(fates, fate.String()) })
		send := func(src, dst string, edit func(whole []byte)) {
			whole, _ := packet.Packet{Src: netip.MustParseAddrPort(src), Dst: netip.MustParseAddrPort(dst), Payload: []byte("R")}.AppendBinary(nil)
			edit(whole)
			must(l.t, unix.Sendto(raw, whole, 0, &unix.SockaddrInet4{Addr: [4]byte{10, 77, 0, 1}}))
		}
		intact := func([]byte) {}
		// These are none of the gateway's business.
		send("10.90.0.1:5000", "239.10.0.1:5000", intact)
		send("10.78.0.1:5000", "10.90.0.1:53", intact)
		send("10.78.0.1:5000", "10.77.0.1:5060", intact)
		send("10.78.0.1:5353", "224.0.0.251:5353", intact)

		send("10.78.0.9:5000", "239.10.0.1:5000", intact)
		send("10.78.0.2:5000", "239.10.0.1:5000", intact) // it is tunnelled
		send("10.78.0.1:5000", "239.10.0.2:5000", intact)
		send("10.78.0.1:5000", "10.78.0.9:5000", intact)
		send("10.78.0.1:5000", "239.10.0.1:5000", func(b []byte) { b[28] = 'E' })
		send("10.78.0.1:5000", "239.10.0.1:5000", func(b []byte) { b[6] = 0x20 })
		send("10.78.0.1:5000", "239.10.0.1:5000", func(b []byte) { b[9] = unix.IPPROTO_TCP })
		send("10.78.0.1:5000", "10.78.0.2:5000", intact)
		want := "unknown-sender unknown-sender not-a-member unknown-destination bad-checksum fragment not-udp pass"
		eventually(l.t, "all are read", func() bool {
			l.step()
			return len(fates) >= 8
		})
		if got := strings.Join(fates, " "); got != want {
			l.t.Errorf("got  %s\nwant %s", got, want)
		}
		tunnelled.hears(routed, "R", 8)

		whole, _ := packet.Packet{Src: routed.addr, Dst: tunnelled.addr}.AppendBinary(nil)
		a := &arrival{buffer: &buffer{data: whole}, size: len(whole), from: netip.AddrPortFrom(routed.addr.Addr(), 0)}
		if fate := l.admit(time.Now(), a); fate != traffic.UnknownSender {
			l.t.Errorf("a tunnel from port 0 met with %s", fate)
		}
	})
}
