package site_test

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// rig is a site with its policy and its outbox, on fake time.
type rig struct {
	*site.Site
	t       *testing.T
	table   distribution.Table
	changes *site.PolicyChanges

	mu        sync.Mutex
	priority  func(*plugins.PriorityRequest) mc.Class
	subscribe func(*plugins.SubscribeRequest) plugins.Verdict
	floor     func(*plugins.PriorityRequest) plugins.FloorDecision // nil: no plugin sets floor rights
	lasts     time.Duration                                        // each verdict of priority and subscribe, if not for ever
	sent      []string
}

func withRig(t *testing.T, body func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, changes: site.NewPolicyChanges()}
		r.priority = func(p *plugins.PriorityRequest) mc.Class { return p.Builtin }
		r.subscribe = func(*plugins.SubscribeRequest) plugins.Verdict { return plugins.Allow }
		r.Site = site.New(site.Options{
			Rules:      discovery.Rules{Directory: dt.New(20), Period: time.Minute, Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}},
			Forwarding: &r.table, Policy: policy{r}, PolicyChanges: r.changes, Logger: slog.New(slog.DiscardHandler),
		})
		go r.Run(t.Context(), r)
		body(r)
	})
}

func (r *rig) with(f func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	f()
}

type policy struct{ *rig }

func (policy) Has(plugins.Hook) bool { return true }
func (policy) Content(*plugins.ContentRequest) plugins.ContentDecision {
	return plugins.ContentDecision{}
}

func (p policy) Priority(request *plugins.PriorityRequest) plugins.PriorityDecision {
	var rule func(*plugins.PriorityRequest) mc.Class
	p.with(func() { rule = p.priority })
	return plugins.PriorityDecision{Class: rule(request), Decision: plugins.Decision{AskAgain: p.askAgain()}}
}

func (p policy) Subscribe(request *plugins.SubscribeRequest) plugins.Decision {
	var rule func(*plugins.SubscribeRequest) plugins.Verdict
	p.with(func() { rule = p.subscribe })
	return plugins.Decision{Verdict: rule(request), AskAgain: p.askAgain()}
}

func (r *rig) Notify(n subscription.Notification) {
	r.with(func() {
		for _, e := range n.Entries {
			r.sent = append(r.sent, fmt.Sprint("withheld ", e.Status == subscription.Withheld))
		}
	})
	r.Delivered(n.ID, nil)
}

func (r *rig) Tell(p *discovery.Presence, _ time.Duration) {
	r.with(func() { r.sent = append(r.sent, fmt.Sprint(p.User.ID, " ", p.Class)) })
}

func (r *rig) TellGone(p *discovery.Presence, _ time.Duration, cause discovery.Cause) {
	r.with(func() { r.sent = append(r.sent, fmt.Sprint(p.User.ID, " ", cause)) })
}

func (r *rig) TellEmergencies(n emergency.Notice) { r.EmergenciesDelivered(n) }

// expect checks what has been sent by a second from now.
func (r *rig) expect(want ...string) {
	r.t.Helper()
	time.Sleep(time.Second)
	r.with(func() {
		if slices.Sort(r.sent); !slices.Equal(r.sent, want) {
			r.t.Errorf("sent %q, want %q", r.sent, want)
		}
		r.sent = nil
	})
}

func (r *rig) discover(n int, priority bool) *discovery.Presence {
	receipt, err := r.Publish(discovery.Publication{User: dt.User(n), Lifetime: time.Hour, Request: &discovery.Request{
		Identity: dt.Voice(n), Addr: dt.Addr(n), Listed: []discovery.ListedGroup{{ID: dt.Fire}}, WantsPriority: priority,
	}})
	if err != nil {
		r.t.Error(err)
	}
	return receipt.Presence
}

func (r *rig) watch(target int) (reason subscription.Reason) {
	request := subscription.Request{ID: "s", New: true, Watcher: dt.Voice(0), Targets: []subscription.Target{{User: dt.Voice(target).ID}}, Lifetime: time.Hour}
	if err := r.Subscribe(request, func(v []subscription.Verdict) error { reason = v[0].Reason(); return nil }); err != nil {
		r.t.Error(err)
	}
	r.Answered("s")
	return reason
}

func (r *rig) capAt(limit int) {
	r.with(func() {
		r.priority = func(p *plugins.PriorityRequest) mc.Class {
			if p.Site.AgencyPriorityUsers >= limit {
				return mc.Routine
			}
			return p.Builtin
		}
	})
	r.changes.Add()
}

func TestACapHoldsInARushAndIsAppliedAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		r.capAt(2)
		for n := range 2 {
			r.expect()
			r.discover(n, true)
		}
		r.expect()
		r.discover(2, true)

		r.capAt(1)
		r.expect("unit1 routine")
		r.capAt(3)
		r.expect("unit1 high", "unit2 high")
		if m := r.table.Member(dt.Addr(2).Addr(), mc.MCPTT); m.Class != mc.High {
			t.Errorf("the packet path has %v", m.Class)
		}

		r.capAt(5)
		r.expect()
		var rush sync.WaitGroup
		for n := 3; n < 20; n++ {
			rush.Go(func() { r.discover(n, true) })
		}
		rush.Wait()
		if raised := slices.DeleteFunc(r.Present(), func(p *discovery.Presence) bool { return !p.Priority() }); len(raised) != 5 {
			t.Errorf("%d users are in priority state under a cap of 5", len(raised))
		}
	})
}

