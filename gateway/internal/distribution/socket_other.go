//go:build !linux

package distribution

import (
	"net"
	"net/netip"

	"example.com/iopsgw/sdk/mc"
)

type sockaddr struct{}

func newSockaddr(netip.AddrPort, bool) sockaddr { return sockaddr{} }

// socket is the plain sender: one system call for each packet and each copy.
// It cannot read without waiting, so packets leave in the order that they came.
type socket struct {
	conn *net.UDPConn
	ipv6 bool
	dscp DSCP
}

func newSocket(conn *net.UDPConn, ipv6 bool, dscp DSCP) (*socket, error) {
	_, _ = conn.SetReadBuffer(socketBuffer), conn.SetWriteBuffer(socketBuffer) // the defaults work too
	return &socket{conn, ipv6, dscp}, nil
}

func (s *socket) read(arrivals *[readBatch]arrival, wait bool) (int, error) {
	if !wait {
		return 0, nil
	}
	size, from, err := s.conn.ReadFromUDPAddrPort(arrivals[0].buffer.data)
	if err != nil {
		return 0, err
	}
	arrivals[0].size, arrivals[0].from = size, netip.AddrPortFrom(from.Addr().Unmap(), from.Port())
	return 1, nil
}

func (s *socket) send(data []byte, class mc.Class, to []*Member, except netip.Addr) (done, sent int, err error) {
	_ = mark(s.conn, s.ipv6, s.dscp[class]) // unmarked is better than unsent
	for i, m := range to {
		if m.Addr.Addr() == except {
			continue
		}
		if _, err := s.conn.WriteToUDPAddrPort(data, m.Addr); err != nil {
			return i, sent, err
		}
		sent++
	}
	return len(to), sent, nil
}
