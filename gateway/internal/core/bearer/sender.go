package bearer

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
)

// ErrBusy says that a packet was dropped because the socket's buffer is full.
var ErrBusy = errors.New("the bearer's send buffer is full")

// DSCP holds the code point of each class, indexed by mc.Class.
type DSCP [mc.Emergency + 1]uint8

// Sender is the user plane of one bearer. Each datagram holds the packet given to Send. A core
// that broadcasts it as the IP packet that it is would not reach a handset that listens for
// datagrams at the bearer's address, so for such a core that datagram can be built here:
//
//	multicast:                                  | IP, UDP to the bearer | packet |
//	MB2-U, N6mb:                                | IP, UDP to the core   | packet |
//	the same, wrapped:    | IP, UDP to the core | IP, UDP to the bearer | packet |
type Sender struct {
	dscp  DSCP
	inner packet.Packet // the addresses inside the tunnel

	mu     sync.Mutex // held for one system call that does not block
	socket *socket
	frame  []byte // nil unless packets are wrapped
}

// Multicast returns a sender straight to address.
func Multicast(address netip.AddrPort, ifi *net.Interface, ttl int, dscp DSCP) (*Sender, error) {
	conn, err := mcast.Open(address.Addr(), ifi, ttl)
	if err != nil {
		return nil, err
	}
	socket, err := newSocket(conn, address)
	if err != nil {
		return nil, err
	}
	return &Sender{dscp: dscp, socket: socket}, nil
}

// Tunnels opens senders through a core.
type Tunnels struct {
	DSCP      DSCP
	Wrap      bool
	Interface string // lends the inner source address if the tunnel is of the other IP version
}

// Sender implements that method of Network.
func (t Tunnels) Sender(s Session, address netip.AddrPort) (*Sender, error) {
	if ip := s.Tunnel.Addr(); s.Tunnel.Port() == 0 || !ip.IsValid() || ip.IsUnspecified() || ip.IsMulticast() {
		return nil, fmt.Errorf("the core gave no usable tunnel address (%v)", s.Tunnel)
	}
	sender := &Sender{dscp: t.DSCP}
	if t.Wrap {
		source, err := t.source(s.Tunnel, address.Addr())
		if err != nil {
			return nil, err
		}
		sender.inner = packet.Packet{Src: netip.AddrPortFrom(source, address.Port()), Dst: address}
		sender.frame = make([]byte, 0, packet.MaxSize)
	}
	conn, err := mcast.Socket(s.Tunnel.Addr())
	if err != nil {
		return nil, err
	}
	if sender.socket, err = newSocket(conn, s.Tunnel); err != nil {
		return nil, err
	}
	return sender, nil
}

// source picks one of our addresses that has the IP version of group.
func (t Tunnels) source(tunnel netip.AddrPort, group netip.Addr) (netip.Addr, error) {
	if tunnel.Addr().Is4() == group.Is4() {
		route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(tunnel)) // sends nothing
		if err != nil {
			return netip.Addr{}, err
		}
		defer route.Close()
		return route.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), nil
	}
	if ifi, err := net.InterfaceByName(t.Interface); err == nil {
		addrs, _ := ifi.Addrs() // a failure is reported as there being none
		for _, a := range addrs {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() == group.Is4() {
				return p.Addr(), nil
			}
		}
	}
	return netip.Addr{}, fmt.Errorf("the tunnel to %v and the bearer %v differ in IP version: "+
		"set broadcast.interface to one with an address of the bearer's version", tunnel.Addr(), group)
}

// Send puts one whole IP packet on the bearer. It neither blocks nor allocates,
// and does not keep b.
func (s *Sender) Send(b []byte, class mc.Class) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket == nil {
		return net.ErrClosed
	}
	if s.frame != nil {
		var err error
		if b, err = (packet.Packet{Src: s.inner.Src, Dst: s.inner.Dst, Payload: b}).AppendBinary(s.frame); err != nil {
			return err
		}
	}
	return s.socket.send(b, int(s.dscp[min(class, mc.Emergency)])<<2)
}

// Close makes every later Send fail with net.ErrClosed.
func (s *Sender) Close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.socket != nil {
		s.socket.conn.Close()
		s.socket = nil
	}
}
