// Package pathmtu sets sockets up so that nothing they send depends on path MTU discovery.
//
// A mobile network's tunnels often carry less than 1,500 bytes, and drop the ICMP that would say so. Therefore:
//   - UDP over IPv4 lets routers fragment it;
//   - UDP over IPv6, which routers never fragment, leaves in fragments that every link carries (and see Padding);
//   - TCP uses segments of that size, and asks the far end to do so too.
package pathmtu

import "syscall"

const (
	leastMTU   = 1280               // of a link that carries IPv6 (RFC 8200 5)
	maxSegment = leastMTU - 40 - 20 // less the IPv6 and TCP headers
)

// Set sets up a UDP socket or a TCP listener.
func Set(conn syscall.Conn) {
	if socket, err := conn.SyscallConn(); err == nil {
		_ = Control("", "", socket) // it fails only if the socket is closed
	}
}

// Control is for a net.Dialer, since a connection's segment size is agreed as it is made.
func Control(_, _ string, socket syscall.RawConn) error {
	return socket.Control(func(fd uintptr) { SetFD(int(fd)) })
}
