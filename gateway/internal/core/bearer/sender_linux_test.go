package bearer

import (
	"bytes"
	"errors"
	"net"
	"net/netip"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

var group = netip.MustParseAddrPort("239.20.0.1:5080")

func open(t *testing.T, tunnel netip.AddrPort, wrap bool) *Sender {
	t.Helper()
	s, err := Egress{DSCP: DSCP{0, 34, 46}, Wrap: wrap}.Tunnel(Session{Name: Name{Address: group}, Tunnel: tunnel})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

func TestTunnel(t *testing.T) {
	testTunnel(t, false, `cafe`)
	testTunnel(t, true, `4500 001e 0000 4000 ff11 0db8 7f000001 ef140001  13d8 13d8 000a 9f14  cafe`)
}

func testTunnel(t *testing.T, wrap bool, holds string) {
	core, err := net.ListenUDP("udp4", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
	if err != nil {
		t.Fatal(err)
	}
	defer core.Close()
	raw, _ := core.SyscallConn()
	_ = raw.Control(func(fd uintptr) { err = unix.SetsockoptInt(int(fd), unix.IPPROTO_IP, unix.IP_RECVTOS, 1) })
	s := open(t, core.LocalAddr().(*net.UDPAddr).AddrPort(), wrap)
	if err := errors.Join(err, s.Send([]byte{0xca, 0xfe}, mc.Emergency), core.SetReadDeadline(time.Now().Add(20*time.Second))); err != nil {
		t.Fatal(err)
	}

	b, oob := make([]byte, 100), make([]byte, 100)
	n, oobn, _, _, err := core.ReadMsgUDP(b, oob)
	want := testenv.Hex(t, holds)
	if err != nil || !bytes.Equal(b[:n], want) {
		t.Errorf("the tunnel holds %x, %v", b[:n], err)
	}
	if marks, _ := unix.ParseSocketControlMessage(oob[:oobn]); len(marks) != 1 || marks[0].Data[0] != 46<<2 {
		t.Errorf("it is marked %v", marks)
	}

	if n := testing.AllocsPerRun(50, func() { _, _ = s.Send(b, mc.High), s.Send(b, mc.Routine) }); n != 0 {
		t.Errorf("Send allocates %v times", n)
	}
}

func TestFullBufferDropsInsteadOfBlocking(t *testing.T) {
	testenv.InNamespace(t, func() {
		// Packets to a neighbour that never answers ARP stay charged to the socket.
		for _, command := range []string{"link add near type veth peer name far", "addr add 192.0.2.1/24 dev near", "link set near up", "link set far up"} {
			testenv.IP(t, command)
		}
		s := open(t, netip.MustParseAddrPort("192.0.2.2:9"), false)
		err := s.socket.conn.SetWriteBuffer(4096)
		packet := make([]byte, 1000)
		for i := 0; i < 100 && err == nil; i++ {
			err = s.Send(packet, mc.Routine)
		}
		if !errors.Is(err, ErrBusy) {
			t.Errorf("got %v", err)
		}
		if n := testing.AllocsPerRun(10, func() { _ = s.Send(packet, mc.Routine) }); n != 0 {
			t.Errorf("a drop allocates %v times", n)
		}
	})
}

func TestUnusableTunnels(t *testing.T) {
	for tunnel, want := range map[string]string{
		"0.0.0.0:5000":   "no usable tunnel address",
		"127.0.0.1:0":    "no usable tunnel address",
		"239.0.0.1:5000": "no usable tunnel address",
		"[::1]:5000":     "set broadcast.interface",
	} {
		if _, err := (Egress{Wrap: true}).Tunnel(Session{Name: Name{Address: group}, Tunnel: netip.MustParseAddrPort(tunnel)}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", tunnel, err)
		}
	}
}
