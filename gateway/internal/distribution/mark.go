package distribution

import (
	"net"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// mark sets the DSCP of what a socket sends.
func mark(conn *net.UDPConn, isIPv6 bool, dscp uint8) error {
	err := ipv4.NewConn(conn).SetTOS(int(dscp) << 2)
	if isIPv6 { // not every system lets such a socket mark its IPv4 traffic too
		return ipv6.NewConn(conn).SetTrafficClass(int(dscp) << 2)
	}
	return err
}
