package coresim

import (
	"net"
	"net/netip"
	"sync"
)

// gate is a listener that can cut its connections, and turn new ones away while it keeps its port.
type gate struct {
	net.Listener

	mu    sync.Mutex
	shut  bool
	conns map[net.Conn]bool
}

func openGate(address netip.AddrPort) (*gate, error) {
	listener, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	return &gate{Listener: listener, conns: map[net.Conn]bool{}}, nil
}

func (g *gate) Accept() (net.Conn, error) {
	for {
		conn, err := g.Listener.Accept()
		if err != nil {
			return nil, err
		}
		g.mu.Lock()
		admitted := !g.shut && len(g.conns) < maxConnections
		if admitted {
			g.conns[conn] = true
		}
		g.mu.Unlock()
		if admitted {
			return gatedConn{conn, g}, nil
		}
		conn.Close()
	}
}

// setShut also cuts every connection when it shuts the gate.
func (g *gate) setShut(shut bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.shut = shut; shut {
		for conn := range g.conns {
			conn.Close()
		}
	}
}

func (g *gate) Close() error {
	g.setShut(true)
	return g.Listener.Close()
}

type gatedConn struct {
	net.Conn
	gate *gate
}

func (c gatedConn) Close() error {
	c.gate.mu.Lock()
	delete(c.gate.conns, c.Conn)
	c.gate.mu.Unlock()
	return c.Conn.Close()
}

// localIP is the address at which a client reached us, and so one at which it can reach a tunnel.
func localIP(a net.Addr) netip.Addr { return a.(*net.TCPAddr).AddrPort().Addr().Unmap() }
