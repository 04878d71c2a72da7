package bearer

import (
	"fmt"
	"net"
	"net/netip"
	"slices"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/wire/packet"
)

// Egress opens senders toward a core.
type Egress struct {
	DSCP DSCP
	Wrap bool // of a tunnel
	TTL  int  // of multicast
	// Interface is where multicast leaves. It lends its address to a wrapped packet if the tunnel is of the other IP version.
	Interface string
}

// Tunnel returns a sender into the tunnel of s.
func (e Egress) Tunnel(s Session) (_ *Sender, err error) {
	if ip := s.Tunnel.Addr(); s.Tunnel.Port() == 0 || !ip.IsValid() || ip.IsUnspecified() || ip.IsMulticast() {
		return nil, fmt.Errorf("the core gave no usable tunnel address (%v)", s.Tunnel)
	}
	sender := &Sender{dscp: e.DSCP}
	if e.Wrap {
		source, err := e.source(s)
		if err != nil {
			return nil, err
		}
		sender.inner = packet.Packet{Src: netip.AddrPortFrom(source, s.Address.Port()), Dst: s.Address}
		sender.frame = make([]byte, 0, packet.MaxSize)
	}
	conn := s.Socket
	if conn == nil {
		if conn, err = mcast.Socket(s.Tunnel.Addr()); err != nil {
			return nil, err
		}
	} else if sender.outlet.source = localIP(conn); sender.outlet.source.Is4() != s.Tunnel.Addr().Is4() {
		return nil, fmt.Errorf("the core's end of the tunnel, %v, differs in IP version from ours, %v", s.Tunnel.Addr(), sender.outlet.source)
	}
	if sender.socket, err = newSocket(conn, s.Tunnel); err != nil {
		return nil, err
	}
	return sender, nil
}

// Multicast returns a sender from the source of s to its address, for a core that listens there.
func (e Egress) Multicast(s Session) (*Sender, error) {
	ifi, err := UpInterface(e.Interface)
	if err != nil {
		return nil, err
	}
	conn, err := mcast.OpenFrom(s.Source, ifi, e.TTL)
	if err != nil {
		return nil, err
	}
	return plainSender(conn, s.Address, e.DSCP, outlet{localIP(conn), ifi})
}

// MulticastSource returns the address that multicast to group would come from.
func (e Egress) MulticastSource(group netip.Addr) (netip.Addr, error) {
	if _, err := UpInterface(e.Interface); err != nil {
		return netip.Addr{}, err
	}
	return e.InterfaceAddress(group)
}

// source picks one of our addresses for the wrapped packets of s.
func (e Egress) source(s Session) (netip.Addr, error) {
	if s.Source.IsValid() {
		return s.Source, nil
	}
	if s.Tunnel.Addr().Is4() != s.Address.Addr().Is4() {
		source, err := e.InterfaceAddress(s.Address.Addr())
		if err != nil {
			err = fmt.Errorf("the tunnel to %v and the bearer differ in IP version: %w", s.Tunnel.Addr(), err)
		}
		return source, err
	}
	route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(s.Tunnel)) // sends nothing
	if err != nil {
		return netip.Addr{}, err
	}
	defer route.Close()
	return localIP(route), nil
}

func localIP(conn *net.UDPConn) netip.Addr {
	return conn.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap()
}

// InterfaceAddress returns an address of the interface in the IP version of group. It is link-local only if there is no other.
func (e Egress) InterfaceAddress(group netip.Addr) (netip.Addr, error) {
	var own []netip.Addr
	if ifi, err := net.InterfaceByName(e.Interface); err == nil {
		addrs, _ := ifi.Addrs() // a failure is reported as there being none
		for _, a := range addrs {
			if p, err := netip.ParsePrefix(a.String()); err == nil && p.Addr().Is4() == group.Is4() {
				own = append(own, p.Addr())
			}
		}
	}
	if len(own) == 0 {
		return netip.Addr{}, fmt.Errorf("set broadcast.interface to one with an address in the IP version of %v", group)
	}
	return own[max(0, slices.IndexFunc(own, func(a netip.Addr) bool { return !a.IsLinkLocalUnicast() }))], nil
}
