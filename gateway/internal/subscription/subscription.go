// Package subscription decides who is told what (TS 23.180 10.3). Each subscription is:
//
//	Subscribe -> held -- Answered --> idle -- a change --> due -- Next --> in flight
//	                                   ^                                      |
//	                                   '-------------- Delivered -------------'
//
// A change only marks its target. What to say is read from discovery when the notification
// is made, so changes merge, and nothing is told that a later privacy choice forbids.
// After a change of policy, or once a verdict has lapsed, a subscription that is due waits for its Review.
//
// A Table is a state machine: it is given the time, and is not safe for concurrent use.
package subscription

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on subscriptions.
const (
	MaxLifetime    = time.Hour
	maxTargets     = 1000 // in one subscription
	maxPerWatcher  = 16   // one more ends the oldest, which a restarted handset has forgotten
	maxSiteTargets = 2_000_000
)

// Why a request is refused.
var (
	ErrNotDiscovered = errors.New("the subscriber is not discovered")
	ErrUnknown       = errors.New("there is no such subscription")
	ErrTooMany       = fmt.Errorf("a subscription may have at most %d targets", maxTargets)
	ErrFull          = fmt.Errorf("the site already watches %d targets", maxSiteTargets)
)

// ID names a subscription. The caller chooses it.
type ID string

// Target is a user or a group.
type Target struct {
	User  mc.ServiceID
	Group mc.GroupID
}

// Reason is why a target is refused. A plugin may give one of its own.
type Reason string

// The reasons of the built-in rules.
const (
	UnknownUser  Reason = "unknown-user"
	WrongService Reason = "wrong-service"
	NotShared    Reason = "withheld"
	NotListed    Reason = "not-listed" // among the groups of the subscriber's discovery
)

// Verdict is the outcome for one target. It is accepted if there is no reason.
type Verdict struct {
	Target
	Rule     Reason // from Screen
	Policy   Reason // from the caller, for those that Screen marks Ask
	Ask      bool
	AskAgain time.Time // from the caller: when Policy lapses, if it does
}

// Reason returns why the target is refused, or "".
func (v Verdict) Reason() Reason {
	if v.Rule != "" {
		return v.Rule
	}
	return v.Policy
}

// Request makes, changes, refreshes or ends a subscription.
type Request struct {
	ID       ID
	New      bool
	Watcher  directory.Identity
	Targets  []Target      // replace the current ones; nil keeps those
	Lifetime time.Duration // at most MaxLifetime; 0 ends it after one more notification
	Room     int           // bytes that one notification may spend on entries
}

type subscription struct {
	id       ID
	watcher  directory.Identity
	watches  []*watch
	room     int
	expires  time.Time
	lifetime time.Duration

	version, ceiling uint32

	unreviewed             bool      // silent until the policy has been asked again
	lapsedAt               time.Time // if set, only the verdicts that had lapsed by then need that
	held, queued, inFlight bool
	dirty                  int       // watches
	owed                   bool      // a notification is due at once, even an empty one
	quietUntil             time.Time // changes are gathered until then
	missedSince            time.Time // of the first notification missed since one was delivered
	ending                 End
}

// watch is one target of one subscription.
type watch struct {
	Target
	of        *subscription
	denied    bool // by policy
	dirty     bool
	postponed bool // it is in the crowd's queue
	askAgain  time.Time

	told, repeated State // the zero State if nothing has been
}

// topic is a target within a service.
type topic struct {
	service mc.Service
	Target
}

// Table holds the subscriptions.
type Table struct {
	present *discovery.Table
	save    func(ID, *Kept)

	byID      map[ID]*subscription
	byWatcher map[directory.Identity][]*subscription // oldest first, without those ending
	byTopic   map[topic]map[*watch]struct{}
	targets   int

	expiries, quiet, lapses due.Queue[*subscription]
	ready                   [mc.Emergency + 1][]*subscription
	reviews                 reviews
	window                  window
	crowd                   crowd
}

// NewTable returns an empty table that reads presence from present.
// It tells save what to keep of a subscription across a restart, or with nil to forget it.
func NewTable(present *discovery.Table, save func(ID, *Kept)) *Table {
	return &Table{
		present:   present,
		save:      save,
		byID:      map[ID]*subscription{},
		byWatcher: map[directory.Identity][]*subscription{},
		byTopic:   map[topic]map[*watch]struct{}{},
	}
}

// Len returns the number of subscriptions.
func (t *Table) Len() int { return len(t.byID) }

// Screen applies the built-in rules to each target of a request (10.3.3), and changes nothing.
func (t *Table) Screen(r Request) ([]Verdict, error) {
	s, watcher, err := t.find(r)
	if err != nil {
		return nil, err
	}
	targets, standing := r.Targets, s.standing()
	if targets == nil {
		for _, w := range s.watches {
			targets = append(targets, w.Target)
		}
	}
	verdicts, seen := make([]Verdict, 0, len(targets)), map[Target]bool{}
	for _, target := range targets {
		if !seen[target] {
			rule := t.rule(watcher, target)
			verdicts = append(verdicts, Verdict{Target: target, Rule: rule, Ask: rule == "" || standing[target]})
		}
		seen[target] = true
	}
	return verdicts, nil
}

