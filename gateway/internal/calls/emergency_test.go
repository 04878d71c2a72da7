package calls_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// What the gateway tells, in the form of step.told.
func toldEnd(whom string, at int) string { return fmt.Sprintf("%s: 4 by sip:iops@x at %d", whom, at) }

func toldRaised(whom string, by, at int) string {
	return fmt.Sprintf("%s: 2 by %s at %d", whom, id(by), at)
}

func operatorClears(user int) func(*rig) {
	return func(r *rig) { r.Emergencies.Clear(r.now, dt.User(user), "dispatch", "found") }
}

func raisesBySIP(user int) func(*rig) {
	return func(r *rig) {
		q := &body.EmergencyRequest{ID: id(user), Action: body.Raise, EmergencyTarget: body.EmergencyTarget{Group: dt.Fire}, Press: body.Press(r.now.String())}
		_, _ = r.Emergencies.Serve(r.now, site, dt.User(user), q)
	}
}

var probe = monp.Message{Type: monp.GroupProbe, Group: dt.Fire}

func TestUpgradeAndCancel(t *testing.T) {
	play(t,
		step{from: crew, message: basic},
		step{from: trainee, message: announce(monp.EmergencyGroupCall, trainee, 5), drop: traffic.UpgradeNotAuthorised, told: toldEnd("sender", 6)},
		step{from: trainee, message: upgraded, drop: traffic.FalseSender, calls: "routine ;", open: "nobody"},
		step{from: crew2, message: upgraded, class: mc.Emergency, open: "unit2"},
		step{from: trainee, message: upgraded, class: mc.Emergency, open: "unit2"}, // now it is a repeat
		step{from: trainee, message: voice, class: mc.Emergency},
		step{from: trainee, message: basic, drop: traffic.Superseded, told: toldRaised("sender", crew2, 1)}, // has not heard yet

		step{from: crew, message: cancel(crew, 9), drop: traffic.CancelNotAuthorised, told: toldRaised("sender", crew2, 10)},
		step{from: crew, message: cancel(crew2, 9), drop: traffic.FalseSender},
		step{from: crew, message: announce(monp.BasicGroupCall, crew2, 9), drop: traffic.CancelNotAuthorised, open: "unit2"},
		step{from: chief, message: cancel(chief, 9), class: mc.Emergency, open: "nobody"},
		step{from: crew, message: upgraded, drop: traffic.Superseded},
		step{from: crew2, message: upgraded, drop: traffic.Superseded, told: toldEnd("sender", 6), open: "nobody"},
		step{from: crew, message: voice},

		step{from: crew2, message: announce(monp.EmergencyGroupCall, crew2, 12), class: mc.Emergency},
		step{from: chief, message: cancel(chief, 9), drop: traffic.Superseded, open: "unit2"}, // a late repeat
		step{from: crew2, message: cancel(crew2, 9), drop: traffic.Superseded, open: "unit2"},
		step{from: crew2, message: cancel(crew2, 15), class: mc.Emergency, open: "nobody"},
		step{from: crew, message: voice},
	)
}

func TestAnEmergencyOutlastsItsCall(t *testing.T) {
	later := with(basic, func(m *monp.Message) { m.CallID, m.Originator, m.Changer = 8, id(crew2), id(crew2) })
	play(t,
		step{from: crew, message: raised, class: mc.Emergency},
		step{from: crew2, message: probe, class: mc.Emergency},
		step{wait: 150 * time.Millisecond, from: crew2, message: later, drop: traffic.Superseded, told: toldRaised("sender", crew, 1)},
		step{wait: time.Hour, from: crew2, message: voice, class: mc.Emergency, calls: "none", open: "unit1"},
		step{from: crew2, message: cancel(crew2, 9), drop: traffic.CancelNotAuthorised},
		step{from: crew, message: cancel(crew, 9), class: mc.Emergency, open: "nobody"},
	)
}

func TestEachRaiserEndsOnlyTheirOwn(t *testing.T) {
	play(t,
		step{from: crew, message: raised, class: mc.Emergency},
		step{from: chief, message: announce(monp.EmergencyGroupCall, chief, 5), class: mc.Emergency, open: "unit0 unit1"},
		step{from: chief, message: cancel(chief, 9), drop: traffic.Superseded, open: "unit1", told: toldRaised("sender", crew, 10) + "; " + toldRaised("group", crew, 6)},
		step{from: chief, message: cancel(chief, 9), drop: traffic.Superseded, open: "unit1"},             // its repeat
		step{from: trainee, message: announce(monp.EmergencyGroupCall, trainee, 11), class: mc.Emergency}, // to join in is no upgrade
		step{from: chief, message: cancel(chief, 12), class: mc.Emergency, open: "nobody", calls: "routine ;"},
	)
}

