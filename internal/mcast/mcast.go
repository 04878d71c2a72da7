// Package mcast opens sockets that send IP multicast on a chosen interface.
package mcast

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"syscall"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"

	"example.com/iopsgw/internal/pathmtu"
)

// Interface finds a network interface, or says which there are.
func Interface(name string) (*net.Interface, error) {
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	var names []string
	for _, ifi := range all {
		if ifi.Name == name {
			return &ifi, nil
		}
		names = append(names, ifi.Name)
	}
	return nil, fmt.Errorf("no network interface is named %.40q; there are: %s", name, strings.Join(names, ", "))
}

// Socket opens an unconnected UDP socket of the IP version of to.
func Socket(to netip.Addr) (*net.UDPConn, error) {
	network := "udp6"
	if to.Is4() {
		network = "udp4"
	}
	return listen(network, nil)
}

// Bind opens an unconnected UDP socket on a free port of one of this host's addresses.
func Bind(source netip.Addr) (*net.UDPConn, error) {
	return listen("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(source, 0)))
}

// IsForeign reports whether this host refuses to send from an address.
func IsForeign(source netip.Addr) bool {
	conn, err := Bind(source)
	if err == nil {
		conn.Close()
	}
	return errors.Is(err, syscall.EADDRNOTAVAIL)
}

func listen(network string, local *net.UDPAddr) (*net.UDPConn, error) {
	conn, err := net.ListenUDP(network, local)
	if err == nil {
		pathmtu.Set(conn)
	}
	return conn, err
}

// Open returns a socket for sending to groups of the IP version of group. Its
// datagrams leave by ifi whatever the routes say, and reach this host's listeners too.
func Open(group netip.Addr, ifi *net.Interface, ttl int) (*net.UDPConn, error) {
	conn, err := Socket(group)
	if err != nil {
		return nil, err
	}
	return sendOn(conn, group.Is4(), ifi, ttl)
}

// OpenFrom is Open for datagrams that must come from one address of ifi.
func OpenFrom(source netip.Addr, ifi *net.Interface, ttl int) (*net.UDPConn, error) {
	if source.IsLinkLocalUnicast() {
		source = source.WithZone(ifi.Name)
	}
	conn, err := Bind(source)
	if err != nil {
		return nil, err
	}
	return sendOn(conn, source.Is4(), ifi, ttl)
}

func sendOn(conn *net.UDPConn, is4 bool, ifi *net.Interface, ttl int) (_ *net.UDPConn, err error) {
	if is4 {
		p := ipv4.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(ifi), p.SetMulticastTTL(ttl), p.SetMulticastLoopback(true))
	} else {
		p := ipv6.NewPacketConn(conn)
		err = errors.Join(p.SetMulticastInterface(ifi), p.SetMulticastHopLimit(ttl), p.SetMulticastLoopback(true))
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("multicast on %s: %w", ifi.Name, err)
	}
	return conn, nil
}