// find returns the subscription that a request is about: an empty one if it is new.
func (t *Table) find(r Request) (*subscription, *discovery.Presence, error) {
	s, watcher := t.byID[r.ID], t.present.Presence(r.Watcher)
	switch {
	case r.New && s == nil:
		s = &subscription{id: r.ID, watcher: r.Watcher}
		if watcher != nil {
			s.watcher = watcher.Identity // the same, with no text of its own
		}
	case s == nil || s.watcher != r.Watcher || s.ending != "":
		return nil, nil, ErrUnknown
	}
	switch {
	case watcher == nil:
		return nil, nil, ErrNotDiscovered
	case len(r.Targets) > maxTargets:
		return nil, nil, ErrTooMany
	case t.targets-len(s.watches)+len(r.Targets) > maxSiteTargets:
		return nil, nil, ErrFull
	}
	return s, watcher, nil
}

func (s *subscription) standing() map[Target]bool {
	standing := make(map[Target]bool, len(s.watches))
	for _, w := range s.watches {
		standing[w.Target] = true
	}
	return standing
}

func (t *Table) rule(watcher *discovery.Presence, target Target) Reason {
	dir := t.present.Rules().Directory
	if target.Group != "" {
		switch g := dir.Group(target.Group); {
		case g != nil && g.Service != watcher.Service:
			return WrongService
		case !watcher.In(target.Group):
			return NotListed
		}
		return ""
	}
	id := directory.Identity{Service: watcher.Service, ID: target.User}
	switch p := t.present.Presence(id); {
	case p != nil && !p.SharedWith(watcher.ID):
		return NotShared
	case dir.Owner(id) != nil:
		return ""
	case dir.Owner(directory.Identity{Service: watcher.Service.Other(), ID: target.User}) != nil:
		return WrongService
	}
	return UnknownUser
}

// Subscribe carries out a request, given Screen's verdicts with the policy's added. A standing target
// that is now refused stays, as withheld, so that the watcher hears when that ends.
// Nothing is notified until Answered.
func (t *Table) Subscribe(now time.Time, r Request, verdicts []Verdict) error {
	s, _, err := t.find(r)
	if err != nil {
		return err
	}
	t.apply(now, s, r, verdicts)
	return nil
}

func (t *Table) apply(now time.Time, s *subscription, r Request, verdicts []Verdict) {
	if t.byID[s.id] == nil {
		if others := t.byWatcher[s.watcher]; len(others) >= maxPerWatcher {
			t.end(now, others[0], Rejected)
		}
		t.byID[s.id], t.byWatcher[s.watcher] = s, append(t.byWatcher[s.watcher], s)
	}
	standing := s.standing()
	t.unwatch(s)
	for _, v := range verdicts {
		if v.Reason() == "" || standing[v.Target] {
			t.watch(&watch{Target: v.Target, of: s, denied: v.Policy != "", dirty: true, askAgain: v.AskAgain})
		}
	}
	t.awaitLapse(s)
	s.room, s.lifetime, s.expires, s.held, s.owed = r.Room, r.Lifetime, now.Add(r.Lifetime), true, true
	if t.expiries.Set(s, s.expires); r.Lifetime == 0 {
		t.retire(s, Timeout)
	}
	t.keep(s)
}

// Answered lets notifications follow the response to a request.
func (t *Table) Answered(now time.Time, id ID) {
	if s := t.byID[id]; s != nil {
		s.held = false
		t.schedule(now, s)
	}
}

// Changed marks whatever a change of presence bears on.
func (t *Table) Changed(now time.Time, c discovery.Change) {
	old, next := c.Old, c.New
	switch {
	case old == nil:
		old = &discovery.Presence{Request: next.Request}
	case next == nil:
		next = &discovery.Presence{Request: old.Request}
		for _, s := range slices.Clone(t.byWatcher[old.Identity]) {
			t.end(now, s, Probation)
		}
	}
	t.touchAll(now, topic{next.Service, Target{User: next.ID}})
	for _, pair := range [][2]*discovery.Presence{{old, next}, {next, old}} {
		for _, g := range pair[0].Groups {
			if !pair[1].In(g.ID) {
				t.recount(now, g.ID, next.Identity)
			}
		}
	}
}

func (t *Table) watch(w *watch) {
	key := topic{w.of.watcher.Service, w.Target}
	if t.byTopic[key] == nil {
		t.byTopic[key] = map[*watch]struct{}{}
	}
	t.byTopic[key][w] = struct{}{}
	w.of.watches = append(w.of.watches, w)
	w.of.dirty++
	t.targets++
}

func (t *Table) unwatch(s *subscription) {
	for _, w := range s.watches {
		w.postponed = false
		key := topic{s.watcher.Service, w.Target}
		if delete(t.byTopic[key], w); len(t.byTopic[key]) == 0 {
			delete(t.byTopic, key)
		}
	}
	t.targets -= len(s.watches)
	t.lapses.Remove(s)
	s.watches, s.dirty, s.unreviewed, s.lapsedAt = nil, 0, false, time.Time{}
}

// retire takes no more requests for s. It stays until its last notification is made.
func (t *Table) retire(s *subscription, why End) {
	s.ending = why
	t.keep(s)
	t.expiries.Remove(s)
	others := slices.DeleteFunc(t.byWatcher[s.watcher], func(o *subscription) bool { return o == s })
	if t.byWatcher[s.watcher] = others; len(others) == 0 {
		delete(t.byWatcher, s.watcher)
	}
}

// end tells the watcher that the subscription is over, and nothing else.
func (t *Table) end(now time.Time, s *subscription, why End) {
	t.retire(s, why)
	t.unwatch(s)
	s.owed = true
	t.schedule(now, s)
}

func (t *Table) forget(s *subscription) {
	t.retire(s, Timeout)
	t.unwatch(s)
	t.quiet.Remove(s)
	delete(t.byID, s.id)
}
