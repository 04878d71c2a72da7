package freebind

import (
	"net/netip"

	"golang.org/x/sys/unix"
)

// Allow lets a socket bind to addr while the machine lacks it. If that fails, the bind says what is wrong.
func Allow(fd int, addr netip.Addr) {
	if !addr.IsUnspecified() {
		_ = unix.SetsockoptInt(fd, unix.IPPROTO_IP, unix.IP_FREEBIND, 1) // it holds for IPv6 too
	}
}
