// Package site is the IOPS MC connectivity function (TS 23.180 7.4.1.3). It joins the
// state machines under one lock, gives them the time, and puts their questions to the policy.
//
// The lock is never held while a plugin runs. A decision is therefore made in three
// steps: copy the facts, ask, and apply the answer if the question still stands.
package site

import (
	"cmp"
	"context"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/reach"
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
	// TellGone tells a user that their discovery has been ended, and why.
	TellGone(p *discovery.Presence, period time.Duration, cause discovery.Cause)
	// TellEmergencies sends a notice, and reports its answer to EmergenciesDelivered.
	TellEmergencies(emergency.Notice)
}

// Forwarding is the packet path's table of who is where. It must not wait.
type Forwarding interface {
	Put(traffic.Member)
	Remove(netip.Addr, mc.Service)
	Audience(traffic.Flow) []*traffic.Member
}

// Observer follows the site. It is called with the site's lock held, so it must neither wait nor call back.
type Observer interface {
	Presence(now time.Time, c discovery.Change)
	Call(now time.Time, c calls.Change)
}

// Options are a site's parts.
type Options struct {
	Rules              discovery.Rules
	Forwarding         Forwarding
	Policy             Policy
	PolicyChanges      *PolicyChanges
	Observers          []Observer
	EmergencyObservers []EmergencyObserver

	// Inject sends a packet of the gateway's own, which Gateway names and gives an address. It must not wait.
	Inject  func(traffic.Delivery)
	Gateway traffic.Gateway
	Now     func() time.Time // nil: the real clock

	Store  *store.Store // may be nil
	Logger *slog.Logger
}

// Site is safe for concurrent use.
type Site struct {
	Calls *calls.Tracker
	// Emergencies is for reading. The site's methods change it.
	Emergencies *emergency.Table

	policy             Policy
	policyChanges      *PolicyChanges
	forwarding         Forwarding
	observers          []Observer
	emergencyObservers []EmergencyObserver
	inject             func(traffic.Delivery)
	gateway            traffic.Gateway
	now                func() time.Time
	reach              reach.Table
	corrections        chan correction
	changeLog          *changeLog
	tables             tables
	log                *slog.Logger

	// Plugins are asked on the decisions alarm's goroutine, so that a slow one delays no notification.
	outbox, decisions *due.Alarm

	mu            sync.Mutex
	present       *discovery.Table
	subscriptions *subscription.Table
	notifier      *emergency.Notifier
	nextAlert     time.Time // zero while no emergency is open
	tell          map[directory.Identity]struct{}
	gone          []discovery.Change // to be told; at most one for each presence there was
	generation    uint64             // of the policy and the directory
	policySeen    uint64             // how many of the policy's changes have been acted on
	reviewDue     bool
	lapses        due.Queue[lapseKey]
	talkers       map[calls.Key]mc.ServiceID // as the policy last heard
	restoring     bool                       // what changes comes from the store, and is no news
	agencies      map[mc.Agency]*sync.Mutex  // held while a user's priority state or floor rights are decided
}

