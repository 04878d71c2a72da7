package site_test

import (
	"encoding"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

func (p policy) askAgain() (at time.Time) {
	p.with(func() {
		if p.lasts > 0 {
			at = time.Now().Add(p.lasts)
		}
	})
	return at
}

func (p policy) SetsFloor() (sets bool) {
	p.with(func() { sets = p.floor != nil })
	return sets
}

func (p policy) Floor(request *plugins.PriorityRequest) (d plugins.FloorDecision) {
	p.with(func() {
		if p.floor != nil {
			d = p.floor(request)
		}
	})
	return d
}

func TestPriorityStateAndSubscriptionsFollowAShift(t *testing.T) {
	withRig(t, func(r *rig) {
		start := time.Now()
		onShift := func(now time.Time) bool { return now.Sub(start)/(20*time.Second) != 1 }
		r.lasts = 20 * time.Second
		r.priority = func(p *plugins.PriorityRequest) mc.Class {
			return map[bool]mc.Class{true: mc.High, false: mc.Routine}[onShift(p.Time)]
		}
		r.subscribe = func(s *plugins.SubscribeRequest) plugins.Verdict {
			return map[bool]plugins.Verdict{true: plugins.Allow, false: plugins.Deny}[onShift(s.Time)]
		}
		r.discover(0, true)
		r.discover(1, false)
		r.watch(1)
		r.expect("withheld false")
		time.Sleep(17 * time.Second)
		r.expect()
		time.Sleep(time.Second)
		r.expect(string(dt.User(0))+" routine", "withheld true")
		time.Sleep(19 * time.Second)
		r.expect(string(dt.User(0))+" high", "withheld false")
	})
}

func TestOnlyTheTargetWhoseVerdictLapsedIsAskedAgain(t *testing.T) {
	withRig(t, func(r *rig) {
		asked := map[mc.ServiceID]int{}
		r.subscribe = func(s *plugins.SubscribeRequest) plugins.Verdict {
			r.with(func() {
				if asked[s.User.ServiceID]++; s.User.ID == dt.User(1) && asked[s.User.ServiceID] < 4 {
					r.lasts = time.Second // as a fallback does, until the plugin answers
				} else {
					r.lasts = 0
				}
			})
			return plugins.Allow
		}
		r.discover(0, false)
		targets := []subscription.Target{{User: dt.Voice(1).ID}, {User: dt.Voice(2).ID}}
		request := subscription.Request{ID: "s", New: true, Watcher: dt.Voice(0), Targets: targets, Lifetime: time.Hour}
		if err := r.Subscribe(request, func([]subscription.Verdict) error { return nil }); err != nil {
			t.Fatal(err)
		}
		time.Sleep(30 * time.Second)
		r.with(func() {
			if asked[targets[0].User] != 4 || asked[targets[1].User] != 1 {
				t.Errorf("asked %v", asked)
			}
		})
	})
}

// inspect passes a packet of the first user to the fire group.
func (r *rig) inspect(port uint16, m encoding.BinaryAppender) (mc.Class, traffic.Drop) {
	payload, err := m.AppendBinary(nil)
	if err != nil {
		r.t.Fatal(err)
	}
	member := r.table.Member(dt.Addr(0).Addr(), mc.MCPTT)
	defer synctest.Wait()
	return r.Calls.Inspect(time.Now(), traffic.Flow{From: member, Group: member.Groups[0]}, packet.Packet{Dst: netip.AddrPortFrom(netip.Addr{}, port), Payload: payload})
}

func (r *rig) discoverExtended(n int) *discovery.Presence {
	receipt, err := r.Publish(discovery.Publication{User: dt.User(n), Lifetime: time.Hour, Request: &discovery.Request{
		Identity: dt.Voice(n), Addr: dt.Addr(n), Listed: []discovery.ListedGroup{{ID: dt.Fire}}, Extended: true,
	}})
	if err != nil {
		r.t.Fatal(err)
	}
	return receipt.Presence
}

func TestALongTalkerLosesClassAndFloorPriorityUntilTheBurstEnds(t *testing.T) {
	withRig(t, func(r *rig) {
		tooLong := func(p *plugins.PriorityRequest) bool {
			return !p.TalkingSince.IsZero() && p.Time.Sub(p.TalkingSince) >= 3*time.Second && p.CallID == 7
		}
		r.with(func() {
			r.lasts = 3 * time.Second
			r.priority = func(p *plugins.PriorityRequest) mc.Class { return map[bool]mc.Class{false: mc.High}[tooLong(p)] }
			r.floor = func(p *plugins.PriorityRequest) plugins.FloorDecision {
				if tooLong(p) {
					return plugins.FloorDecision{HasPriority: true}
				}
				return plugins.FloorDecision{Priority: 9, HasPriority: true, Decision: plugins.Decision{AskAgain: p.Time.Add(3 * time.Second)}}
			}
		})
		if p, older := r.discoverExtended(0), r.discover(1, false); p.FloorPriority() != 9 || older.FloorPriority() != 0 {
			t.Fatalf("the responses give %d and %d", p.FloorPriority(), older.FloorPriority())
		}
		id := dt.Voice(0).ID
		claim := func(wantClass mc.Class, want traffic.Drop) {
			t.Helper()
			if class, drop := r.inspect(5000, floor.Message{Type: floor.Request, User: id, Priority: 9}); class != wantClass || drop != want {
				t.Errorf("got %v, %v", class, drop)
			}
		}
		r.inspect(monp.Port, monp.Message{
			Type: monp.GroupAnnouncement, CallType: monp.BasicGroupCall, CallID: 7, Group: dt.Fire, SDP: "v=0", Refresh: time.Minute,
			Originator: id, Changer: id, Started: time.Now(), Changed: time.Now(),
		})
		r.inspect(5000, floor.Message{Type: floor.Taken, User: id})
		time.Sleep(1500 * time.Millisecond)
		r.expect()
		claim(mc.High, traffic.Pass)
		r.expect("unit0 routine")
		claim(mc.Routine, traffic.PriorityNotHeld)

		r.inspect(5000, floor.Message{Type: floor.Release, User: id})
		r.expect("unit0 routine")
		claim(mc.High, traffic.Pass)

		r.with(func() { r.floor = nil })
		r.changes.Add()
		r.expect("unit0 routine")
		claim(mc.High, traffic.PriorityNotHeld)
	})
}

func TestAUserInAnEmergencyIsAboveAnyPluginsFloorPriority(t *testing.T) {
	withRig(t, func(r *rig) {
		low := discovery.FloorRights{HasPriority: true, TalkLimit: time.Second}
		r.with(func() {
			r.floor = func(*plugins.PriorityRequest) plugins.FloorDecision {
				return plugins.FloorDecision{HasPriority: true, TalkLimit: time.Second}
			}
		})
		r.discoverExtended(0)
		has := func(want discovery.FloorRights) {
			t.Helper()
			synctest.Wait()
			if got := r.Present()[0].Floor; got != want {
				t.Errorf("got %+v, want %+v", got, want)
			}
		}
		has(low)
		if _, err := r.Emergency(dt.User(0), &body.EmergencyRequest{ID: dt.Voice(0).ID, Action: body.Raise, EmergencyTarget: body.EmergencyTarget{Group: dt.Fire}}); err != nil {
			t.Fatal(err)
		}
		has(discovery.FloorRights{Priority: 255, HasPriority: true})
		r.ClearEmergency(dt.User(0), "operator", "safe")
		has(low)
	})
}
