package handset

import (
	"net"
	"net/netip"
	"sync/atomic"
	"testing"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/e2e"
)

// nat relays one handset's SIP. After rebind, the gateway sees it at another port, and the old one is dead.
func nat(g *e2e.Gateway) (addr string, rebind func()) {
	inside, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.MustParseAddrPort("127.0.0.1:0")))
	e2e.Must(g.T, err)
	var outside atomic.Pointer[net.UDPConn]
	var handset atomic.Pointer[netip.AddrPort]
	rebind = func() {
		conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(g.SIP))
		e2e.Must(g.T, err)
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
	g.T.Cleanup(func() { inside.Close(); outside.Load().Close() })
	return inside.LocalAddr().String(), rebind
}

func TestTheClientFollowsANewNATBinding(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	server, rebind := nat(g)
	config := g.ClientConfig("engine1", "127.0.1.1")
	config.Server = server
	c := e2e.StartClient(t, config)

	rebind()
	_, err := c.SetPriority(e2e.Context(t), true)
	e2e.Must(t, err)
	_, err = c.Subscribe(e2e.Context(t), mc.MCPTT, client.User("sip:engine2@iops.example"))
	e2e.Must(t, err)
	e2e.NextEvent(t, c, func(p client.Presence) bool { return p.Status == client.Absent })
}
