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
// A source may be a proxy or a NAT, so what others there have failed never refuses a name that has not.
var (
	perName   = allowance{burst: 10, each: 3 * time.Second}         // from one source, for one user name
	perSource = allowance{burst: 100, each: 200 * time.Millisecond} // from one source, for all names
	// A source that has spent its allowance is suspect. Each name there then has this one as well.
	perSuspectName = allowance{burst: 3, each: 30 * time.Second}
)

const (
	maxAccounts     = 1 << 16
	accountsSampled = 8 // for one to forget, whenever a failure is charged
)

type allowance struct {
	burst int
	each  time.Duration
}

// attempt is one try to authenticate.
type attempt struct {
	from sipnet.Peer
	name mc.UserID
	// exists says that the directory has the name. No answer depends on it.
	exists bool
	// handset, if it is set, tells this sender from others at its address who give the same name.
	handset origin
	// registered says that the user is registered from that very handset.
	registered bool
}

// account is a keyed hash of who is charged, with their allowance.
type account struct {
	key uint64
	allowance
}

// guesses throttles failed authentication.
type guesses struct {
	started time.Time
	seed    maphash.Seed

	mu     sync.Mutex
	repaid map[uint64]time.Duration // when, since the start, each account's failures are forgotten
}

func newGuesses() *guesses {
	return &guesses{started: time.Now(), seed: maphash.MakeSeed(), repaid: map[uint64]time.Duration{}}
}

// try calls verify, unless the attempt has failed too often. It returns a refusal if the
// sender is not to be told that their credentials are wrong, or if those were not looked at.
func (g *guesses) try(now time.Time, a attempt, verify func() bool) (ok bool, refusal *sipnet.Refusal) {
	charged, suspect, allowed := g.accounts(now, a)
	if allowed && verify() {
		return true, nil
	}
	// A suspect source gets one answer for every failure. So unknown names need no account, and cannot fill the table.
	if allowed && (a.exists || !suspect) {
		g.charge(now, charged)
	}
	if !allowed || suspect {
		return false, sipnet.Busy("too many failed attempts from this address")
	}
	return false, nil
}

// accounts returns those that a failure is charged to, and whether they allow another.
func (g *guesses) accounts(now time.Time, a attempt) (charged []account, suspect, allowed bool) {
	type owner struct {
		source  netip.Addr
		handset origin
		name    mc.UserID
		allowance
	}
	of := func(o owner) account { return account{maphash.Comparable(g.seed, o), o.allowance} }
	source := a.from.Addr.Addr()
	if source.Is6() { // a handset has a whole /64
		source = netip.PrefixFrom(source, 64).Masked().Addr()
	}
	name := of(owner{source, a.handset, a.name, perName})

	g.mu.Lock()
	defer g.mu.Unlock()
	spent := func(a account) bool { return g.repaid[a.key]-now.Sub(g.started) > time.Duration(a.burst-1)*a.each }
	if a.registered {
		return []account{name}, false, !spent(name)
	}
	if all := of(owner{source: source, allowance: perSource}); !spent(all) {
		return []account{name, all}, false, !spent(name)
	}
	strict := of(owner{source, a.handset, a.name, perSuspectName})
	return []account{strict}, true, !spent(name) && !spent(strict)
}

func (g *guesses) charge(now time.Time, accounts []account) {
	g.mu.Lock()
	defer g.mu.Unlock()
	elapsed := now.Sub(g.started)
	for _, a := range accounts {
		g.makeRoom(elapsed)
		g.repaid[a.key] = max(g.repaid[a.key], elapsed) + a.each
	}
}

// makeRoom looks at a few accounts, and forgets the one that owes least if it owes nothing or the table is full.
func (g *guesses) makeRoom(elapsed time.Duration) {
	var least uint64
	sampled := 0
	for key, repaid := range g.repaid {
		if sampled == 0 || repaid < g.repaid[least] {
			least = key
		}
		if sampled++; sampled == accountsSampled {
			break
		}
	}
	if g.repaid[least] <= elapsed || len(g.repaid) >= maxAccounts {
		delete(g.repaid, least)
	}
}
