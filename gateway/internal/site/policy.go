package site

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Policy is the agencies' rules. A plugins.Host is one.
type Policy interface {
	Has(plugins.Hook) bool
	Priority(*plugins.PriorityRequest) plugins.PriorityDecision
	SetsFloor() bool
	Floor(*plugins.PriorityRequest) plugins.FloorDecision
	Subscribe(*plugins.SubscribeRequest) plugins.Decision
	Content(*plugins.ContentRequest) plugins.ContentDecision
}

// PolicyChanges carries the news of a changed policy to a site. It is made before both, since the site needs the policy.
type PolicyChanges struct {
	count     atomic.Uint64
	decisions *due.Alarm
}

// NewPolicyChanges returns one for a single site.
func NewPolicyChanges() *PolicyChanges { return &PolicyChanges{decisions: due.NewAlarm()} }

// Add has every standing priority, call and subscription decided again, soon.
// From now on, no notification is made under an older verdict.
func (c *PolicyChanges) Add() {
	c.count.Add(1)
	c.decisions.By(time.Now())
}

func (s *Site) invalidate(now time.Time) {
	s.generation++
	s.reviewDue = true
	s.subscriptions.Invalidate()
	s.reach.Invalidate()
	s.decisions.By(now)
}

// decide is the work of the decisions goroutine.
func (s *Site) decide(time.Time) time.Time {
	var review bool
	s.locked(func(time.Time) { review, s.reviewDue = s.reviewDue, false })
	if review {
		s.reviewPriorities()
		for _, c := range s.Calls.Calls() {
			s.reviewCall(c)
		}
		s.reviewFloors()
	}
	s.reviewLapsed()
	s.reviewSubscriptions()
	next := s.followCalls()
	s.locked(func(time.Time) { next = due.Earliest(next, s.lapses.Next(), s.subscriptions.NextLapse()) })
	return next
}

func (s *Site) followCalls() time.Time {
	changes, next := s.Calls.Advance(s.now())
	for _, c := range changes {
		if !c.Ended {
			c.Call = s.decideCall(c.Call, false)
		}
		s.locked(func(now time.Time) {
			s.changeLog.call(c)
			s.tables.call(c)
			s.observeCall(now, c)
			if c.Ended {
				s.lapses.Remove(lapseKey{kind: callClass, call: c.Key})
			}
		})
		s.followTalker(c)
	}
	return next
}

func (s *Site) observeCall(now time.Time, c calls.Change) {
	for _, o := range s.observers {
		o.Call(now, c)
	}
}

// reviewCall decides a call again. If its class changes, so must that of its bearer and its QoS sessions.
func (s *Site) reviewCall(c calls.Call) {
	if decided := s.decideCall(c, true); decided.Class != c.Class {
		s.locked(func(now time.Time) { s.observeCall(now, calls.Change{Call: decided}) })
	}
}

// callRequest describes a call to the priority hook, as it bears on one user in it. The lock must be held.
func (s *Site) callRequest(now time.Time, c calls.Call, subject mc.ServiceID) plugins.PriorityRequest {
	r := plugins.PriorityRequest{
		Time: now, Service: mc.MCPTT, Trigger: plugins.CallChange, Builtin: c.Builtin(),
		CallType: plugins.CallType(c.Type), CallID: c.ID, CallSince: c.Since, TalkingSince: c.TalkingSince,
		Group: groupFacts(s.present.Rules().Directory.Group(c.Group)),
	}
	peer := c.A // nobody, in a group call
	if subject == c.A {
		peer = c.B
	}
	r.User, r.Site = s.facts(directory.Identity{Service: mc.MCPTT, ID: subject})
	r.Peer, _ = s.facts(directory.Identity{Service: mc.MCPTT, ID: peer})
	return r
}

func (s *Site) decideCall(c calls.Call, review bool) calls.Call {
	var r plugins.PriorityRequest
	s.locked(func(now time.Time) { r = s.callRequest(now, c, cmp.Or(c.Talker, c.Witness)) })
	r.Review = review
	d := s.policy.Priority(&r)
	s.locked(func(time.Time) { s.askAgain(lapseKey{kind: callClass, call: c.Key}, d.AskAgain) })
	decided := s.Calls.Decide(c, calls.Decision{User: r.User.ServiceID, Agency: r.User.Agency, Class: d.Class, Plugin: d.Plugin}, review)
	if decided.LoweredBy != c.LoweredBy && decided.LoweredBy != "" {
		s.log.Warn("a plugin has lowered the class of an emergency", "plugin", d.Plugin, "user", r.User.ID, "class", d.Class, "reason", d.Reason)
	}
	return decided
}

