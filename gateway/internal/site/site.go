// Package site is the IOPS MC connectivity function (TS 23.180 7.4.1.3). It joins the
// state machines under one lock, gives them the time, and puts their questions to the policy.
//
// The lock is never held while a plugin runs. A decision is therefore made in three
// steps: copy the facts, ask, and apply the answer if the question still stands.
package site

import (
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// outboxBatch is how many notifications are made under one hold of the lock.
const outboxBatch = 64

// Outbox sends what the site has to say. It is called with no lock held, and must not wait for an answer.
type Outbox interface {
	// Notify sends a notification, and reports its fate to Delivered, Missed, Resize or Failed.
	Notify(subscription.Notification)
	// Tell sends a discovery response that was not asked for (10.2.3 note 3).
	Tell(p *discovery.Presence, period time.Duration)
}

// Forwarding is the packet path's table of who is where. It must not wait.
type Forwarding interface {
	Put(traffic.Member)
	Remove(netip.Addr, mc.Service)
}

// Observer follows the site. It is called with the site's lock held, so it must neither wait nor call back.
type Observer interface {
	Presence(now time.Time, c discovery.Change)
	Call(now time.Time, c calls.Change)
}

// Options are a site's parts.
type Options struct {
	Rules         discovery.Rules
	Forwarding    Forwarding
	Policy        Policy
	PolicyChanges *PolicyChanges
	Observers     []Observer
	Store         *store.Store // may be nil
	Logger        *slog.Logger
}

// Site is safe for concurrent use.
type Site struct {
	// Calls is the packet path's inspector.
	Calls *calls.Tracker

	policy        Policy
	policyChanges *PolicyChanges
	forwarding    Forwarding
	observers     []Observer
	changeLog     *changeLog
	tables        tables
	log           *slog.Logger

	// Plugins are asked on the decisions alarm's goroutine, so that a slow one delays no notification.
	outbox, decisions *due.Alarm

	mu            sync.Mutex
	present       *discovery.Table
	subscriptions *subscription.Table
	tell          map[directory.Identity]struct{}
	generation    uint64 // of the policy and the directory
	policySeen    uint64 // how many of the policy's changes have been acted on
	reviewDue     bool
	restoring     bool                      // what changes comes from the store, and is no news
	agencies      map[mc.Agency]*sync.Mutex // held while a request for priority state is decided
}

// New returns a site at which nobody is discovered.
func New(o Options) *Site {
	s := &Site{
		policy: o.Policy, policyChanges: o.PolicyChanges, forwarding: o.Forwarding, observers: o.Observers, log: o.Logger,
		changeLog: newChangeLog(o.Logger), tables: newTables(o.Store),
		outbox: due.NewAlarm(), decisions: o.PolicyChanges.decisions,
		tell: map[directory.Identity]struct{}{}, agencies: map[mc.Agency]*sync.Mutex{},
	}
	s.present = discovery.NewTable(o.Rules, s.changed)
	s.subscriptions = subscription.NewTable(s.present, s.tables.subscription)
	s.Calls = calls.NewTracker(o.Rules.Directory, s.decisions.By)
	return s
}

// Run runs the site's timers until ctx ends.
func (s *Site) Run(ctx context.Context, out Outbox) {
	s.tables.store.Sync() // the versions that the restored subscriptions have reserved
	var running sync.WaitGroup
	running.Go(func() { s.decisions.Run(ctx, s.decide) })
	s.outbox.Run(ctx, func(time.Time) time.Time { return s.flush(out) })
	running.Wait()
}

// lock takes the lock, and returns the time. Whoever holds the lock has seen every change of policy so far.
func (s *Site) lock() time.Time {
	s.mu.Lock()
	now := time.Now()
	if n := s.policyChanges.count.Load(); n != s.policySeen {
		s.policySeen = n
		s.invalidate(now)
	}
	return now
}

// locked runs f under the lock, and then wakes the outbox if f has given it earlier work.
func (s *Site) locked(f func(now time.Time)) {
	now := s.lock()
	defer s.mu.Unlock()
	f(now)
	s.outbox.By(s.deadline(now))
}

func (s *Site) deadline(now time.Time) time.Time {
	if len(s.tell) > 0 {
		return now
	}
	return due.Earliest(s.present.Deadline(), s.subscriptions.Deadline(now))
}

// flush sends one batch of what is due.
func (s *Site) flush(out Outbox) (next time.Time) {
	var notifications []subscription.Notification
	now := s.lock()
	tell, period := s.present.Advance(now), s.present.Rules().Period
	for id := range s.tell {
		if len(tell) >= outboxBatch {
			break
		}
		if p := s.present.Presence(id); p != nil {
			tell = append(tell, p)
		}
		delete(s.tell, id)
	}
	for len(notifications) < outboxBatch {
		n, ok := s.subscriptions.Next(now)
		if !ok {
			break
		}
		notifications = append(notifications, n)
	}
	next = s.deadline(now)
	s.mu.Unlock()

	for _, n := range notifications {
		out.Notify(n)
	}
	for _, p := range tell {
		out.Tell(p, period)
	}
	return next
}

// changed carries a change of presence to everything that depends on it.
func (s *Site) changed(c discovery.Change) {
	now := time.Now()
	if p := c.New; p != nil {
		s.forwarding.Put(traffic.Member{Identity: p.Identity, User: p.User, Addr: p.Addr, Class: p.Class, Groups: p.Groups})
	}
	if p := c.Old; p != nil && (c.New == nil || c.New.Addr.Addr() != p.Addr.Addr()) {
		s.forwarding.Remove(p.Addr.Addr(), p.Service)
	}
	s.subscriptions.Changed(now, c)
	if !s.restoring {
		s.tables.presence(c)
		s.changeLog.presence(c)
	}
	for _, o := range s.observers {
		o.Presence(now, c)
	}
}

// SetRules applies a new directory, period or set of networks. Whoever is unaffected notices nothing.
func (s *Site) SetRules(rules discovery.Rules) {
	s.Calls.SetDirectory(rules.Directory)
	s.locked(func(now time.Time) {
		for _, p := range s.present.SetRules(rules) {
			s.tell[p.Identity] = struct{}{}
		}
		s.invalidate(now)
	})
}

// SetPeriod changes the discovery period, and tells everyone. Unlike SetRules it judges nobody again.
func (s *Site) SetPeriod(period time.Duration) {
	s.locked(func(time.Time) {
		s.present.SetPeriod(period)
		for p := range s.present.All() {
			s.tell[p.Identity] = struct{}{}
		}
	})
}

// Rules returns the rules in force.
func (s *Site) Rules() (rules discovery.Rules) {
	s.locked(func(time.Time) { rules = s.present.Rules() })
	return rules
}

// Present returns who is discovered, in no order.
func (s *Site) Present() (present []*discovery.Presence) {
	s.locked(func(time.Time) { present = slices.Collect(s.present.All()) })
	return present
}

// Subscriptions returns how many subscriptions there are.
func (s *Site) Subscriptions() (n int) {
	s.locked(func(time.Time) { n = s.subscriptions.Len() })
	return n
}

// Supports answers an IP connectivity request.
func (s *Site) Supports(user mc.UserID, id directory.Identity) (supported bool, err error) {
	s.locked(func(time.Time) { supported, err = s.present.Supports(user, id) })
	return supported, err
}

// Publish answers a discovery request.
func (s *Site) Publish(p discovery.Publication) (r discovery.Receipt, err error) {
	s.locked(func(now time.Time) { r, err = s.present.Publish(now, p) })
	if p.Request != nil && r.Presence != nil && r.Presence.SeeksPriority() && !r.Presence.Priority() {
		if decided := s.decidePriority(r.Presence, false); decided != nil {
			r.Presence = decided
		}
	}
	return r, err
}

// Leave makes a user not-discovered in every service.
func (s *Site) Leave(user mc.UserID, cause discovery.Cause) {
	s.locked(func(time.Time) { s.present.Leave(user, cause) })
}

// Unregistered makes a user whose registration has ended not-discovered.
func (s *Site) Unregistered(user mc.UserID) { s.Leave(user, discovery.Unregistered) }

// Subscribe answers a subscribe request. It shows the verdicts to accept, which may still
// refuse the request, before anything changes. After a nil error, call Answered.
func (s *Site) Subscribe(r subscription.Request, accept func([]subscription.Verdict) error) (err error) {
	for stale := true; stale && err == nil; {
		var q questions
		s.locked(func(time.Time) {
			var verdicts []subscription.Verdict
			if verdicts, err = s.subscriptions.Screen(r); err == nil {
				q = s.questions(r.Watcher, verdicts, r.Targets == nil)
			}
		})
		if err != nil {
			return err
		}
		s.ask(q)
		if err = accept(q.verdicts); err != nil {
			return err
		}
		s.locked(func(now time.Time) {
			// The review of a policy that changed meanwhile may have missed this subscription.
			if stale = q.generation != s.generation; !stale {
				err = s.subscriptions.Subscribe(now, r, q.verdicts)
			}
		})
	}
	return err
}

// Answered lets notifications follow the response to a subscribe request.
func (s *Site) Answered(id subscription.ID) {
	s.locked(func(now time.Time) { s.subscriptions.Answered(now, id) })
}

// Delivered takes the answer to a notification.
func (s *Site) Delivered(id subscription.ID, unacknowledged []subscription.Target) {
	s.locked(func(now time.Time) { s.subscriptions.Delivered(now, id, unacknowledged) })
}

// Missed has a notification made anew after a wait, and reports whether its subscription goes on.
func (s *Site) Missed(n subscription.Notification, wait time.Duration) (goesOn bool) {
	s.locked(func(now time.Time) { goesOn = s.subscriptions.Missed(now, n, wait) })
	return goesOn
}

// Resize has a notification that was not sent made anew, for less room.
func (s *Site) Resize(n subscription.Notification, room int) {
	s.locked(func(now time.Time) { s.subscriptions.Resize(now, n, room) })
}

// Failed ends a subscription whose notification did not get through.
func (s *Site) Failed(id subscription.ID) {
	s.locked(func(time.Time) { s.subscriptions.Failed(id) })
}
