package coresim

import (
	"net"
	"net/netip"
	"slices"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
)

// openIngress has b take packets in: by multicast if it has an SSM address, and otherwise in a tunnel at ip.
func (s *Sim) openIngress(b *bearer, ip netip.Addr) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	if b.ssm != nil {
		return s.join(b, *b.ssm)
	}
	tunnel, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	if err != nil {
		return err
	}
	b.ingress = tunnel
	s.tasks.Go(func() { s.serveTunnel(b, tunnel) })
	return nil
}

func (b *bearer) address() netip.AddrPort {
	a := b.ingress.LocalAddr().(*net.UDPAddr).AddrPort()
	if b.ssm != nil {
		return netip.AddrPortFrom(b.ssm.Group.Addr(), a.Port())
	}
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
}

// serveTunnel stands for the core's user plane. Each datagram must be a whole IP packet to a multicast address.
func (s *Sim) serveTunnel(b *bearer, tunnel *net.UDPConn) {
	air := s.newRadio()
	defer air.close()
	buffer := make([]byte, packet.MaxSize+1)
	var down downlink
	for {
		n, from, err := tunnel.ReadFromUDPAddrPort(buffer)
		if err != nil {
			return
		}
		mbstf := b.from.IsValid()
		p, err := packet.Parse(buffer[:n])
		if err != nil || !p.Dst.Addr().IsMulticast() || p.Dst.Addr().Is4In6() || mbstf && from != b.from {
			b.malformed.Add(1)
			continue
		}
		if b.packets.Add(1); mbstf { // which forwards the packet as it is
			air.send(p.Payload, p.Dst)
		} else {
			air.send(down.carry(buffer[:n], p))
		}
	}
}

// downlink is where the handsets of a bearer listen. No core interface tells it, but
// the gateway's Map and keep-alive are addressed there, and go before any group's packet.
type downlink struct{ address netip.AddrPort }

// carry returns the datagram that handsets get for a packet in the tunnel, and its address if that is known.
func (d *downlink) carry(whole []byte, p packet.Packet) ([]byte, netip.AddrPort) {
	if _, err := packet.Parse(p.Payload); err == nil && !d.address.IsValid() { // wrapped
		return p.Payload, p.Dst
	}
	if mcmc.Is(p.Payload) && !d.address.IsValid() {
		d.address = p.Dst
	}
	return whole, d.address
}

// join stands for an MB-UPF that takes IP multicast. It listens on the interface that has the source
// address, or else on the one that it broadcasts on. There the handsets hear the source themselves.
func (s *Sim) join(b *bearer, ssm sbi.SSM) error {
	source, group := ssm.Source.Addr(), netip.AddrPortFrom(ssm.Group.Addr(), s.opts.MulticastPort)
	repeat := !s.onAirInterface(source)
	listener, err := mcast.Join(group, "", source)
	if err != nil && s.ifi != nil {
		repeat = false
		listener, err = mcast.Join(group, s.ifi.Name, source)
	}
	if err != nil {
		return err
	}
	b.ingress = listener.UDPConn
	s.tasks.Go(func() {
		air := s.newRadio()
		defer air.close()
		for buffer := make([]byte, packet.MaxSize); ; {
			n, err := listener.ReadSource(buffer, source)
			if err != nil {
				return
			}
			if b.packets.Add(1); repeat {
				air.send(buffer[:n], group)
			}
		}
	})
	return nil
}

func (s *Sim) onAirInterface(ip netip.Addr) bool {
	addrs, _ := s.ifi.Addrs() // without an interface there are none
	return slices.ContainsFunc(addrs, func(a net.Addr) bool {
		p, _ := netip.ParsePrefix(a.String())
		return p.Contains(ip)
	})
}

// radio sends one bearer's datagrams to the handsets.
type radio struct {
	sim     *Sim
	sockets map[int]*net.UDPConn // by address length
	warned  bool
}

func (s *Sim) newRadio() *radio { return &radio{sim: s, sockets: map[int]*net.UDPConn{}} }

func (r *radio) send(datagram []byte, to netip.AddrPort) {
	if r.sim.ifi == nil || !to.IsValid() {
		return
	}
	var err error
	socket := r.sockets[to.Addr().BitLen()]
	if socket == nil {
		if socket, err = mcast.Open(to.Addr(), r.sim.ifi, r.sim.opts.TTL); err == nil {
			r.sockets[to.Addr().BitLen()] = socket
		}
	}
	if err == nil {
		_, err = socket.WriteToUDPAddrPort(datagram, to)
	}
	if err != nil && !r.warned {
		r.warned = true
		r.sim.opts.Log.Warn("cannot broadcast", "reason", err)
	}
}

func (r *radio) close() {
	for _, socket := range r.sockets {
		socket.Close()
	}
}
