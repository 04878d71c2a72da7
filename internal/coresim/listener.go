package coresim

import (
	"net"
	"net/netip"
	"sync"
)

// listener is a listener that can cut its connections, and turn new ones away while it keeps its port.
type listener struct {
	net.Listener

	mu       sync.Mutex
	refusing bool
	conns    map[net.Conn]bool
}

func newListener(address netip.AddrPort) (*listener, error) {
	tcp, err := net.Listen("tcp", address.String())
	if err != nil {
		return nil, err
	}
	return &listener{Listener: tcp, conns: map[net.Conn]bool{}}, nil
}

func (l *listener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		l.mu.Lock()
		admitted := !l.refusing && len(l.conns) < maxConnections
		if admitted {
			l.conns[conn] = true
		}
		l.mu.Unlock()
		if admitted {
			return listenerConn{conn, l}, nil
		}
		conn.Close()
	}
}

// setRefusing also cuts every connection when it starts to refuse.
func (l *listener) setRefusing(refusing bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.refusing = refusing; refusing {
		for conn := range l.conns {
			conn.Close()
		}
	}
}

func (l *listener) Close() error {
	l.setRefusing(true)
	return l.Listener.Close()
}

type listenerConn struct {
	net.Conn
	listener *listener
}

func (c listenerConn) Close() error {
	c.listener.mu.Lock()
	delete(c.listener.conns, c.Conn)
	c.listener.mu.Unlock()
	return c.Conn.Close()
}

// localIP is the address at which a client reached us, and so one at which it can reach a tunnel.
func localIP(a net.Addr) netip.Addr { return a.(*net.TCPAddr).AddrPort().Addr().Unmap() }
