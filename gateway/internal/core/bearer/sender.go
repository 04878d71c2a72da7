package bearer

import (
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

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
//	MB2-U, N6mb, Nmb8:                          | IP, UDP to the core   | packet |
//	the same, wrapped:    | IP, UDP to the core | IP, UDP to the bearer | packet |
type Sender struct {
	dscp   DSCP
	inner  packet.Packet // the addresses inside the tunnel
	outlet outlet

	mu     sync.Mutex // held for one system call that does not block
	socket *socket
	frame  []byte // nil unless packets are wrapped
	meter  meter
}

// Multicast returns a sender straight to address.
func Multicast(address netip.AddrPort, ifi *net.Interface, ttl int, dscp DSCP) (*Sender, error) {
	conn, err := mcast.Open(address.Addr(), ifi, ttl)
	if err != nil {
		return nil, err
	}
	return plainSender(conn, address, dscp, outlet{}) // its link watches the interface
}

func plainSender(conn *net.UDPConn, to netip.AddrPort, dscp DSCP, from outlet) (*Sender, error) {
	socket, err := newSocket(conn, to)
	if err != nil {
		return nil, err
	}
	return &Sender{dscp: dscp, outlet: from, socket: socket}, nil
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
	s.meter.add(time.Now(), len(b))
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
