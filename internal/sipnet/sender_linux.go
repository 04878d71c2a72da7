package sipnet

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"
	"golang.org/x/time/rate"

	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
)

// These bound what the kernel holds for overflow sockets that were replaced.
const (
	overflowBuffer      = 512 << 10 // the kernel doubles it, if it allows that much
	overflowBurst       = 16
	overflowsEachSecond = 8
)

// sender sends datagrams, and never waits for room.
//
// Linux holds a datagram for a neighbour that does not answer ARP for some seconds, and charges it to its
// socket. So handsets that have lost power can fill a server's socket, and keep it from answering the others.
// A server then sends from an overflow socket on the same port, which it replaces whenever that is full too.
type sender struct {
	main *socket
	addr netip.AddrPort

	mu       sync.Mutex
	overflow *socket // or nil
	renewals *rate.Limiter
}

func newSender(main *net.UDPConn, addr netip.AddrPort) *sender {
	return &sender{main: newSocket(main), addr: addr, renewals: rate.NewLimiter(overflowsEachSecond, overflowBurst)}
}

// addOverflow shares the port only now that it is bound, so a second server on it still fails to start.
func (s *sender) addOverflow() error {
	if err := withFD(s.main.raw, sharePort); err != nil {
		return err
	}
	overflow, err := s.openOverflow()
	if err != nil {
		return err
	}
	if err := withFD(s.main.raw, receiveAll); err != nil {
		overflow.Close()
		return err
	}
	s.overflow = overflow
	return nil
}

func (s *sender) openOverflow() (*socket, error) {
	config := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		return withFD(raw, func(fd int) error {
			freebind.Allow(fd, s.addr.Addr())
			pathmtu.SetFD(fd)
			return cmp.Or(sharePort(fd),
				unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_SNDBUF, overflowBuffer), unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_RCVBUF, 0))
		})
	}}
	conn, err := config.ListenPacket(context.Background(), freebind.Network("udp", s.addr), s.addr.String())
	if err != nil {
		return nil, err
	}
	return newSocket(conn.(*net.UDPConn)), nil
}

func withFD(raw syscall.RawConn, f func(fd int) error) (err error) {
	controlErr := raw.Control(func(fd uintptr) { err = f(int(fd)) })
	return cmp.Or(controlErr, err)
}

func sharePort(fd int) error { return unix.SetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_REUSEPORT, 1) }

// receiveAll gives every datagram that arrives to the port's first socket.
func receiveAll(fd int) error {
	first := unix.SockFilter{Code: unix.BPF_RET | unix.BPF_K, K: 0}
	return unix.SetsockoptSockFprog(fd, unix.SOL_SOCKET, unix.SO_ATTACH_REUSEPORT_CBPF, &unix.SockFprog{Len: 1, Filter: &first})
}

func (s *sender) send(datagram, control []byte, to netip.AddrPort) error {
	err := s.main.send(datagram, control, to)
	if !errors.Is(err, unix.EAGAIN) {
		return err
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	if s.overflow == nil {
		return err
	}
	if err = s.overflow.send(datagram, control, to); !errors.Is(err, unix.EAGAIN) || !s.renewals.Allow() {
		return err
	}
	fresh, err := s.openOverflow()
	if err != nil {
		return err
	}
	s.overflow.Close() // what it has sent still leaves, if the neighbour answers
	s.overflow = fresh
	return fresh.send(datagram, control, to)
}

func (s *sender) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.overflow != nil {
		s.overflow.Close()
		s.overflow = nil
	}
}