func TestADecoyCallDoesNotUncoverAnEmergency(t *testing.T) {
	decoy := with(raised, func(m *monp.Message) {
		m.CallID, m.Originator, m.Changer, m.Refresh = 6, id(crew2), id(crew2), time.Second
	})
	play(t,
		step{from: crew, message: raised, class: mc.Emergency},
		step{from: crew2, message: decoy, class: mc.Emergency},
		step{from: crew2, message: announce(monp.BasicGroupCall, crew2, 9), drop: traffic.CancelNotAuthorised},
		step{from: trainee, message: announce(monp.BasicGroupCall, crew, -1), drop: traffic.CancelNotAuthorised}, // backdated
		step{wait: 4 * time.Second, from: crew2, message: cancel(crew2, 9), drop: traffic.Superseded, open: "unit1"},
		step{from: crew2, message: cancel(crew2, 99), drop: traffic.CancelNotAuthorised, open: "unit1"},
	)
}

func TestHandsetsAreToldWhatTheRecordsSay(t *testing.T) {
	play(t,
		step{from: crew, message: basic},
		step{do: raisesBySIP(crew2), calls: "emergency ;", told: toldRaised("group", crew2, 1)},
		step{do: raisesBySIP(chief), open: "unit0 unit2"},
		step{do: operatorClears(crew2), calls: "emergency ;", told: toldRaised("group", chief, 2)},
		step{do: operatorClears(chief), calls: "routine ;", told: toldEnd("group", 3)},
	)
}

func TestAnAlertNeedsNoCall(t *testing.T) {
	alert := monp.Message{Type: monp.GroupAlert, Group: dt.Fire, Originator: id(trainee), Location: testenv.Hex(t, "457cc2 01a1b3")}
	alertCancel := func(by int) monp.Message {
		return monp.Message{Type: monp.GroupAlertCancel, Group: dt.Fire, Originator: id(trainee), Sender: id(by)}
	}
	play(t,
		step{from: crew, message: alert, drop: traffic.FalseSender},
		step{from: trainee, message: alert, class: mc.Emergency, open: "unit3", calls: "none"},
		step{do: func(r *rig) {
			if at := r.Emergencies.Records()[0].Location; at == nil || math.Abs(at.Lat-48.8584)+math.Abs(at.Lon-2.2945) > 0.001 {
				t.Errorf("the location is %v", at)
			}
		}},
		step{from: crew, message: alertCancel(crew), drop: traffic.CancelNotAuthorised},
		step{from: trainee, message: alertCancel(trainee), class: mc.Emergency, open: "nobody"},
	)
}

func TestAnExtendedHandsetsPacketsRaiseButNeverEndOrBringBack(t *testing.T) {
	play(t,
		step{from: crew, extended: true, message: raised, class: mc.Emergency, open: "unit1"},
		step{from: crew, extended: true, message: cancel(crew, 9), drop: traffic.Superseded, open: "unit1"},
		step{do: operatorClears(crew), told: toldEnd("group", 1)},
		step{wait: time.Hour, from: crew, extended: true, message: announce(monp.EmergencyGroupCall, crew, 20), drop: traffic.Superseded, open: "nobody"},
	)
}

func TestAPrivateEmergencyLastsUntilItsOwnerSaysOtherwise(t *testing.T) {
	ask := func(t monp.Type) monp.Message { return private(t, monp.EmergencyPrivateCall, crew2) }
	play(t,
		step{from: crew, peer: new(crew), message: private(monp.PrivateSetup, monp.EmergencyPrivateCall, crew), drop: traffic.WrongTarget, open: "nobody"},
		step{from: crew, peer: new(crew2), message: ask(monp.PrivateSetup), class: mc.Emergency, open: "unit1"},
		step{from: crew2, peer: new(crew), message: ask(monp.PrivateAccept), class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: ask(monp.PrivateEmergencyCancel), drop: traffic.CancelNotAuthorised},
		step{from: crew2, peer: new(crew), message: ask(monp.PrivateReject), class: mc.Emergency, calls: "emergency ;"},
		step{from: crew2, peer: new(crew), message: ask(monp.PrivateRelease), class: mc.Emergency, calls: "none", open: "unit1"},
		step{from: crew, peer: new(crew2), message: ask(monp.PrivateEmergencyCancel), class: mc.Emergency, open: "nobody"},
	)
}

func TestImminentPerilEndsWithItsCall(t *testing.T) {
	peril := announce(monp.ImminentPerilGroupCall, crew2, 5)
	end := func(by int) monp.Message {
		return with(cancel(by, 9), func(m *monp.Message) { m.Type = monp.GroupImminentPerilEnd })
	}
	play(t,
		step{from: crew, message: basic},
		step{from: crew, message: peril, drop: traffic.FalseSender},
		step{from: trainee, message: announce(monp.ImminentPerilGroupCall, trainee, 5), drop: traffic.UpgradeNotAuthorised},
		step{from: crew2, message: peril, class: mc.High, open: "nobody"},
		step{from: crew, message: peril, class: mc.High},
		step{from: crew, message: end(crew), drop: traffic.CancelNotAuthorised},
		step{from: crew, message: announce(monp.BasicGroupCall, crew, 9), drop: traffic.CancelNotAuthorised},
		step{from: crew2, message: end(crew2), class: mc.High, calls: "routine ;"},
	)
}

