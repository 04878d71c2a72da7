package signalling

import (
	"hash/maphash"
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// Failures are charged to their source, and never to a user alone: so nobody can lock a responder out from elsewhere.
var (
	perName   = allowance{burst: 10, each: 3 * time.Second}         // from one source, for one user name
	perSource = allowance{burst: 100, each: 200 * time.Millisecond} // from one source, for all names
)

type allowance struct {
	burst int
	each  time.Duration
}

// guesses throttles failed authentication. Its table has a fixed size, and treats names that exist and names that do not alike.
type guesses struct {
	started time.Time
	seed    maphash.Seed
	// registered reports whether a user is registered from exactly that peer, whom a neighbour's guesses must not harm.
	registered func(mc.UserID, sipnet.Peer) bool
	refused    func(from sipnet.Peer, name mc.UserID, cause string)

	mu     sync.Mutex
	repaid [1 << 16]time.Duration // when, since the start, each account's failures are forgotten
}

type account struct {
	index uint16
	allowance
}

func (g *guesses) accounts(from sipnet.Peer, name mc.UserID) []account {
	type key struct {
		source netip.AddrPort
		name   mc.UserID
		all    bool
	}
	index := func(k key) uint16 { return uint16(maphash.Comparable(g.seed, k)) }
	if g.registered(name, from) {
		return []account{{index(key{source: from.Addr, name: name}), perName}}
	}
	addr := from.Addr.Addr()
	if addr.Is6() { // a handset has a whole /64
		addr = netip.PrefixFrom(addr, 64).Masked().Addr()
	}
	source := netip.AddrPortFrom(addr, 0)
	return []account{{index(key{source: source, name: name}), perName}, {index(key{source: source, all: true}), perSource}}
}

// check refuses a source that has guessed too often. Its credentials must then not be looked at.
func (g *guesses) check(now time.Time, from sipnet.Peer, name mc.UserID) *sipnet.Refusal {
	accounts := g.accounts(from, name)
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, a := range accounts {
		if g.repaid[a.index]-now.Sub(g.started) > time.Duration(a.burst-1)*a.each {
			return sipnet.Busy("too many failed attempts from this address")
		}
	}
	return nil
}

func (g *guesses) failed(now time.Time, from sipnet.Peer, name mc.UserID, cause string) {
	g.refused(from, name, cause)
	accounts := g.accounts(from, name)
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, a := range accounts {
		g.repaid[a.index] = max(g.repaid[a.index], now.Sub(g.started)) + a.each
	}
}
