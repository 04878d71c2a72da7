package calls_test

import (
	"encoding"
	"fmt"
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// The cast. Every message goes to the fire group unless it has a peer.
const (
	chief    = iota // may cancel any emergency
	crew            // the defaults
	crew2           // likewise
	trainee         // may not upgrade
	outsider        // in no group
)

var (
	start = time.Unix(1e9, 0)
	site  = dt.New(30, func(users []directory.User, groups []directory.Group) {
		users[chief].MayCancelAnyEmergency, users[trainee].MayUpgradeToEmergency, users[outsider].Groups = true, false, nil
		groups[1].EmergencyCalls = false
	})
)

func id(user int) mc.ServiceID { return dt.Voice(user).ID }

type raw []byte

func (r raw) AppendBinary(b []byte) ([]byte, error) { return append(b, r...), nil }

var voice = raw("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01speech")

// step is one packet, after a wait, and what must come of it. With no message, only time passes.
type step struct {
	wait    time.Duration
	from    int
	peer    *int
	group   mc.GroupID
	message encoding.BinaryAppender
	drop    traffic.Drop
	class   mc.Class
	calls   string // "type talker;" for each call afterwards; not checked if empty
}

func member(user int) *traffic.Member {
	return &traffic.Member{Identity: dt.Voice(user), User: site.User(dt.User(user))}
}

func (s step) inspect(t *testing.T, tracker *calls.Tracker, now time.Time) (mc.Class, traffic.Drop) {
	t.Helper()
	payload, err := s.message.AppendBinary(nil)
	if err != nil {
		t.Fatal(err)
	}
	f, port := traffic.Flow{From: member(s.from), Group: site.Group(dt.Fire)}, uint16(5000)
	if s.peer != nil {
		f.Group, f.To = nil, member(*s.peer)
	} else if s.group != "" {
		f.Group = site.Group(s.group)
	}
	if _, control := s.message.(monp.Message); control {
		port = monp.Port
	}
	return tracker.Inspect(now, f, packet.Packet{Dst: netip.AddrPortFrom(netip.Addr{}, port), Payload: payload})
}

func play(t *testing.T, steps ...step) {
	t.Helper()
	tracker, now := calls.NewTracker(site, func(time.Time) {}), start
	for i, s := range steps {
		now = now.Add(s.wait)
		tracker.Advance(now)
		if s.message != nil {
			if class, drop := s.inspect(t, tracker, now); drop != s.drop || drop == traffic.Pass && class != s.class {
				t.Fatalf("step %d: %v in class %v, want %v in class %v", i, drop, class, s.drop, s.class)
			}
		}
		got := "none"
		for _, c := range tracker.Calls() {
			got = fmt.Sprintf("%v %s;", c.Builtin(), c.Talker)
		}
		if s.calls != "" && got != s.calls {
			t.Fatalf("step %d: the call is %q, want %q", i, got, s.calls)
		}
	}
}

// announce is crew's call, whose type a user changed some seconds after its start.
func announce(callType monp.CallType, changer, changed int) monp.Message {
	return monp.Message{
		Type: monp.GroupAnnouncement, CallID: 7, CallType: callType, Group: dt.Fire, Refresh: 10 * time.Second, SDP: "v=0\r\n",
		Originator: id(crew), Changer: id(changer), Started: start, Changed: start.Add(time.Duration(changed) * time.Second),
	}
}

func cancel(by, at int) monp.Message {
	m := announce(0, by, at)
	m.Type = monp.GroupEmergencyEnd
	return m
}

func with(m monp.Message, edit func(*monp.Message)) monp.Message {
	edit(&m)
	return m
}

var (
	basic     = announce(monp.BasicGroupCall, crew, 0)
	emergency = announce(monp.EmergencyGroupCall, crew, 0)
	upgraded  = announce(monp.EmergencyGroupCall, crew2, 5)
)

func TestAGroupCallIsFollowed(t *testing.T) {
	play(t,
		step{from: crew, message: voice, calls: "none"},
		step{from: crew, message: basic, calls: "routine ;"},
		step{from: crew, message: floor.Message{Type: floor.Granted, User: id(crew)}, calls: "routine sip:unit1@x;"},
		step{from: crew2, message: voice, calls: "routine sip:unit1@x;"},
		step{from: crew, message: floor.Message{Type: floor.Granted, SSRC: 1, UserSSRC: 2, User: id(chief)}, calls: "routine ;"},
		step{from: chief, message: voice, calls: "routine sip:unit0@x;"},
		step{wait: 3 * time.Second, from: chief, message: voice[:12], calls: "routine sip:unit0@x;"},
		step{wait: time.Second, calls: "routine ;"}, // the talker vanished, and a keep-alive did not hide it
		step{from: crew2, message: floor.Message{Type: floor.Taken, User: id(crew2)}, calls: "routine sip:unit2@x;"},
		step{from: crew2, message: floor.Message{Type: floor.Release, User: id(crew2)}, calls: "routine ;"},
		step{wait: 20 * time.Second, from: trainee, message: basic},
		step{wait: 29 * time.Second, calls: "routine ;"},
		step{wait: time.Second, calls: "none"},
	)
}

func TestUpgradeAndCancel(t *testing.T) {
	play(t,
		step{from: crew, message: basic},
		step{from: trainee, message: announce(monp.EmergencyGroupCall, trainee, 5), drop: traffic.UpgradeNotAuthorised},
		step{from: trainee, message: upgraded, drop: traffic.UpgradeNotAuthorised}, // in another's name
		step{from: trainee, message: emergency, drop: traffic.UpgradeNotAuthorised, calls: "routine ;"},
		step{from: crew2, message: upgraded, class: mc.Emergency},
		step{from: trainee, message: upgraded, class: mc.Emergency}, // now it is a repeat
		step{from: trainee, message: voice, class: mc.Emergency},
		step{from: trainee, message: basic, class: mc.Emergency, calls: "emergency sip:unit3@x;"}, // has not heard yet

		step{from: crew, message: cancel(crew, 9), drop: traffic.CancelNotAuthorised},
		step{from: crew, message: cancel(crew2, 9), drop: traffic.FalseSender},
		step{from: crew, message: announce(monp.BasicGroupCall, crew2, 9), drop: traffic.CancelNotAuthorised},
		step{from: chief, message: cancel(chief, 9), class: mc.Emergency},
		step{from: crew, message: upgraded, drop: traffic.Superseded},
		step{from: crew, message: voice},

		step{from: crew2, message: announce(monp.EmergencyGroupCall, crew2, 12), class: mc.Emergency},
		step{from: chief, message: cancel(chief, 9), class: mc.Emergency}, // a late repeat
		step{from: crew, message: voice, class: mc.Emergency},
		step{from: crew2, message: cancel(crew2, 15), class: mc.Emergency},
		step{from: crew, message: voice},
	)
}

func TestAnEmergencyThatNobodyAnnouncesLapses(t *testing.T) {
	play(t,
		step{from: crew2, message: upgraded, class: mc.Emergency}, // the gateway comes in on a running call
		step{wait: 29 * time.Second, from: crew, message: basic, class: mc.Emergency},
		step{wait: time.Second, calls: "routine ;"},
	)
}

func TestARepeatCannotMakeAnEmergencyLapseEarly(t *testing.T) {
	play(t,
		step{from: crew, message: emergency, class: mc.Emergency},
		step{from: trainee, message: with(emergency, func(m *monp.Message) { m.Refresh = time.Second }), class: mc.Emergency},
		step{from: trainee, message: voice, class: mc.Emergency},
		step{wait: 4 * time.Second, from: trainee, message: cancel(trainee, 4), drop: traffic.CancelNotAuthorised},
	)
}

// Each of these puts crew2's name on an emergency that crew raised.
var secondRaises = map[string]monp.Message{
	"an upgrade":   upgraded,
	"another call": with(emergency, func(m *monp.Message) { m.CallID, m.Originator, m.Changer = 6, id(crew2), id(crew2) }),
}

func endOf(call monp.Message, by, at int) monp.Message {
	return with(cancel(by, at), func(m *monp.Message) { m.CallID, m.Originator = call.CallID, call.Originator })
}

func TestRaisingAnEmergencyAgainGivesNoRightToCancelIt(t *testing.T) {
	for _, again := range secondRaises {
		third := with(again, func(m *monp.Message) { m.Changer, m.Changed = id(chief), start.Add(7*time.Second) })
		play(t,
			step{from: crew, message: emergency, class: mc.Emergency},
			step{wait: 100 * time.Millisecond, from: crew2, message: again, class: mc.Emergency},
			step{from: crew2, message: endOf(again, crew2, 9), drop: traffic.CancelNotAuthorised},
			step{from: trainee, message: again, class: mc.Emergency},
			step{from: crew2, message: third, class: mc.Emergency},
			step{from: crew2, message: endOf(again, crew2, 9), drop: traffic.CancelNotAuthorised},
			step{from: crew, message: endOf(again, crew, 9), class: mc.Emergency, calls: "routine ;"},
		)
	}
}

func TestASecondRaiserMayCancelOnceTheFirstHasGivenWay(t *testing.T) {
	for _, again := range secondRaises {
		changed := func(to monp.CallType, by, at int) monp.Message {
			return with(announce(to, by, at), func(m *monp.Message) { m.CallID, m.Originator = again.CallID, again.Originator })
		}
		play(t,
			step{from: crew, message: emergency, class: mc.Emergency},
			step{wait: 5 * time.Second, from: crew2, message: again, class: mc.Emergency},
			step{from: crew, message: again, class: mc.Emergency},
			step{from: crew2, message: changed(monp.BasicGroupCall, chief, 9), drop: traffic.CancelNotAuthorised},
			step{from: crew2, message: endOf(again, crew2, 9), class: mc.Emergency, calls: "routine ;"},

			// Nothing may cross the first raiser's answer.
			step{from: crew2, message: endOf(again, crew2, 99), drop: traffic.Superseded},
			step{from: crew2, message: changed(monp.BasicGroupCall, chief, 99), drop: traffic.Superseded},
			step{from: crew, message: changed(monp.EmergencyGroupCall, crew, 10), class: mc.Emergency},
			step{from: crew2, message: endOf(again, crew2, 99), drop: traffic.CancelNotAuthorised},
			step{wait: time.Second, from: crew, message: endOf(again, crew, 11), class: mc.Emergency},
			step{from: crew, message: endOf(again, crew, 11), calls: "routine ;"},
		)
	}
}

func TestOfTwoRaisesInOneSecondTheHandsetsChoiceMayCancel(t *testing.T) {
	play(t,
		step{from: crew, message: basic},
		step{from: crew, message: announce(monp.EmergencyGroupCall, crew, 5), class: mc.Emergency},
		step{from: crew2, message: upgraded, class: mc.Emergency},
		step{from: crew, message: upgraded, class: mc.Emergency},
		step{from: crew2, message: cancel(crew2, 9), class: mc.Emergency, calls: "routine ;"},
	)
}

// The handsets cannot use the decoy's SDP, so they stay in the call that the gateway no longer follows.
func TestADecoyCallDoesNotUncoverAnEmergency(t *testing.T) {
	decoy := with(secondRaises["another call"], func(m *monp.Message) { m.Refresh = time.Second })
	play(t,
		step{from: crew, message: emergency, class: mc.Emergency},
		step{from: crew2, message: decoy, class: mc.Emergency},
		step{from: crew2, message: announce(monp.BasicGroupCall, crew2, 9), drop: traffic.CancelNotAuthorised},
		step{wait: 4 * time.Second, from: crew2, message: cancel(crew2, 9), drop: traffic.CancelNotAuthorised},
	)
}

func TestABackdatedDowngradeIsACancellationToo(t *testing.T) {
	play(t,
		step{from: crew, message: emergency, class: mc.Emergency},
		step{from: trainee, message: announce(monp.BasicGroupCall, trainee, 0), drop: traffic.CancelNotAuthorised},
		step{from: trainee, message: announce(monp.BasicGroupCall, crew, -1), drop: traffic.CancelNotAuthorised},
	)
}

func TestTwoCallsInOneGroup(t *testing.T) {
	later := with(basic, func(m *monp.Message) { m.CallID, m.Originator, m.Changer = 8, id(crew2), id(crew2) })
	raised := with(emergency, func(m *monp.Message) { m.CallID, m.Originator, m.Changer = 9, id(trainee), id(trainee) })
	probe := monp.Message{Type: monp.GroupProbe, Group: dt.Fire}
	play(t,
		step{from: crew, message: basic},
		step{from: trainee, message: raised, class: mc.Emergency}, // anyone may set one up
		step{from: crew2, message: later, class: mc.Emergency, calls: "emergency ;"},
		step{from: crew2, message: probe, class: mc.Emergency},
		step{wait: 150 * time.Millisecond, from: crew2, message: later, class: mc.Emergency, calls: "routine ;"}, // everyone had left
	)
}

func TestRefusals(t *testing.T) {
	sds := raw(testenv.Hex(t, `15 07 006553f100 01 11111111111111111111111111111111 22222222222222222222222222222222 0007 7369703a614078 78 0003 01 6869`))
	accept := monp.Message{Type: monp.GroupAccept, CallType: monp.BasicGroupCall, Group: dt.Fire, Sender: id(crew2)}
	play(t,
		step{from: crew, message: accept, drop: traffic.FalseSender},
		step{from: crew, message: floor.Message{Type: floor.Request, User: id(chief)}, drop: traffic.FalseSender},
		step{from: crew, message: with(basic, func(m *monp.Message) { m.Originator = id(outsider) }), drop: traffic.FalseSender},
		step{from: crew, group: dt.EMS, message: basic, drop: traffic.WrongTarget},
		step{from: crew, peer: new(crew2), message: basic, drop: traffic.WrongTarget},
		step{from: crew, group: dt.EMS, message: with(emergency, func(m *monp.Message) { m.Group = dt.EMS }), drop: traffic.EmergencyNotPermitted},
		step{from: crew, group: dt.EMS, message: floor.Message{User: id(crew), Indicator: floor.EmergencyCall}, drop: traffic.EmergencyNotPermitted},
		step{from: crew, message: sds, drop: traffic.SDSOnMediaPort},
		step{from: crew, message: raw("\x80\xcc\x00\x03\x00\x00\x00\x01MCPT\xff\xff\xff\xff"), drop: traffic.MalformedControl, calls: "none"},
	)
}

func private(t monp.Type, callType monp.CallType, callee int) monp.Message {
	return monp.Message{Type: t, CallID: 1, CallType: callType, Caller: id(crew), Callee: id(callee), SDP: "v=0\r\n"}
}

func TestAPrivateCallIsFollowed(t *testing.T) {
	setup := private(monp.PrivateSetup, monp.PrivateCall, crew2)
	play(t,
		step{from: crew, peer: new(chief), message: setup, drop: traffic.WrongTarget},
		step{from: crew2, peer: new(crew), message: setup, drop: traffic.FalseSender},
		step{from: crew, peer: new(crew2), message: setup, calls: "routine ;"},
		step{wait: 35 * time.Second, calls: "none"},
		step{from: crew, peer: new(crew2), message: setup},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateAccept, 0, crew2)},
		step{wait: 50 * time.Second, from: crew, peer: new(crew2), message: private(monp.PrivateSetup, monp.EmergencyPrivateCall, crew2), class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: voice, class: mc.Emergency, calls: "emergency sip:unit2@x;"},
		step{from: crew2, peer: new(chief), message: voice},
		step{from: crew, peer: new(crew2), message: private(monp.PrivateEmergencyCancel, 0, crew2), class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: voice},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateRelease, 0, crew2), calls: "none"},
	)
}

