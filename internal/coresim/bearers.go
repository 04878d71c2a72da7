package coresim

import (
	"errors"
	"net"
	"net/netip"
	"sync/atomic"
	"time"

	"example.com/iopsgw/internal/sbi"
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
	owner   string // the Origin-Host of a GCS AS, or nmb13 or nmb10
	expires time.Time
	timer   *time.Timer
	bearer  *bearer
	notify  func(bearerEvent) // nil if nobody has subscribed
}

type bearer struct {
	ref          string // the flow identifier, or the path at the MB-SMF or MBSF
	subscription string
	qci, arp     uint8
	ssm          *sbi.SSM          // if it takes multicast
	from         netip.AddrPort    // at the MBSTF, the only sender that is heard
	ingest       sbi.IngestSession // at the MBSF
	ingress      *net.UDPConn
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
	switch provisioned := id.Service() < firstAllocated && !s.fiveGMAG(owner); {
	case l == nil && provisioned && len(s.leases) < maxTMGIs:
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
	if owner != nmb13 && owner != nmb10 {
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

// startBearer has b take packets in, at ip if by a tunnel.
func (s *Sim) startBearer(id tmgi.TMGI, owner string, b *bearer, ip netip.Addr) error {
	l := s.owned(id, owner)
	switch {
	case l == nil:
		return errUnknownTMGI
	case l.bearer != nil:
		return errInUse
	case s.refusing || s.openIngress(b, ip) != nil:
		return errNoResources
	}
	l.bearer = b
	s.opts.Log.Info("bearer started", "tmgi", id, "tunnel", b.address())
	return nil
}

func (s *Sim) stopBearer(id tmgi.TMGI) {
	if l := s.leases[id]; l.bearer != nil {
		l.bearer.ingress.Close()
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
		old := l.bearer.ingress
		if l.owner != nmb13 || l.bearer.ssm != nil || s.openIngress(l.bearer, l.bearer.address().Addr()) != nil { // the others have no word for it
			return false
		}
		old.Close()
	}
	if l.notify != nil {
		l.notify(event)
	}
	switch {
	case event == tmgiExpired || l.owner == nmb10:
		s.deallocate(id)
	case event == bearerTerminated:
		s.stopBearer(id)
	}
	return true
}
