package distribution

import (
	"encoding/binary"
	"net"
	"net/netip"
	"syscall"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/sdk/mc"
)

const fullSocketWait = 10 // milliseconds, at most, before trying a full socket again

// mmsghdr is the kernel's struct of that name.
type mmsghdr struct {
	unix.Msghdr
	size uint32
}

// sockaddr has room for a sockaddr_in6, and holds that or a sockaddr_in.
type sockaddr [unix.SizeofSockaddrInet6]byte

func newSockaddr(addr netip.AddrPort, ipv6 bool) (sa sockaddr) {
	binary.BigEndian.PutUint16(sa[2:], addr.Port())
	if full := addr.Addr().As16(); ipv6 {
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET6)
		copy(sa[8:], full[:])
	} else {
		binary.NativeEndian.PutUint16(sa[:], unix.AF_INET)
		copy(sa[4:], full[12:])
	}
	return sa
}

func (sa *sockaddr) addrPort() netip.AddrPort {
	addr := netip.AddrFrom4([4]byte(sa[4:]))
	if binary.NativeEndian.Uint16(sa[:]) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(sa[8:])).Unmap()
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(sa[2:]))
}

// socket reads and sends in batches. The system calls never block, so they are made raw, which
// spares the scheduler's hand-over; that is a third of the cost of serving a small group.
type socket struct {
	raw syscall.RawConn

	in      [readBatch]mmsghdr
	inData  [readBatch]unix.Iovec
	sources [readBatch]sockaddr

	// Each class has its headers ready, all pointing at outData. A copy sets only the address.
	out     [classes][sendBatch]mmsghdr
	outData unix.Iovec

	// The arguments and results of the two callbacks, which are made once so that no call allocates.
	recvmmsg func(fd uintptr) bool
	sendmmsg func(fd uintptr)
	wait     bool
	batch    []mmsghdr
	n        int
	errno    syscall.Errno
}

func newSocket(conn *net.UDPConn, ipv6 bool, dscp DSCP) (*socket, error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return nil, err
	}
	s := &socket{raw: raw}
	s.recvmmsg, s.sendmmsg = s.receiveOn, s.sendOn
	for i := range s.in {
		s.in[i].Name, s.in[i].Namelen, s.in[i].Iov = &s.sources[i][0], unix.SizeofSockaddrInet6, &s.inData[i]
		s.in[i].SetIovlen(1)
	}
	for class := range s.out {
		header := unix.Msghdr{Namelen: unix.SizeofSockaddrInet6, Iov: &s.outData}
		header.SetIovlen(1)
		// Routine is the socket's own mark, so that the bulk of the traffic needs no control message.
		if mc.Class(class) != mc.Routine {
			control := markControl(dscp[class])
			header.Control = &control[0]
			header.SetControllen(len(control))
		}
		for i := range s.out[class] {
			s.out[class][i].Msghdr = header
		}
	}
	if err := mark(conn, ipv6, dscp[mc.Routine]); err != nil {
		return nil, err
	}
	return s, raw.Control(enlargeBuffers)
}

// markControl sets the DSCP for either IP version: each ignores the other's message.
func markControl(dscp uint8) []byte {
	var control []byte
	for _, header := range []unix.Cmsghdr{
		{Level: unix.IPPROTO_IP, Type: unix.IP_TOS},
		{Level: unix.IPPROTO_IPV6, Type: unix.IPV6_TCLASS},
	} {
		header.SetLen(unix.CmsgLen(4))
		message := make([]byte, unix.CmsgSpace(4))
		*(*unix.Cmsghdr)(unsafe.Pointer(&message[0])) = header
		binary.NativeEndian.PutUint32(message[unix.CmsgLen(0):], uint32(dscp)<<2)
		control = append(control, message...)
	}
	return control
}

// enlargeBuffers passes the system's limit if it has the privilege, and goes up to it if not.
func enlargeBuffers(fd uintptr) {
	for forced, plain := range map[int]int{unix.SO_RCVBUFFORCE: unix.SO_RCVBUF, unix.SO_SNDBUFFORCE: unix.SO_SNDBUF} {
		if unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, forced, socketBuffer) != nil {
			_ = unix.SetsockoptInt(int(fd), unix.SOL_SOCKET, plain, socketBuffer)
		}
	}
}

// read fills the first n arrivals. With wait it waits for at least one.
func (s *socket) read(arrivals *[readBatch]arrival, wait bool) (n int, err error) {
	for i := range arrivals {
		s.inData[i].Base = &arrivals[i].buffer.data[0]
		s.inData[i].SetLen(len(arrivals[i].buffer.data))
	}
	s.wait = wait
	if err := s.raw.Read(s.recvmmsg); err != nil || s.errno != 0 {
		return 0, err
	}
	for i := range s.n {
		arrivals[i].size, arrivals[i].from = int(s.in[i].size), s.sources[i].addrPort()
	}
	return s.n, nil
}

func (s *socket) receiveOn(fd uintptr) bool {
	n, _, errno := unix.RawSyscall6(unix.SYS_RECVMMSG, fd, uintptr(unsafe.Pointer(&s.in[0])), readBatch, unix.MSG_DONTWAIT, 0, 0)
	s.n, s.errno = int(n), errno
	return errno != unix.EAGAIN || !s.wait
}

// send sends data to at most sendBatch members, skipping one address. It returns how many of them it is
// done with, and how many copies that made. An error is that of the member after those.
func (s *socket) send(data []byte, class mc.Class, to []*Member, except netip.Addr) (done, sent int, err error) {
	s.outData.Base = &data[0]
	s.outData.SetLen(len(data))
	headers, count, skipped := &s.out[class], 0, len(to)
	for i, m := range to {
		if m.Addr.Addr() == except {
			skipped = i
			continue
		}
		headers[count].Name = &m.sockaddr[0]
		count++
	}
	if s.batch = headers[:count]; count > 0 {
		if err = s.raw.Control(s.sendmmsg); err == nil && s.errno == 0 {
			sent = s.n
		} else if err == nil && s.errno != unix.EAGAIN {
			err = s.errno
		}
	}
	if sent >= skipped && skipped < len(to) {
		return sent + 1, sent, err
	}
	return sent, sent, err
}

func (s *socket) sendOn(fd uintptr) {
	n, _, errno := unix.RawSyscall6(unix.SYS_SENDMMSG, fd, uintptr(unsafe.Pointer(&s.batch[0])), uintptr(len(s.batch)), unix.MSG_DONTWAIT, 0, 0)
	if s.n, s.errno = int(n), errno; errno == unix.EAGAIN {
		// Go's poller cannot wait for both directions at once.
		_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN | unix.POLLOUT}}, fullSocketWait)
	}
}
