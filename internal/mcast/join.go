package mcast

import (
	"fmt"
	"net"
	"net/netip"

	"golang.org/x/net/ipv4"
	"golang.org/x/net/ipv6"
)

// Listener hears one multicast address and port.
type Listener struct {
	*net.UDPConn
	group netip.Addr
	read  func(b []byte) (n int, from net.Addr, to net.IP, err error)
}

// Join listens to a group on the named interface, or without a name on the one that the address own is on.
func Join(group netip.AddrPort, name string, own netip.Addr) (*Listener, error) {
	ifi, err := choose(name, own)
	if err != nil {
		return nil, err
	}
	network := "udp6"
	if group.Addr().Is4() {
		network = "udp4"
	}
	conn, err := net.ListenMulticastUDP(network, ifi, net.UDPAddrFromAddrPort(group))
	if err != nil {
		return nil, fmt.Errorf("joining %v on %s: %w", group, ifi.Name, err)
	}
	l := &Listener{UDPConn: conn, group: group.Addr()}
	if group.Addr().Is4() {
		p := ipv4.NewPacketConn(conn)
		err, l.read = p.SetControlMessage(ipv4.FlagDst, true), func(b []byte) (int, net.Addr, net.IP, error) {
			n, control, from, err := p.ReadFrom(b)
			if control == nil {
				return n, from, nil, err
			}
			return n, from, control.Dst, err
		}
	} else {
		p := ipv6.NewPacketConn(conn)
		err, l.read = p.SetControlMessage(ipv6.FlagDst, true), func(b []byte) (int, net.Addr, net.IP, error) {
			n, control, from, err := p.ReadFrom(b)
			if control == nil {
				return n, from, nil, err
			}
			return n, from, control.Dst, err
		}
	}
	if err != nil {
		conn.Close()
		return nil, fmt.Errorf("telling %v from other groups: %w", group, err)
	}
	return l, nil
}

// Read returns the next datagram to the group. The socket is bound to every address,
// so it also gets unicast, and other groups on its port that anything on this machine has joined.
func (l *Listener) Read(b []byte) (int, error) { return l.ReadSource(b, netip.Addr{}) }

// ReadSource is Read for the datagrams of one source, if that is valid.
func (l *Listener) ReadSource(b []byte, source netip.Addr) (int, error) {
	for {
		n, from, to, err := l.read(b)
		if err != nil {
			return n, err
		}
		sender, _ := from.(*net.UDPAddr)
		addr, _ := netip.AddrFromSlice(to)
		if addr.Unmap() == l.group && (!source.IsValid() || sender.AddrPort().Addr().Unmap().WithZone("") == source) {
			return n, nil
		}
	}
}

func choose(name string, own netip.Addr) (*net.Interface, error) {
	if name != "" {
		return Interface(name)
	}
	all, err := net.Interfaces()
	if err != nil {
		return nil, err
	}
	for _, ifi := range all {
		addrs, _ := ifi.Addrs() // one that has just gone has none
		for _, a := range addrs {
			p, _ := netip.ParsePrefix(a.String())
			if p.Addr() == own.WithZone("") || own.IsLoopback() && p.Contains(own) {
				return &ifi, nil
			}
		}
	}
	return nil, fmt.Errorf("no network interface has the address %v", own)
}