// decidePriority decides a request for priority state, and returns the presence as it then is, or nil.
// An agency's requests are decided one at a time, or two could both take the last place under a cap.
func (s *Site) decidePriority(p *discovery.Presence, review bool) *discovery.Presence {
	defer s.lockAgency(p.User.Agency).Unlock()
	r := plugins.PriorityRequest{Service: p.Service, Trigger: plugins.UserRequest, Review: review, Builtin: mc.High}
	s.locked(func(now time.Time) {
		r.Time = now
		r.User, r.Site = s.facts(p.Identity)
	})
	d := s.policy.Priority(&r)
	if d.Class == mc.Routine && (!review || r.User.Priority) {
		s.log.Info("priority state refused", "user", p.User.ID, "plugin", d.Plugin, "reason", d.Reason)
	}
	s.locked(func(time.Time) {
		s.askAgain(lapseKey{kind: priorityState, user: p.Identity}, d.AskAgain)
		s.present.SetClass(p.Identity, d.Class)
		if p = s.present.Presence(p.Identity); review && p != nil && p.Priority() != r.User.Priority {
			s.tell[p.Identity] = struct{}{}
		}
	})
	return p
}

func (s *Site) lockAgency(agency mc.Agency) (turn *sync.Mutex) {
	s.locked(func(time.Time) {
		if turn = s.agencies[agency]; turn == nil {
			turn = new(sync.Mutex)
			s.agencies[agency] = turn
		}
	})
	turn.Lock()
	return turn
}

// reviewPriorities asks about holders before those who wait. Under a lowered
// cap the latest arrivals lose their place; under a raised one the earliest gain.
func (s *Site) reviewPriorities() {
	var holding, waiting []*discovery.Presence
	s.locked(func(time.Time) {
		for p := range s.present.All() {
			if p.Granted > mc.Routine {
				holding = append(holding, p)
			} else if p.SeeksPriority() {
				waiting = append(waiting, p)
			}
		}
	})
	slices.SortFunc(holding, func(a, b *discovery.Presence) int { return b.Since.Compare(a.Since) })
	slices.SortFunc(waiting, func(a, b *discovery.Presence) int { return a.Since.Compare(b.Since) })
	for _, p := range append(holding, waiting...) {
		s.decidePriority(p, true)
	}
}

// reviewSubscriptions goes on until all are reviewed, or another review is due.
func (s *Site) reviewSubscriptions() {
	for {
		var q questions
		var standing subscription.Standing
		var more bool
		s.locked(func(time.Time) {
			if id, ok := s.subscriptions.Unreviewed(); ok && !s.reviewDue {
				standing, more = s.subscriptions.Standing(id)
				q = s.questions(standing.Watcher, standing.Verdicts, true)
			}
		})
		if !more {
			return
		}
		s.ask(q)
		s.locked(func(now time.Time) {
			if q.generation == s.generation {
				s.subscriptions.Review(now, standing)
			}
		})
		s.followCalls() // a long review must not keep a new call waiting
		s.reviewLapsed()
	}
}

// questions are a subscription's targets, with a request to the policy for each that needs one.
type questions struct {
	generation uint64
	verdicts   []subscription.Verdict
	requests   []plugins.SubscribeRequest
}

func (s *Site) questions(watcher directory.Identity, verdicts []subscription.Verdict, review bool) questions {
	q := questions{generation: s.generation, verdicts: verdicts}
	if !s.policy.Has(plugins.SubscribeHook) {
		return q
	}
	r := plugins.SubscribeRequest{Time: s.now(), Service: watcher.Service, Review: review}
	r.Subscriber, r.Site = s.facts(watcher)
	for _, v := range verdicts {
		r.User, _ = s.facts(directory.Identity{Service: watcher.Service, ID: v.User})
		r.Group = groupFacts(s.present.Rules().Directory.Group(v.Group))
		q.requests = append(q.requests, r)
	}
	return q
}

// ask fills in the policy's part of each verdict.
func (s *Site) ask(q questions) {
	for i := range q.requests {
		if v := &q.verdicts[i]; v.Ask {
			d := s.policy.Subscribe(&q.requests[i])
			if v.AskAgain = d.AskAgain; d.Verdict == plugins.Deny {
				v.Policy = subscription.Reason(cmp.Or(d.Reason, "denied by policy"))
			}
		}
	}
}

// facts describes a user, and the site as it bears on them. The lock must be held.
func (s *Site) facts(id directory.Identity) (plugins.User, plugins.Site) {
	u := s.present.Rules().Directory.Owner(id)
	if u == nil {
		return plugins.User{ServiceID: id.ID}, plugins.Site{}
	}
	class := mc.Routine
	if p := s.present.Presence(id); p != nil {
		class = p.Class
	}
	load := plugins.Site{Users: s.present.Users(), Calls: s.Calls.Len()}
	load.PriorityUsers, load.AgencyPriorityUsers = s.present.OthersInPriority(u)
	return userFacts(u, id.ID, class), load
}

func userFacts(u *directory.User, id mc.ServiceID, class mc.Class) plugins.User {
	return plugins.User{ID: u.ID, ServiceID: id, Agency: u.Agency, Attributes: u.Attributes, Class: class, Priority: class > mc.Routine}
}

func groupFacts(g *directory.Group) plugins.Group {
	if g == nil {
		return plugins.Group{}
	}
	return plugins.Group{ID: g.ID, Service: g.Service, Attributes: g.Attributes}
}
