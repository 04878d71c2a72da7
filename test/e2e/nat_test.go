package e2e

import (
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// nat relays one handset's SIP. After rebind, the gateway sees it at another port, and the old one is dead.
func (g *gateway) nat() (addr string, rebind func()) {
	inside, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	must(g.t, err)
	var outside atomic.Pointer[net.UDPConn]
	var handset atomic.Pointer[netip.AddrPort]
	rebind = func() {
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(g.sip))
		must(g.t, err)
		if old := outside.Swap(conn); old != nil {
			old.Close()
		}
		go func() {
			buf := make([]byte, 1<<16)
			for n, err := conn.Read(buf); err == nil; n, err = conn.Read(buf) {
				_, _ = inside.WriteToUDPAddrPort(buf[:n], *handset.Load())
			}
		}()
	}
	rebind()
	go func() {
		for buf := make([]byte, 1<<16); ; {
			n, from, err := inside.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			handset.Store(&from)
			_, _ = outside.Load().Write(buf[:n])
		}
	}()
	g.t.Cleanup(func() { inside.Close(); outside.Load().Close() })
	return inside.LocalAddr().String(), rebind
}

func TestTheClientFollowsANewNATBinding(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	server, rebind := g.nat()
	config := g.clientConfig("engine1", "127.0.1.1")
	config.Server = server
	c := startClient(t, config)

	rebind()
	_, err := c.SetPriority(patient(t), true)
	must(t, err)
	_, err = c.Subscribe(patient(t), mc.MCPTT, client.User("sip:engine2@iops.example"))
	must(t, err)
	next(t, c, func(p client.Presence) bool { return p.Status == client.Absent })
}
