//go:build !linux

package sipnet

import (
	"net"
	"net/netip"
)

// Here the routes choose the source of a datagram that leaves a wildcard socket.

func askDestinations(*net.UDPConn, netip.Addr) error { return nil }
func destination([]byte) netip.Addr                  { return netip.Addr{} }
func sentFrom(netip.Addr) []byte                     { return nil }
