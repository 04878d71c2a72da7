// Package reach decides who may send one-to-one packets to whom. A user whose address is withheld from someone, by their
// own choice or by a plugin, gets nothing from them. Otherwise their handset would answer, and give the address away.
package reach

import (
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

const (
	// replyFor is how long anyone may answer a user who has sent them something.
	replyFor = 10 * time.Minute

	// A plugin's verdict is asked for again after these, since it may depend on what has changed meanwhile.
	allowedFor, refusedFor = time.Minute, 5 * time.Second

	// generationSize is how many pairs each table keeps at the least. At the most it is twice that.
	generationSize = 32_768
)

// Answer is whether a packet may go.
type Answer uint8

// The answers.
const (
	Allowed Answer = iota
	Refused
	Undecided // until Decide
)

type pair struct {
	service  mc.Service
	from, to mc.ServiceID
}

// contact is a packet that was sent, and how its sender stood then. It counts only while they stand so.
type contact struct {
	at     time.Time
	addr   netip.AddrPort
	shared bool
}

type verdict struct {
	until  time.Time
	answer Answer
}

// Table is safe for concurrent use, and never waits. The zero value is ready.
type Table struct {
	mu       sync.Mutex
	contacts recent[contact]
	verdicts recent[verdict]
	policy   uint64
}

// Check judges a one-to-one packet. hasPolicy says whether any plugin decides who may be told an address.
func (t *Table) Check(now time.Time, f traffic.Flow, hasPolicy bool) Answer {
	shared, sharesOwn := f.To.SharedWith(f.From.ID), f.From.SharedWith(f.To.ID)
	if shared && sharesOwn && !hasPolicy || f.From.ID == f.To.ID {
		return Allowed
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	out, back := pair{f.From.Service, f.From.ID, f.To.ID}, pair{f.From.Service, f.To.ID, f.From.ID}
	answer := Allowed
	switch c, v := t.contacts.get(back), t.verdicts.get(out); {
	case c.addr == f.To.Addr && c.shared == shared && now.Sub(c.at) < replyFor:
	case !shared:
		answer = Refused
	case hasPolicy && now.Before(v.until):
		answer = v.answer
	case hasPolicy:
		answer = Undecided
	}
	if answer == Allowed {
		t.contacts.put(out, contact{now, f.From.Addr, sharesOwn})
	}
	return answer
}

// Policy returns the number of the policy in force, for Decide.
func (t *Table) Policy() uint64 {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.policy
}

// Decide takes the verdict of a policy, if that is still in force. It lapses at askAgain, if that is set and sooner.
func (t *Table) Decide(now time.Time, f traffic.Flow, policy uint64, allowed bool, askAgain time.Time) {
	v := verdict{now.Add(refusedFor), Refused}
	if allowed {
		v = verdict{now.Add(allowedFor), Allowed}
	}
	v.until = due.Earliest(v.until, askAgain)
	t.mu.Lock()
	defer t.mu.Unlock()
	if policy == t.policy {
		t.verdicts.put(pair{f.From.Service, f.From.ID, f.To.ID}, v)
	}
}

// Invalidate forgets the verdicts, when the policy or the directory has changed.
func (t *Table) Invalidate() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.policy, t.verdicts = t.policy+1, recent[verdict]{}
}

// recent is a map that forgets what has not been put for longest.
type recent[V any] struct{ older, newer map[pair]V }

func (r *recent[V]) get(p pair) V {
	if v, ok := r.newer[p]; ok {
		return v
	}
	return r.older[p]
}

func (r *recent[V]) put(p pair, v V) {
	if r.newer == nil || len(r.newer) >= generationSize {
		r.older, r.newer = r.newer, map[pair]V{}
	}
	r.newer[p] = v
}
