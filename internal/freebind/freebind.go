// Package freebind opens listeners on an address that the machine may not have yet.
// They start to receive when the address comes. That needs Linux, and no privilege.
package freebind

import (
	"context"
	"net"
	"net/netip"
	"syscall"
)

// ListenTCP listens on addr.
func ListenTCP(addr netip.AddrPort) (*net.TCPListener, error) {
	listener, err := config(addr).Listen(context.Background(), Network("tcp", addr), addr.String())
	if err != nil {
		return nil, err
	}
	return listener.(*net.TCPListener), nil
}

// ListenUDP listens on addr.
func ListenUDP(addr netip.AddrPort) (*net.UDPConn, error) {
	conn, err := config(addr).ListenPacket(context.Background(), Network("udp", addr), addr.String())
	if err != nil {
		return nil, err
	}
	return conn.(*net.UDPConn), nil
}

func config(addr netip.AddrPort) *net.ListenConfig {
	return &net.ListenConfig{Control: func(_, _ string, socket syscall.RawConn) error {
		return socket.Control(func(fd uintptr) { Allow(int(fd), addr.Addr()) })
	}}
}

// Network returns the name of a protocol for package net, such that 0.0.0.0 does not mean IPv6 too.
func Network(protocol string, addr netip.AddrPort) string {
	if addr.Addr().Is4() {
		return protocol + "4"
	}
	return protocol
}
