package pathmtu

import "golang.org/x/sys/unix"

// SetFD is Set for a descriptor. A socket that refuses an option still works on most paths, so there is no error.
func SetFD(fd int) {
	if kind, _ := unix.GetsockoptInt(fd, unix.SOL_SOCKET, unix.SO_TYPE); kind == unix.SOCK_STREAM {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_TCP, unix.TCP_MAXSEG, maxSegment)
		return
	}
	// An IPv6 socket may send IPv4 too, and takes both options.
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_MTU_DISCOVER, unix.IP_PMTUDISC_DONT)
	_ = unix.SetsockoptInt(fd, unix.IPPROTO_IPV6, unix.IPV6_MTU, leastMTU)
}
