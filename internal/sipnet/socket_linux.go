package sipnet

import (
	"encoding/binary"
	"net"
	"net/netip"
	"os"
	"strconv"
	"sync"
	"syscall"
	"unsafe"

	"golang.org/x/net/ipv4"
	"golang.org/x/sys/unix"
)

// Datagrams are read and sent by raw system calls, which never wait. An ordinary call wakes
// the runtime's monitor thread, and on a server that is mostly idle that costs more than the request.

// socket is a UDP socket of either IP version.
type socket struct {
	*net.UDPConn
	raw syscall.RawConn
}

func newSocket(conn *net.UDPConn) *socket {
	raw, _ := conn.SyscallConn() // it fails only for a nil connection
	return &socket{conn, raw}
}

// send fails with EAGAIN if the socket is full.
func (s *socket) send(datagram, control []byte, to netip.AddrPort) error {
	if to.Addr().Zone() != "" || !to.IsValid() { // the library knows the interfaces by name
		batch := []ipv4.Message{{Buffers: [][]byte{datagram}, OOB: control, Addr: net.UDPAddrFromAddrPort(to)}}
		_, err := ipv4.NewPacketConn(s.UDPConn).WriteBatch(batch, unix.MSG_DONTWAIT)
		return err
	}
	call := sendCalls.Get().(*sendCall)
	defer sendCalls.Put(call)
	call.header.Namelen = call.peer.set(to)
	call.point(datagram, control, &call.header)
	err := s.raw.Control(call.run)
	if err == nil && call.errno != 0 {
		err = &net.OpError{Op: "write", Net: "udp", Addr: net.UDPAddrFromAddrPort(to), Err: os.NewSyscallError("sendmsg", call.errno)}
	}
	return err
}

// sendCall is the arguments and the result of one sendmsg.
type sendCall struct {
	header unix.Msghdr
	parts
	run   func(fd uintptr)
	errno syscall.Errno
}

var sendCalls = sync.Pool{New: func() any {
	c := new(sendCall)
	c.run = func(fd uintptr) {
		_, _, c.errno = unix.RawSyscall(unix.SYS_SENDMSG, fd, uintptr(unsafe.Pointer(&c.header)), unix.MSG_DONTWAIT)
	}
	return c
}}

// parts are what a message header points to.
type parts struct {
	vector unix.Iovec
	peer   sockaddr
}

func (p *parts) point(data, control []byte, h *unix.Msghdr) {
	p.vector.Base = unsafe.SliceData(data)
	p.vector.SetLen(len(data))
	h.Name, h.Iov, h.Control = &p.peer[0], &p.vector, unsafe.SliceData(control)
	h.SetIovlen(1)
	h.SetControllen(len(control))
}

// sockaddr is the kernel's address of either version.
//
//	family:2 port:2 address:4 zeros:8
//	family:2 port:2 flow:4 address:16 interface:4
type sockaddr [unix.SizeofSockaddrInet6]byte

func (s *sockaddr) set(to netip.AddrPort) (size uint32) {
	*s = sockaddr{}
	binary.BigEndian.PutUint16(s[2:], to.Port())
	if addr := to.Addr().Unmap(); addr.Is4() { // which a socket for both versions takes too
		binary.NativeEndian.PutUint16(s[:], unix.AF_INET)
		*(*[4]byte)(s[4:]) = addr.As4()
		return unix.SizeofSockaddrInet4
	}
	binary.NativeEndian.PutUint16(s[:], unix.AF_INET6)
	*(*[16]byte)(s[8:]) = to.Addr().As16()
	return unix.SizeofSockaddrInet6
}

func (s *sockaddr) get(zones zones) netip.AddrPort {
	addr := netip.AddrFrom4([4]byte(s[4:]))
	if binary.NativeEndian.Uint16(s[:]) == unix.AF_INET6 {
		addr = netip.AddrFrom16([16]byte(s[8:])).Unmap().WithZone(zones.name(binary.NativeEndian.Uint32(s[24:])))
	}
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(s[2:]))
}

// zones are the names of the interfaces on which link-local peers were heard.
type zones map[uint32]string

func (z zones) name(index uint32) string {
	if index != 0 && z[index] == "" {
		z[index] = strconv.Itoa(int(index))
		if link, err := net.InterfaceByIndex(int(index)); err == nil {
			z[index] = link.Name
		}
	}
	return z[index]
}
