package core_test

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// voice is a whole IPv4 packet from 10.45.0.1:6000 to a group, with four octets of payload.
const voice = `4500 0020 0000 4000 ff11 8293 0a2d0001 ef0a0001 1770 1770 000c 0000 cafef00d`

// bridge makes br0, with no route but that to its own networks.
func bridge(t *testing.T) {
	t.Helper()
	for _, command := range []string{
		"link add br0 type bridge mcast_snooping 0", "addr add 192.0.2.1/24 dev br0", "addr add 2001:db8::1/64 dev br0 nodad", "link set br0 up",
	} {
		testenv.IP(t, command)
	}
}

// handset joins groups in a network namespace of its own, across a cable to br0.
func handset(t *testing.T, n int, groups ...netip.AddrPort) []*net.UDPConn {
	t.Helper()
	runtime.LockOSThread()
	home, err := os.Open("/proc/thread-self/ns/net")
	if err != nil {
		t.Fatal(err)
	}
	defer home.Close()
	if err := unix.Unshare(unix.CLONE_NEWNET); err != nil {
		t.Fatal(err)
	}
	testenv.IP(t, fmt.Sprintf("link add radio type veth peer name cell%d netns /proc/%d/fd/%d", n, os.Getpid(), home.Fd()))
	testenv.IP(t, fmt.Sprintf("addr add 192.0.2.%d/24 dev radio", 10+n))
	testenv.IP(t, "link set radio up")
	testenv.IP(t, "route add default dev radio") // for the reverse path filter
	radio, err := net.InterfaceByName("radio")
	if err != nil {
		t.Fatal(err)
	}
	var conns []*net.UDPConn
	for _, group := range groups {
		conns = append(conns, join(t, radio, group))
	}
	if err := unix.Setns(int(home.Fd()), unix.CLONE_NEWNET); err != nil {
		t.Fatal(err)
	}
	runtime.UnlockOSThread()
	testenv.IP(t, fmt.Sprintf("link set cell%d master br0 up", n))
	return conns
}

func join(t *testing.T, ifi *net.Interface, group netip.AddrPort) *net.UDPConn {
	t.Helper()
	network, level, options := "udp4", unix.IPPROTO_IP, []int{unix.IP_RECVTTL, unix.IP_RECVTOS}
	if group.Addr().Is6() {
		network, level, options = "udp6", unix.IPPROTO_IPV6, []int{unix.IPV6_RECVHOPLIMIT, unix.IPV6_RECVTCLASS}
	}
	conn, err := net.ListenMulticastUDP(network, ifi, net.UDPAddrFromAddrPort(group))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	raw, _ := conn.SyscallConn()
	for _, option := range options {
		if failed := raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), level, option, 1) }); failed != nil || err != nil {
			t.Fatal(failed, err)
		}
	}
	return conn
}

// hear returns the next datagram that is not a keep-alive, with its TTL and DSCP.
func hear(t *testing.T, conn *net.UDPConn) (payload []byte, ttl, dscp int) {
	t.Helper()
	b, oob := make([]byte, 2048), make([]byte, 128)
	_ = conn.SetReadDeadline(time.Now().Add(20 * time.Second))
	n, oobn, _, _, err := conn.ReadMsgUDP(b, oob)
	if err != nil {
		t.Fatal(err)
	}
	if bytes.Contains(b[:n], []byte("MCMC")) {
		return hear(t, conn)
	}
	messages, _ := unix.ParseSocketControlMessage(oob[:oobn])
	for _, m := range messages {
		value := int(binary.NativeEndian.Uint32(append(bytes.Clone(m.Data), 0, 0, 0)))
		if m.Header.Type == unix.IP_TTL || m.Header.Type == unix.IPV6_HOPLIMIT {
			ttl = value
		} else {
			dscp = value >> 2
		}
	}
	return b[:n], ttl, dscp
}

// tune sends keep-alives until conn hears one: a new bridge port takes a moment to forward.
func tune(t *testing.T, b mbms.Bearer, conn *net.UDPConn) {
	t.Helper()
	eventually(t, "the handset hears the bearer", func() (bool, any) {
		sent := b.Sender.Send(keepAlive(b.Address), mc.Routine)
		_ = conn.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		_, err := conn.Read(make([]byte, 16))
		return err == nil, errors.Join(sent, err)
	})
}

