package coresim

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/tmgi"
)

// firstAllocated is the lowest service ID that is allocated on request. Those below
// stand for TMGIs that an operator has provisioned: refreshing one takes it.
const firstAllocated = 0x100000

// Why the broadcast side refuses, in either protocol.
var (
	errNoResources = errors.New("out of resources")
	errUnknownTMGI = errors.New("unknown TMGI")
	errInUse       = errors.New("the TMGI has a session already")
)

// bearerEvent is what can happen to a bearer.
type bearerEvent int

const (
	tmgiExpired bearerEvent = iota
	bearerTerminated
	tunnelMoved
)

type lease struct {
	owner   string // the Origin-Host of a GCS AS, or empty for Nmb13
	expires time.Time
	timer   *time.Timer
	bearer  *bearer
	notify  func(bearerEvent) // nil if nobody has subscribed
}

type bearer struct {
	ref          string // the flow identifier, or the path at the MB-SMF
	subscription string
	qci, arp     uint8
	tunnel       *net.UDPConn
	packets      atomic.Uint64
	malformed    atomic.Uint64
}

// The methods below are called with s.mu held.

func (s *Sim) allocate(owner string) (tmgi.TMGI, error) {
	if s.refusing || len(s.leases) >= maxTMGIs {
		return tmgi.TMGI{}, errNoResources
	}
	for {
		id := tmgi.New(firstAllocated+s.services%(tmgi.MaxService+1-firstAllocated), s.opts.PLMN)
		if s.services++; s.leases[id] == nil {
			s.grant(id, owner)
			return id, nil
		}
	}
}

func (s *Sim) refresh(id tmgi.TMGI, owner string) error {
	l := s.leases[id]
	switch {
	case l == nil && id.Service() < firstAllocated && len(s.leases) < maxTMGIs:
		s.grant(id, owner)
	case l == nil || l.owner != owner:
		return errUnknownTMGI
	default:
		l.expires = time.Now().Add(s.opts.Lifetime)
		l.timer.Reset(s.opts.Lifetime)
	}
	return nil
}

func (s *Sim) grant(id tmgi.TMGI, owner string) {
	l := &lease{owner: owner, expires: time.Now().Add(s.opts.Lifetime)}
	l.timer = time.AfterFunc(s.opts.Lifetime, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if s.leases[id] == l && !time.Now().Before(l.expires) {
			s.injectEvent(id, tmgiExpired)
		}
	})
	if owner != "" {
		l.notify = func(event bearerEvent) { s.notifyGCS(id, l, event) }
	}
	s.leases[id] = l
	s.opts.Log.Info("TMGI allocated", "tmgi", id)
}

// owned returns the lease of id, or nil unless owner has it.
func (s *Sim) owned(id tmgi.TMGI, owner string) *lease {
	if l := s.leases[id]; l != nil && l.owner == owner {
		return l
	}
	return nil
}

func (s *Sim) deallocate(id tmgi.TMGI) {
	s.stopBearer(id)
	s.leases[id].timer.Stop()
	delete(s.leases, id)
	s.opts.Log.Info("TMGI released", "tmgi", id)
}

// startBearer opens a tunnel at ip for b.
func (s *Sim) startBearer(id tmgi.TMGI, owner string, b *bearer, ip netip.Addr) error {
	l := s.owned(id, owner)
	switch {
	case l == nil:
		return errUnknownTMGI
	case l.bearer != nil:
		return errInUse
	case s.refusing || s.openTunnel(b, ip) != nil:
		return errNoResources
	}
	l.bearer = b
	s.opts.Log.Info("bearer started", "tmgi", id, "tunnel", b.address())
	return nil
}

func (s *Sim) stopBearer(id tmgi.TMGI) {
	if l := s.leases[id]; l.bearer != nil {
		l.bearer.tunnel.Close()
		l.bearer = nil
		s.opts.Log.Info("bearer stopped", "tmgi", id)
	}
}

// injectEvent makes event happen to id, tells its owner, and reports whether it could happen.
func (s *Sim) injectEvent(id tmgi.TMGI, event bearerEvent) bool {
	l := s.leases[id]
	if event != tmgiExpired && l.bearer == nil {
		return false
	}
	if event == tunnelMoved {
		old := l.bearer.tunnel
		if l.owner != "" || s.openTunnel(l.bearer, l.bearer.address().Addr()) != nil { // MB2 has no word for it
			return false
		}
		old.Close()
	}
	if l.notify != nil {
		l.notify(event)
	}
	switch event {
	case tmgiExpired:
		s.deallocate(id)
	case bearerTerminated:
		s.stopBearer(id)
	case tunnelMoved:
	}
	return true
}

func (s *Sim) openTunnel(b *bearer, ip netip.Addr) error {
	if err := s.ctx.Err(); err != nil {
		return err
	}
	tunnel, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
	if err != nil {
		return err
	}
	b.tunnel = tunnel
	s.tasks.Go(func() { s.broadcast(b, tunnel) })
	return nil
}

func (b *bearer) address() netip.AddrPort {
	a := b.tunnel.LocalAddr().(*net.UDPAddr).AddrPort()
	return netip.AddrPortFrom(a.Addr().Unmap(), a.Port())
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

// broadcast stands for the core's user plane and the radio. Each datagram in the tunnel must be
// a whole IP packet to a multicast address.
func (s *Sim) broadcast(b *bearer, tunnel *net.UDPConn) {
	radios := map[int]*net.UDPConn{} // by address length
	defer func() {
		for _, radio := range radios {
			radio.Close()
		}
	}()
	buffer := make([]byte, packet.MaxSize+1)
	var down downlink
	for warned := false; ; {
		n, err := tunnel.Read(buffer)
		if err != nil {
			return
		}
		p, err := packet.Parse(buffer[:n])
		if err != nil || !p.Dst.Addr().IsMulticast() || p.Dst.Addr().Is4In6() {
			b.malformed.Add(1)
			continue
		}
		b.packets.Add(1)
		datagram, to := down.carry(buffer[:n], p)
		if s.ifi == nil || !to.IsValid() {
			continue
		}
		group := to.Addr()
		radio := radios[group.BitLen()]
		if radio == nil {
			if radio, err = mcast.Open(group, s.ifi, s.opts.TTL); err == nil {
				radios[group.BitLen()] = radio
			}
		}
		if err == nil {
			_, err = radio.WriteToUDPAddrPort(datagram, to)
		}
		if err != nil && !warned {
			warned = true
			s.opts.Log.Warn("cannot broadcast", "reason", err)
		}
	}
}