// New returns a site at which nobody is discovered.
func New(o Options) *Site {
	s := &Site{
		policy: o.Policy, policyChanges: o.PolicyChanges, forwarding: o.Forwarding, observers: o.Observers, log: o.Logger,
		emergencyObservers: o.EmergencyObservers, inject: o.Inject, gateway: o.Gateway, now: o.Now, corrections: make(chan correction, maxCorrections),
		changeLog: newChangeLog(o.Logger), tables: newTables(o.Store),
		outbox: due.NewAlarm(), decisions: o.PolicyChanges.decisions,
		tell: map[directory.Identity]struct{}{}, agencies: map[mc.Agency]*sync.Mutex{}, talkers: map[calls.Key]mc.ServiceID{},
	}
	if s.now == nil {
		s.now = time.Now
	}
	s.present = discovery.NewTable(o.Rules, s.changed)
	s.subscriptions = subscription.NewTable(s.present, s.tables.subscription)
	s.Emergencies = emergency.NewTable(s.outbox.By)
	s.notifier = emergency.NewNotifier(s.Emergencies)
	s.Calls = calls.NewTracker(o.Rules.Directory, calls.Options{Emergencies: s.Emergencies, Gateway: o.Gateway.ID, Wake: s.decisions.By, Correct: s.correctSender})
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

// Advance does all that is due, on the caller's goroutine, and returns when more will be. It takes the place of Run where time is simulated.
func (s *Site) Advance(out Outbox) time.Time {
	s.flush(out)
	return due.Earliest(s.decide(s.now()), s.flush(out))
}

// lock takes the lock, and returns the time. Whoever holds the lock has seen every change of policy and of an emergency so far.
func (s *Site) lock() time.Time {
	s.mu.Lock()
	now := s.now()
	if n := s.policyChanges.count.Load(); n != s.policySeen {
		s.policySeen = n
		s.invalidate(now)
	}
	if s.subscriptions.Lapse(now) {
		s.decisions.By(now)
	}
	s.followEmergencies(now)
	return now
}

// locked runs f under the lock, and then wakes the outbox if f has given it earlier work.
func (s *Site) locked(f func(now time.Time)) {
	now := s.lock()
	defer s.mu.Unlock()
	f(now)
	s.followEmergencies(now)
	s.outbox.By(s.deadline(now))
}

func (s *Site) deadline(now time.Time) time.Time {
	if len(s.tell)+len(s.gone)+len(s.corrections) > 0 {
		return now
	}
	return due.Earliest(s.present.Deadline(), s.subscriptions.Deadline(now), s.notifier.Deadline(), s.nextAlert)
}

// flush sends one batch of what is due.
func (s *Site) flush(out Outbox) (next time.Time) {
	var notifications []subscription.Notification
	now := s.lock()
	tell, period := s.present.Advance(now), s.present.Rules().Period
	notices := s.dueNotices(now)
	gone := s.gone
	s.gone = nil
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

	for _, n := range notices {
		out.TellEmergencies(n)
	}
	for range len(s.corrections) {
		s.send(<-s.corrections)
	}
	for _, c := range gone {
		out.TellGone(c.Old, period, c.Cause)
	}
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
	now := s.now()
	if p := c.New; p != nil {
		s.forwarding.Put(traffic.Member{
			Identity: p.Identity, User: p.User, Addr: p.Addr, NAT: p.NAT(), Class: p.Class, Groups: p.Groups,
			Availability: p.Visibility(), InEmergency: p.InEmergency, Extended: p.Extended,
		})
	} else if c.Cause.Imposed() {
		s.gone = append(s.gone, c)
	}
	if p := cmp.Or(c.New, c.Old); p.Service == mc.MCPTT {
		s.voiceChanged(now, c)
	}
	if p := c.Old; p != nil && (c.New == nil || c.New.Addr.Addr() != p.Addr.Addr()) {
		s.forwarding.Remove(p.Addr.Addr(), p.Service)
	}
	s.subscriptions.Changed(now, c)
	if !s.restoring {
		s.tables.presence(c)
		s.changeLog.presence(c)
		s.changeLog.nat(c)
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
	s.locked(func(now time.Time) {
		if r, err = s.present.Publish(now, p); r.Presence != nil && r.Presence.InEmergency {
			s.Emergencies.Heard(now, p.User)
		}
		if r.Presence != nil && p.Request != nil {
			s.greet(now, r.Presence, p.ShowsEmergency)
		}
	})
	if p.Request != nil && r.Presence != nil && r.Presence.SeeksPriority() && r.Presence.Granted == mc.Routine {
		if decided := s.decidePriority(r.Presence, false); decided != nil {
			r.Presence = decided
		}
	}
	if p.Request != nil && r.Presence != nil && r.Presence.TakesFloorRights() && s.policy.SetsFloor() {
		r.Presence = cmp.Or(s.decideFloor(r.Identity, false, false), r.Presence)
	}
	return r, err
}

// Leave makes a user not-discovered in every service.
func (s *Site) Leave(user mc.UserID, cause discovery.Cause) {
	s.locked(func(time.Time) { s.present.Leave(user, cause) })
}