func TestHandsetsHearTheSameDatagramFromEachBackEnd(t *testing.T) {
	testenv.InNamespace(t, func() {
		bridge(t)
		groups := []netip.AddrPort{netip.MustParseAddrPort("239.20.0.1:5080"), netip.MustParseAddrPort("[ff15::20]:5080")}
		handsets := [][]*net.UDPConn{handset(t, 1, groups...), handset(t, 2, groups...)}
		l := startLab(t, coresim.Options{Diameter: netip.MustParseAddrPort("192.0.2.1:0"), SBI: netip.MustParseAddrPort("192.0.2.1:0"), Interface: "br0", TTL: 3})

		for _, keys := range []string{"mode: multicast", l.keys(core.MB2, ""), l.keys(core.Nmb13, ""), l.keys(core.MB2, "") + ", wrap: true", l.keys(core.Nmb10, "") + ", wrap: true"} {
			b := startBearers(t, fmt.Sprintf("%s, interface: br0, ttl: 3, bearers: [{tmgi: 00000100F110, address: %q}, {tmgi: 00000200F110, address: %q}]", keys, groups[0], groups[1]))
			for i, c := range b.config.Bearers {
				up := b.up(b.establish(c, mc.Routine))
				for _, conns := range handsets {
					tune(t, up, conns[i])
				}
				for _, class := range []mc.Class{mc.Emergency, mc.Routine, mc.High} {
					sent := testenv.Hex(t, voice)
					sent[len(sent)-1] = byte(class) // so that a doubled datagram shows
					if err := up.Sender.Send(sent, class); err != nil {
						t.Fatal(err)
					}
					for _, conns := range handsets {
						got, ttl, dscp := hear(t, conns[i])
						if !bytes.Equal(got, sent) || ttl != 3 || b.config.Mode == core.Multicast && dscp != [...]int{0, 34, 46}[class] {
							t.Errorf("%s to %v, %v: heard %x with TTL %d and DSCP %d", b.config.Mode, c.Address, class, got, ttl, dscp)
						}
					}
				}
			}
			l.closeEmpty(b)
		}
	})
}

func TestMulticastFollowsItsInterface(t *testing.T) {
	testenv.InNamespace(t, func() {
		b := startBearers(t, "mode: multicast, interface: br0, plmn: 310260, "+twoBearers)
		id := b.establish(dynamic, mc.Routine)
		b.down(id, `no network interface is named "br0"`)
		bridge(t)
		if up := b.up(id); up.TMGI.String() != "FFFFFF130062" {
			t.Errorf("the made-up TMGI is %v", up.TMGI)
		}
		testenv.IP(t, "link set br0 down")
		b.down(id, "interface br0 is down")
		testenv.IP(t, "link del br0")
		bridge(t)
		up := b.up(id)
		tune(t, up, handset(t, 1, up.Address)[0])
	})
}

func TestMulticastIngestFollowsItsInterface(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(core.Nmb13, "ingest: multicast")+", interface: br0, "+twoBearers)
		id := b.establish(b.config.Bearers[0], mc.Routine)
		sendsAgain := func(after string) {
			t.Helper()
			if err := b.up(id).Sender.Send(testenv.Hex(t, voice), mc.Routine); err != nil {
				t.Fatalf("after %s: %v", after, err)
			}
		}
		b.down(id, `no network interface is named "br0"`)
		bridge(t)
		sendsAgain("the start")

		testenv.IP(t, "addr add 198.51.100.1/24 dev br0")
		testenv.IP(t, "addr del 192.0.2.1/24 dev br0")
		b.down(id, "no longer has the address 192.0.2.1")
		sendsAgain("a change of address")

		testenv.IP(t, "link del br0")
		bridge(t)
		testenv.IP(t, "addr add 198.51.100.1/24 dev br0")
		b.down(id, "")
		sendsAgain("a change of interface")
		l.closeEmpty(b)
	})
}

func TestAnMBSFIsToldWhenTheSourceHasGone(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		bridge(t)
		l := startLab(t, coresim.Options{})
		b := startBearers(t, l.keys(core.Nmb10, "source: 192.0.2.1")+", "+twoBearers)
		id := b.establish(dynamic, mc.Routine)
		b.up(id)
		testenv.IP(t, "addr del 192.0.2.1/24 dev br0")
		b.down(id, "no longer has the address 192.0.2.1")
		l.wait("the service is deleted", func(s coresim.State) bool { return len(s.TMGIs) == 0 })
		testenv.IP(t, "addr add 192.0.2.1/24 dev br0")
		l.reaches(b.up(id))
		l.closeEmpty(b)
	})
}

func TestMulticastOnLoopback(t *testing.T) {
	testenv.InNamespace(t, func() {
		b := startBearers(t, "mode: multicast, interface: lo, "+twoBearers)
		up := b.up(b.establish(b.config.Bearers[0], mc.Routine))
		lo, err := net.InterfaceByName("lo")
		if err != nil {
			t.Fatal(err)
		}
		conn := join(t, lo, up.Address)
		for _, text := range []string{"one", "two"} {
			if err := up.Sender.Send([]byte(text), mc.Routine); err != nil {
				t.Fatal(err)
			}
			if got, ttl, _ := hear(t, conn); string(got) != text || ttl != 1 {
				t.Errorf("heard %q with TTL %d, want %q", got, ttl, text)
			}
		}
		packet := testenv.Hex(t, voice)
		if n := testing.AllocsPerRun(100, func() { _ = up.Sender.Send(packet, mc.High) }); n != 0 {
			t.Errorf("Send allocates %v times", n)
		}
	})
}
