package sipnet

import (
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/testenv"
)

// gate is a handler that tells of each request, and then hangs until it is told to go on.
type gate chan struct{}

func (g gate) Request(*Request)       { g <- struct{}{}; <-g }
func (gate) Disconnected(Peer)        {}
func (gate) Urgent(Peer, []byte) bool { return true }

const ping = "OPTIONS sip:x SIP/2.0\r\nVia: SIP/2.0/UDP h\r\nFrom: <sip:a@x>\r\nTo: <sip:x>\r\nCall-ID: c\r\nCSeq: 1 OPTIONS\r\n\r\n"

// gated returns a server, and a socket that is connected to it on loopback.
func gated(t *testing.T, listen string) (*Endpoint, gate, *net.UDPConn) {
	e, err := Listen(Options{Listen: netip.MustParseAddrPort(listen), AcceptTCP: true, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(e.Close)
	e.Probe() // returns, since nothing is served yet
	g := make(gate)
	e.Serve(g)
	peer, err := net.DialUDP("udp", nil, &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1), Port: int(e.Addr().Port())})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { peer.Close() })
	_ = peer.SetDeadline(time.Now().Add(30 * time.Second))
	return e, g, peer
}

func TestAProbeWaitsWhileTheReaderIsStuck(t *testing.T) {
	e, g, peer := gated(t, "127.0.0.1:0")
	e.Probe() // with no traffic
	fmt.Fprint(peer, ping)
	<-g
	probed := make(chan struct{})
	go func() { e.Probe(); close(probed) }()
	select {
	case <-probed:
		t.Error("the probe passed, though no lock was held and nothing was being read")
	case <-time.After(100 * time.Millisecond):
	}
	g <- struct{}{}
	<-probed
}

func TestDeadNeighboursKeepNobodyFromBeingAnswered(t *testing.T) {
	testenv.InNamespace(t, func() {
		testenv.IP(t, "link add cell up type veth peer name air")
		testenv.IP(t, "link set air up")
		testenv.IP(t, "address add 10.45.0.1/24 dev cell")
		testenv.IP(t, "ntable change name arp_cache dev cell retrans 60000") // so that nothing is freed while the test runs
		for _, listen := range []string{"0.0.0.0:0", "[::]:0"} {
			testenv.IP(t, "neighbour flush dev cell nud all")
			e, g, peer := gated(t, listen)
			live, message := Peer{Transport: UDP, Addr: peer.LocalAddr().(*net.UDPAddr).AddrPort()}, make([]byte, 1200)
			toDead := func(n int) error {
				return e.write(message, Peer{Transport: UDP, Addr: netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, 45, 0, byte(2 + n%200)}), 5060)})
			}
			for n := range 2000 { // enough to fill several sockets
				if err := errors.Join(toDead(n), e.write([]byte("answer"), live)); err != nil {
					t.Fatalf("after %d datagrams: %v", n, err)
				}
				if _, err := peer.Read(make([]byte, 16)); err != nil { // which takes only what comes from the server's port
					t.Fatalf("after %d datagrams: %v", n, err)
				}
			}
			for range 20 { // from ports of their own, which the kernel would spread over the server's sockets
				other, err := net.DialUDP("udp", nil, peer.RemoteAddr().(*net.UDPAddr))
				if err != nil {
					t.Fatal(err)
				}
				fmt.Fprint(other, ping)
				other.Close()
				g <- <-g
			}

			e.sender.renewals.SetBurst(0)
			var err error
			for n := 0; err == nil && n < 2000; n++ {
				err = toDead(n)
			}
			if !errors.Is(err, unix.EAGAIN) || e.Unsent() != 1 {
				t.Errorf("past the bound: %v, with %d counted", err, e.Unsent())
			}
			if _, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(e.Addr())); !errors.Is(err, unix.EADDRINUSE) {
				t.Errorf("a second server on the port: %v", err)
			}
		}
	})
}
