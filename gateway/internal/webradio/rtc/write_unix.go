//go:build unix

package rtc

import (
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// neverWaiting drops a datagram for which the socket has no room. To wait would hold up the handset that sends it, and then its key.
func neverWaiting(conn *net.UDPConn) net.PacketConn { return droppingConn{conn} }

type droppingConn struct{ *net.UDPConn }

func (c droppingConn) ReadFromAddrPort(b []byte) (int, netip.AddrPort, error) {
	return c.ReadFromUDPAddrPort(b)
}

func (c droppingConn) WriteTo(b []byte, to net.Addr) (int, error) {
	return c.WriteToAddrPort(b, to.(*net.UDPAddr).AddrPort())
}

func (c droppingConn) WriteToAddrPort(b []byte, to netip.AddrPort) (int, error) {
	var peer unix.Sockaddr
	if addr := to.Addr().Unmap(); addr.Is4() {
		peer = &unix.SockaddrInet4{Port: int(to.Port()), Addr: addr.As4()}
	} else {
		peer = &unix.SockaddrInet6{Port: int(to.Port()), Addr: addr.As16()}
	}
	raw, err := c.SyscallConn()
	if err == nil {
		err = raw.Control(func(fd uintptr) { _ = unix.Sendto(int(fd), b, 0, peer) }) // as any loss on the way
	}
	return len(b), err
}
