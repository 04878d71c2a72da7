package plugins

import (
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/sdk/mc"
)

func TestADecisionLapsesWithTheEarliestOfItsPlugins(t *testing.T) {
	s := newSite(t).
		with(only("silent", "fire"), "priority=none_for_a_minute", "subscribe=none_for_a_minute", "content=none_for_a_minute").
		with(only("all"), "priority=zero_for_an_hour", "subscribe=zero_for_an_hour").
		with(only("eager", "police"), "subscribe=one_until_1970").start()
	for u, want := range map[*User]time.Duration{&engine1: time.Minute, &medic1: time.Hour} {
		equal(t, s.Priority(&PriorityRequest{Time: noon, User: *u}).AskAgain, noon.Add(want))
		equal(t, s.Subscribe(&SubscribeRequest{Time: noon, Subscriber: *u}), Decision{Verdict: Allow, Plugin: "all", AskAgain: noon.Add(want)})
	}
	equal(t, s.Recent(1)[0].AskAgain, noon.Add(time.Hour))
	equal(t, s.Subscribe(&SubscribeRequest{Time: noon, Subscriber: patrol1}).AskAgain, noon.Add(shortestVerdict))
	contains(t, s.Content(&ContentRequest{Sender: engine1}).Reason, "ask_again was called outside")
}

func TestAFallbackIsAskedAgainWithoutPausingItsUser(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(Spec{Name: "p", OnFailure: "allow"}, "subscribe=trap_on_x").with(only("q"), "subscribe=zero_for_an_hour").start()
		for range 20 {
			d := s.Subscribe(&SubscribeRequest{Subscriber: faultyUser})
			contains(t, d.Reason, "trap")
			equal(t, time.Until(d.AskAgain), time.Second)
			time.Sleep(time.Second)
		}
	})
}

func TestFloorRightsStayWithinTheirPluginsBounds(t *testing.T) {
	bounded := func(name string, b FloorBounds, agencies ...mc.Agency) Spec {
		return Spec{Name: name, Floor: b, Agencies: agencies}
	}
	s := newSite(t).with(only("unbounded"), "priority=top_floor").start()
	equal(t, []any{s.SetsFloor(), s.Floor(&PriorityRequest{User: engine1}), len(s.Recent(1))}, []any{false, FloorDecision{}, 0})

	s.with(bounded("fire", FloorBounds{MinPriority: 2, MaxPriority: 9}, "fire"), "priority=bottom_floor").
		with(bounded("broken", FloorBounds{MaxPriority: 9}, "police"), "priority=trap_on_x").
		with(bounded("limits", FloorBounds{MaxTalkLimit: time.Minute}, "fire"), "priority=top_floor").
		with(bounded("all", FloorBounds{MaxPriority: 100}), "priority=top_floor")
	check(t, s.Apply(s.specs))
	equal(t, s.Floor(&PriorityRequest{User: engine1}), FloorDecision{Decision{Plugin: "fire"}, 2, true, 5 * time.Second})
	equal(t, []any{s.Recent(3)[0].FloorPriority, s.Recent(1)[0].Request.Priority.Trigger}, []any{new(uint8(0)), FloorRights})
	equal(t, s.Floor(&PriorityRequest{User: medic1}), FloorDecision{Decision{Plugin: "all"}, 100, true, 0})
	d := s.Floor(&PriorityRequest{User: User{ID: "xray", Agency: "police"}})
	equal(t, []bool{d.Fallback, d.HasPriority, d.AskAgain.IsZero()}, []bool{true, false, false})

	s.specs[4].Floor.MaxPriority = 50
	check(t, s.Apply(s.specs))
	equal(t, s.changes.Load(), int64(2))
	for cause, b := range map[string]FloorBounds{
		"255 is for emergencies":  {MaxPriority: 255},
		"min_priority is above":   {MinPriority: 1},
		"min_talk_limit is above": {MinTalkLimit: time.Second},
		"must be from 1s to 1h":   {MaxTalkLimit: time.Millisecond},
		"from 1s":                 {MinTalkLimit: -1},
	} {
		contains(t, validate([]Spec{{Name: "p", Path: "p", Floor: b}}), cause)
	}
}
