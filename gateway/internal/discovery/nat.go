package discovery

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"iter"
	"maps"
	"net/netip"
	"slices"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

// aliasCount is how many addresses are used of each network in traffic.Aliases.
const aliasCount = 1 << 17

// Crosses reports whether the handset is behind a NAT, and can prove where it is.
func (r *Request) Crosses() bool { return r.Key != feedback.Key{} }

// NAT returns what the packet path needs of a NAT in front of the handset.
func (p *Presence) NAT() traffic.NAT {
	return traffic.NAT{Origin: p.Origin, Key: p.Key, Outer: p.Outer}
}

// Trouble says why the handset's packets do not work although its signalling does. It is empty if nothing of the kind is known.
func (p *Presence) Trouble() string {
	switch {
	case p.Stranded:
		return fmt.Sprintf("the handset is behind a NAT at %v, and its software cannot cross one", p.Origin)
	case p.Silent:
		return "the handset gets no answer from the media port; look for a firewall between them"
	}
	return ""
}

// Troubled yields the presences that have a Trouble, in no order.
func (t *Table) Troubled() iter.Seq[*Presence] { return maps.Values(t.troubled) }

// withAlias returns the request of a handset behind a NAT with an alias for its address. Its own may be anybody's.
// The alias follows from the key, so it stays the same when the handset moves, and at a spare gateway.
func (t *Table) withAlias(user mc.UserID, r Request) (*Request, error) {
	r.Local = r.Addr
	if err := checkUnicast(r.Local.Addr()); err != nil {
		return nil, err
	}
	for _, l := range t.leasesOf(user) {
		if l.Key == r.Key && l.Addr.Addr().Is4() == r.Local.Addr().Is4() {
			r.Addr = netip.AddrPortFrom(l.Addr.Addr(), r.Local.Port())
			return &r, nil
		}
	}
	network := traffic.Aliases[0]
	if r.Local.Addr().Is6() {
		network = traffic.Aliases[1]
	}
	digest := sha256.Sum256(r.Key[:])
	for n := range uint32(aliasCount) {
		alias := nth(network, (binary.BigEndian.Uint32(digest[:])+n)%aliasCount)
		if _, held := t.holders[alias]; !held && !slices.Contains(t.rules.Own, alias) {
			r.Addr = netip.AddrPortFrom(alias, r.Local.Port())
			return &r, nil
		}
	}
	return nil, fmt.Errorf("%w: all addresses of %v are in use", ErrAddress, network)
}

func nth(network netip.Prefix, n uint32) netip.Addr {
	b := network.Addr().AsSlice()
	last := b[len(b)-4:]
	binary.BigEndian.PutUint32(last, binary.BigEndian.Uint32(last)+n)
	addr, _ := netip.AddrFromSlice(b)
	return addr
}

// keepNAT gives p what has been learnt of its handset, in either service.
func (t *Table) keepNAT(p, previous *Presence) {
	if p.Addr == previous.Addr && p.Origin == previous.Origin && !p.Crosses() {
		p.Stranded = previous.Stranded
	}
	if !p.Crosses() {
		return
	}
	if p.Key == previous.Key {
		p.Outer = previous.Outer
	}
	for _, l := range t.leasesOf(p.User.ID) {
		if l.Key == p.Key && l.Outer.IsValid() {
			p.Outer = l.Outer
		}
	}
	// A core knows the handset by the address that it gave out: a router's if there is one, or else the handset's own.
	switch {
	case p.Origin == p.Local.Addr(): // it is on the gateway's machine, and no core knows it
	case t.inNetworks(p.Origin):
		p.AtCore = netip.AddrPortFrom(p.Origin, 0)
	case t.inNetworks(p.Local.Addr()):
		p.AtCore = p.Local
	}
}

// Sighted takes the packet path's news of where a handset's datagrams come from.
func (t *Table) Sighted(s traffic.Sighting) {
	seen := s.Member
	for _, l := range t.leasesOf(seen.User.ID) {
		next := *l.Presence
		switch {
		case l.Addr.Addr() != seen.Addr.Addr() || l.Key != seen.NAT.Key: // another handset has come since
		case l.Crosses() && l.Outer != s.From:
			if t.outers[s.From] != l.Addr.Addr() {
				t.vacate(s.From)
			}
			next.Outer = s.From
			t.replace(l, &next)
		case !l.Crosses() && !l.Stranded && l.Origin == s.From.Addr():
			next.Stranded = true
			t.replace(l, &next)
		}
	}
}

// vacate takes an outer address from whoever last proved it. A NAT gives its ports out again, and the next user must not get their packets.
func (t *Table) vacate(outer netip.AddrPort) {
	for _, l := range t.leasesOf(t.holders[t.outers[outer]]) {
		if l.Outer == outer {
			next := *l.Presence
			next.Outer = netip.AddrPort{}
			t.replace(l, &next)
		}
	}
}

// accountNAT is the part of account for outers and troubled.
func (t *Table) accountNAT(c Change) {
	if old := c.Old; old != nil {
		delete(t.troubled, old.Identity)
		if old.Outer.IsValid() && !slices.ContainsFunc(t.leasesOf(old.User.ID), func(l *lease) bool { return l.Outer == old.Outer }) {
			delete(t.outers, old.Outer)
		}
	}
	if p := c.New; p != nil {
		if p.Trouble() != "" {
			t.troubled[p.Identity] = p
		}
		if p.Outer.IsValid() {
			t.outers[p.Outer] = p.Addr.Addr()
		}
	}
}