func TestARevocationTakesEffectAtOnce(t *testing.T) {
	withRig(t, func(r *rig) {
		r.discover(0, false)
		r.discover(1, false)
		r.watch(1)
		r.expect("withheld false")
		for _, verdict := range []plugins.Verdict{plugins.Deny, plugins.NoOpinion} {
			r.with(func() { r.subscribe = func(*plugins.SubscribeRequest) plugins.Verdict { return verdict } })
			r.changes.Add()
			r.expect(fmt.Sprint("withheld ", verdict == plugins.Deny))
		}
		r.changes.Add()
		r.expect()
	})
}

// However long a review takes, an arrival during it is told to nobody whom the new policy refuses, and soon to the others.
func TestNothingIsToldUnderAnOldVerdict(t *testing.T) {
	withRig(t, func(r *rig) {
		const target, watchers = 19, 18
		for n := range watchers {
			r.discover(n, false)
			request := subscription.Request{ID: subscription.ID(dt.User(n)), New: true, Watcher: dt.Voice(n), Lifetime: time.Hour}
			request.Targets = []subscription.Target{{User: dt.Voice(target - min(n/2, 1)).ID}} // only 0 and 1 watch the target
			if err := r.Subscribe(request, func([]subscription.Verdict) error { return nil }); err != nil {
				t.Fatal(err)
			}
			r.Answered(request.ID)
			r.expect("withheld false")
		}
		r.with(func() {
			r.subscribe = func(q *plugins.SubscribeRequest) plugins.Verdict {
				time.Sleep(300 * time.Millisecond)
				return map[bool]plugins.Verdict{true: plugins.Deny, false: plugins.Allow}[q.Subscriber.ID == dt.User(0)]
			}
		})
		r.changes.Add()
		r.discover(target, false)
		r.expect("withheld false", "withheld true")
		time.Sleep(10 * time.Second)
		r.expect()
	})
}

func TestASlowPluginStallsNobodyAndAnOldVerdictDoesNotStand(t *testing.T) {
	withRig(t, func(r *rig) {
		r.discover(0, false)
		release, answer := make(chan struct{}), make(chan subscription.Reason)
		r.with(func() {
			r.subscribe = func(*plugins.SubscribeRequest) plugins.Verdict { <-release; return plugins.Allow }
		})
		go func() { answer <- r.watch(1) }()
		synctest.Wait()

		if !r.discover(1, true).Priority() {
			t.Error("no priority state")
		}
		r.with(func() { r.subscribe = func(*plugins.SubscribeRequest) plugins.Verdict { return plugins.Deny } })
		r.changes.Add()
		synctest.Wait()
		close(release)
		if reason := <-answer; reason != "denied by policy" {
			t.Errorf("the answer was %q", reason)
		}
	})
}

func TestThePriorityHookFollowsTheCall(t *testing.T) {
	withRig(t, func(r *rig) {
		r.discover(0, false)
		r.discover(1, false)
		var asked []string
		r.with(func() {
			r.priority = func(p *plugins.PriorityRequest) mc.Class {
				asked = append(asked, fmt.Sprint(p.Trigger, " ", p.CallType, " ", p.Group.ID, " ", p.User.ID, " ", p.Review))
				return map[mc.UserID]mc.Class{dt.User(1): mc.High}[p.User.ID]
			}
		})
		inspect := func(from int, port uint16, payload []byte) mc.Class {
			m := r.table.Member(dt.Addr(from).Addr(), mc.MCPTT)
			class, _ := r.Calls.Inspect(time.Now(), traffic.Flow{From: m, Group: m.Groups[0]}, packet.Packet{Dst: netip.AddrPortFrom(netip.Addr{}, port), Payload: payload})
			synctest.Wait()
			return class
		}
		announcement, _ := monp.Message{
			Type: monp.GroupAnnouncement, CallType: monp.BasicGroupCall, Group: dt.Fire, SDP: "v=0", Refresh: time.Second,
			Originator: dt.Voice(0).ID, Changer: dt.Voice(0).ID, Started: time.Now(), Changed: time.Now(),
		}.AppendBinary(nil)
		taken, _ := floor.Message{Type: floor.Taken, User: dt.Voice(1).ID}.AppendBinary(nil)

		inspect(0, monp.Port, announcement)
		inspect(1, 5000, taken)
		for range 50 {
			if class := inspect(1, 5000, []byte("\x80\x00 voice, at length")); class != mc.High {
				t.Fatalf("class %v", class)
			}
		}
		r.changes.Add()
		synctest.Wait()
		want := []string{"call basic_group sip:fire@x unit0 false", "call basic_group sip:fire@x unit1 false", "call basic_group sip:fire@x unit1 true"}
		if !slices.Equal(asked, want) {
			t.Errorf("asked %q", asked)
		}
	})
}
