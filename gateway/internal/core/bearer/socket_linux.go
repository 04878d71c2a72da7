package bearer

import (
	"errors"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// socket sends to one address by the bare system call, because package net
// would wait for room in a full buffer.
type socket struct {
	conn          *net.UDPConn
	fd            int // valid while conn is open
	to            unix.Sockaddr
	level, option int // of the traffic class
	trafficClass  int
}

// newSocket takes over conn.
func newSocket(conn *net.UDPConn, to netip.AddrPort) (*socket, error) {
	s := &socket{conn: conn}
	if to.Addr().Is4() {
		s.to = &unix.SockaddrInet4{Addr: to.Addr().As4(), Port: int(to.Port())}
		s.level, s.option = unix.IPPROTO_IP, unix.IP_TOS
	} else {
		s.to = &unix.SockaddrInet6{Addr: to.Addr().As16(), Port: int(to.Port())}
		s.level, s.option = unix.IPPROTO_IPV6, unix.IPV6_TCLASS
	}
	raw, err := conn.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { s.fd = int(fd) })
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	return s, nil
}

func (s *socket) send(b []byte, trafficClass int) error {
	if trafficClass != s.trafficClass {
		if err := unix.SetsockoptInt(s.fd, s.level, s.option, trafficClass); err != nil {
			return err
		}
		s.trafficClass = trafficClass
	}
	err := unix.Sendto(s.fd, b, unix.MSG_DONTWAIT, s.to)
	if errors.Is(err, unix.EAGAIN) {
		return ErrBusy
	}
	return err
}
