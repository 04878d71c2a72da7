//go:build !linux

package bearer

import (
	"errors"
	"net"
	"net/netip"
	"os"
	"time"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// socket is the plain sender: it waits up to a millisecond for a full buffer.
type socket struct {
	conn         *net.UDPConn
	to           netip.AddrPort
	trafficClass int
}

func newSocket(conn *net.UDPConn, to netip.AddrPort) (*socket, error) {
	return &socket{conn: conn, to: to}, nil
}

func (s *socket) send(b []byte, trafficClass int) error {
	if trafficClass != s.trafficClass {
		// Some systems do not let a program mark its packets. They are sent all the same.
		if s.trafficClass = trafficClass; s.to.Addr().Is4() {
			_ = ipv4.NewConn(s.conn).SetTOS(trafficClass)
		} else {
			_ = ipv6.NewConn(s.conn).SetTrafficClass(trafficClass)
		}
	}
	if err := s.conn.SetWriteDeadline(time.Now().Add(time.Millisecond)); err != nil {
		return err
	}
	_, err := s.conn.WriteToUDPAddrPort(b, s.to)
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return ErrBusy
	}
	return err
}
