package sipnet

import (
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
	"golang.org/x/sys/unix"
)

// On a wildcard socket the routes choose a datagram's source, unless a control message names one.

// askDestinations has each datagram come with the control message that destination reads.
func askDestinations(socket *net.UDPConn, listen netip.Addr) error {
	if listen.Is4() {
		return ipv4.NewPacketConn(socket).SetControlMessage(ipv4.FlagDst, true)
	}
	return ipv6.NewPacketConn(socket).SetControlMessage(ipv6.FlagDst, true)
}

// destination returns the local address that a datagram was sent to, if its control message tells.
func destination(control []byte) netip.Addr {
	if len(control) < unix.CmsgLen(0) {
		return netip.Addr{}
	}
	switch h, info, _, _ := unix.ParseOneSocketControlMessage(control); {
	case h.Level == unix.IPPROTO_IP && h.Type == unix.IP_PKTINFO && len(info) >= unix.SizeofInet4Pktinfo:
		return netip.AddrFrom4([4]byte(info[4:]))
	case h.Level == unix.IPPROTO_IPV6 && h.Type == unix.IPV6_PKTINFO && len(info) >= unix.SizeofInet6Pktinfo:
		return netip.AddrFrom16([16]byte(info)).Unmap()
	}
	return netip.Addr{}
}

// sentFrom returns the control message that makes a datagram leave from a local address.
func sentFrom(local netip.Addr) []byte {
	if local.Is4() {
		return unix.PktInfo4(&unix.Inet4Pktinfo{Spec_dst: local.As4()})
	}
	return unix.PktInfo6(&unix.Inet6Pktinfo{Addr: local.As16()})
}