func TestPrivateCallsThatCrossAreFollowedAsTheHandsetsChoose(t *testing.T) {
	back := with(private(monp.PrivateSetup, monp.PrivateCall, crew), func(m *monp.Message) { m.CallID, m.Caller = 0, id(crew2) })
	play(t,
		step{from: crew, peer: new(crew2), message: private(monp.PrivateSetup, monp.EmergencyPrivateCall, crew2), class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: back, class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateAccept, 0, crew2), class: mc.Emergency},
		step{from: crew, peer: new(crew2), message: voice, class: mc.Emergency},
		step{wait: 5 * time.Second, from: crew2, peer: new(crew), message: back, class: mc.Emergency, calls: "routine ;"}, // a new call
	)
}

func TestOneUserCannotFillTheTable(t *testing.T) {
	tracker := calls.NewTracker(site, func(time.Time) {})
	for callee := 5; callee < 30; callee++ {
		s := step{from: crew, peer: &callee, message: private(monp.PrivateSetup, monp.PrivateCall, callee)}
		if _, drop := s.inspect(t, tracker, start); drop != traffic.Pass {
			t.Fatal(drop)
		}
	}
	if tracker.Len() != 16 {
		t.Errorf("%d calls are followed", tracker.Len())
	}
}

func TestVoiceGetsTheDecidedClassWithoutAllocating(t *testing.T) {
	tracker := calls.NewTracker(site, func(time.Time) {})
	step{from: crew, message: basic}.inspect(t, tracker, start)
	changes, _ := tracker.Advance(start)
	tracker.SetClass(changes[0].Call, mc.High)

	f, p, class := traffic.Flow{From: member(crew), Group: site.Group(dt.Fire)}, packet.Packet{Payload: voice}, mc.Routine
	if n := testing.AllocsPerRun(100, func() { class, _ = tracker.Inspect(start, f, p) }); n != 0 || class != mc.High {
		t.Errorf("%v allocations, class %v", n, class)
	}

	step{from: crew2, message: upgraded}.inspect(t, tracker, start)
	tracker.SetClass(changes[0].Call, mc.Routine)
	if class, _ = tracker.Inspect(start, f, p); class != mc.Emergency {
		t.Errorf("a decision on the call as it was made the emergency %v", class)
	}
}
