//go:build !unix

package rtc

import "net"

// neverWaiting leaves the socket as it is, since here the system drops a datagram for which it has no room.
func neverWaiting(conn *net.UDPConn) net.PacketConn { return conn }