func TestAFloorMessageClaimsNoMoreThanItsSenderHas(t *testing.T) {
	claim := func(kind floor.Type, user int, priority uint8, indicator floor.Indicator) floor.Message {
		return floor.Message{Type: kind, User: id(user), Priority: priority, Indicator: indicator}
	}
	handover := func(to int, priority uint8) floor.Message {
		return floor.Message{Type: floor.Granted, SSRC: 1, UserSSRC: 2, User: id(to), Priority: priority}
	}
	deny := floor.Message{Type: floor.Deny, User: id(crew), Cause: floor.AnotherHasPermission}
	play(t,
		step{from: crew, message: basic, do: func(r *rig) { r.SetFloorPriority(id(chief), 10) }},
		step{from: chief, message: claim(floor.Request, chief, 10, floor.NormalCall)},
		step{from: chief, message: claim(floor.Request, chief, 11, floor.NormalCall), drop: traffic.PriorityNotHeld},
		step{from: crew2, message: claim(floor.Request, crew2, 0, floor.EmergencyCall), drop: traffic.PriorityNotHeld},
		step{from: crew2, message: claim(floor.Granted, crew2, 0, floor.ImminentPerilCall), drop: traffic.PriorityNotHeld},
		step{from: crew2, message: handover(chief, 10)},
		step{from: crew2, message: handover(trainee, 10), drop: traffic.PriorityNotHeld},
		step{from: crew2, message: deny},

		step{from: crew, message: announce(monp.EmergencyGroupCall, crew, 5), class: mc.Emergency},
		step{from: crew, message: claim(floor.Granted, crew, 255, floor.EmergencyCall), class: mc.Emergency},
		step{from: crew2, message: claim(floor.Granted, crew2, 255, floor.EmergencyCall), drop: traffic.PriorityNotHeld, calls: "emergency sip:unit1@x;"},
		step{from: crew2, message: claim(floor.Request, crew2, 0, floor.EmergencyCall), class: mc.Emergency},
		step{from: crew2, message: deny, drop: traffic.PriorityNotHeld},
		step{from: crew2, message: handover(crew, 255), class: mc.Emergency},
	)
}

func decide(t *testing.T, user int, class mc.Class, wantShared mc.Class) func(*rig) {
	return func(r *rig) {
		c := r.Decide(r.Calls()[0], calls.Decision{User: id(user), Agency: site.User(dt.User(user)).Agency, Class: class, Plugin: "rules"}, false)
		if lowered := c.Type.Emergency() && class < mc.Emergency; c.Class != wantShared || (c.LoweredBy == "rules") != lowered {
			t.Errorf("after %v for user %d, the call has class %v and is lowered by %q", class, user, c.Class, c.LoweredBy)
		}
	}
}

func TestADecisionIsAboutItsOwnUser(t *testing.T) {
	play(t,
		step{from: crew, message: basic},
		step{do: decide(t, crew, mc.High, mc.High), from: crew2, message: voice, class: mc.High},
		step{from: police, message: voice},

		step{from: crew2, message: upgraded, class: mc.Emergency},
		step{do: decide(t, police, mc.Routine, mc.Emergency), from: police, message: voice},
		step{from: crew2, message: voice, class: mc.Emergency},
		step{do: decide(t, crew, mc.Routine, mc.Emergency), from: crew2, message: voice, class: mc.Emergency},
		step{do: decide(t, crew2, mc.High, mc.High), from: crew2, message: voice, class: mc.High, open: "unit2"},
		step{from: police, message: voice, class: mc.Emergency},
	)
}

func TestVoiceGetsTheDecidedClassWithoutAllocating(t *testing.T) {
	r := newRig()
	step{from: crew, message: basic}.inspect(t, r.Tracker, start)
	changes, _ := r.Advance(start)
	r.Decide(changes[0].Call, calls.Decision{User: id(crew), Class: mc.High}, false)

	f, p, class := traffic.Flow{From: member(crew), Group: site.Group(dt.Fire)}, packet.Packet{Payload: voice}, mc.Routine
	if n := testing.AllocsPerRun(100, func() { class, _ = r.Inspect(start, f, p) }); n != 0 || class != mc.High {
		t.Errorf("%v allocations, class %v", n, class)
	}

	step{from: crew2, message: upgraded}.inspect(t, r.Tracker, start)
	r.Decide(changes[0].Call, calls.Decision{User: id(crew), Class: mc.Routine}, false)
	if n := testing.AllocsPerRun(100, func() { class, _ = r.Inspect(start, f, p) }); n != 0 || class != mc.Emergency {
		t.Errorf("%v allocations; a decision on the call as it was made the emergency %v", n, class)
	}
}
