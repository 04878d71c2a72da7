package calls_test

import (
	"cmp"
	"encoding"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/emergency"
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
	police          // of another agency
)

var (
	start = time.Unix(1e9, 0)
	site  = dt.New(30, func(users []directory.User, groups []directory.Group) {
		users[chief].MayCancelAnyEmergency, users[trainee].MayUpgradeToEmergency, users[outsider].Groups = true, false, nil
		users[police].Agency, groups[1].EmergencyCalls = "police", false
	})
)

func id(user int) mc.ServiceID { return dt.Voice(user).ID }

type raw []byte

func (r raw) AppendBinary(b []byte) ([]byte, error) { return append(b, r...), nil }

var voice = raw("\x80\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00\x01speech")

// step is one packet, after a wait, and what must come of it. With no message, only time passes.
type step struct {
	wait     time.Duration
	from     int
	peer     *int
	group    mc.GroupID
	message  encoding.BinaryAppender
	drop     traffic.Drop
	class    mc.Class
	open     string // who has a record afterwards, or "nobody"; not checked if empty
	told     string // the gateway's own messages; after a drop, not checked if empty
	extended bool
	do       func(*rig)
	calls    string // "type talker;" for each call afterwards; not checked if empty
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
	if f.From.Extended = s.extended; s.peer != nil {
		f.Group, f.To = nil, member(*s.peer)
	} else if s.group != "" {
		f.Group = site.Group(s.group)
	}
	if _, control := s.message.(monp.Message); control {
		port = monp.Port
	}
	return tracker.Inspect(now, f, packet.Packet{Dst: netip.AddrPortFrom(netip.Addr{}, port), Payload: payload})
}

// rig is a tracker with its records, joined as the site joins them.
type rig struct {
	*calls.Tracker
	now  time.Time
	told []string
}

func newRig() *rig {
	r := &rig{now: start}
	r.Tracker = calls.NewTracker(site, calls.Options{
		Emergencies: emergency.NewTable(func(time.Time) {}), Gateway: "sip:iops@x", Wake: func(time.Time) {},
		Correct: func(_ traffic.Flow, m monp.Message) { r.tell("sender", m) },
	})
	return r
}

func (r *rig) tell(whom string, m monp.Message) {
	r.told = append(r.told, fmt.Sprintf("%s: %d by %s at %d", whom, m.Type, m.Changer, m.Changed.Sub(start)/time.Second))
}

func play(t *testing.T, steps ...step) {
	t.Helper()
	r := newRig()
	for i, s := range steps {
		r.now, r.told = r.now.Add(s.wait), nil
		if r.Advance(r.now); s.do != nil {
			s.do(r)
		}
		if s.message != nil {
			if class, drop := s.inspect(t, r.Tracker, r.now); drop != s.drop || drop == traffic.Pass && class != s.class {
				t.Fatalf("step %d: %v in class %v, want %v in class %v", i, drop, class, s.drop, s.class)
			}
		}
		for _, c := range r.Emergencies.Changes() {
			if m, needed := r.Reconcile(r.now, c.New); needed {
				r.tell("group", m)
			}
		}
		call, open := "none", ""
		for _, c := range r.Calls() {
			call = fmt.Sprintf("%v %s;", c.Builtin(), c.Talker)
		}
		for _, record := range r.Emergencies.Records() {
			if record.Open() {
				open += " " + string(record.User)
			}
		}
		open = cmp.Or(strings.Join(slices.Sorted(strings.FieldsSeq(open)), " "), "nobody")
		if told := strings.Join(r.told, "; "); call != cmp.Or(s.calls, call) || open != cmp.Or(s.open, open) || told != s.told && (s.told != "" || s.drop == traffic.Pass) {
			t.Fatalf("step %d: the call is %q, open are %q, and told is %q; want %q, %q and %q", i, call, open, told, s.calls, s.open, s.told)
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
	basic    = announce(monp.BasicGroupCall, crew, 0)
	raised   = announce(monp.EmergencyGroupCall, crew, 0)
	upgraded = announce(monp.EmergencyGroupCall, crew2, 5)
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

func TestRefusals(t *testing.T) {
	sds := raw(testenv.Hex(t, `15 07 006553f100 01 11111111111111111111111111111111 22222222222222222222222222222222 0007 7369703a614078 78 0003 01 6869`))
	accept := monp.Message{Type: monp.GroupAccept, CallType: monp.BasicGroupCall, Group: dt.Fire, Sender: id(crew2)}
	play(t,
		step{from: crew, message: accept, drop: traffic.FalseSender},
		step{from: crew, message: floor.Message{Type: floor.Request, User: id(chief)}, drop: traffic.FalseSender},
		step{from: crew, message: with(basic, func(m *monp.Message) { m.Originator = id(outsider) }), drop: traffic.FalseSender},
		step{from: crew, group: dt.EMS, message: basic, drop: traffic.WrongTarget},
		step{from: crew, peer: new(crew2), message: basic, drop: traffic.WrongTarget},
		step{from: crew, group: dt.EMS, message: with(raised, func(m *monp.Message) { m.Group = dt.EMS }), drop: traffic.EmergencyNotPermitted},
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
		step{from: crew2, peer: new(crew), message: voice, open: "nobody"},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateRelease, 0, crew2), calls: "none"},
	)
}

func TestAResumedPrivateCallEndsLikeAnyOther(t *testing.T) {
	resume := func(r *rig) {
		r.Resume(r.now, calls.Call{Key: calls.Key{A: id(crew), B: id(crew2)}, ID: 1, Originator: id(crew)})
	}
	play(t,
		step{do: resume, calls: "routine ;"},
		step{wait: 59 * time.Second, calls: "routine ;"},
		step{wait: time.Second, calls: "none"},
		step{do: resume, from: crew2, peer: new(crew), message: voice, calls: "routine sip:unit2@x;"},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateRelease, 0, crew2), calls: "none"},
		step{from: crew, peer: new(crew2), message: private(monp.PrivateSetup, monp.EmergencyPrivateCall, crew2), class: mc.Emergency},
		step{do: resume, calls: "emergency ;"},
	)
}

func TestPrivateCallsThatCrossAreFollowedAsTheHandsetsChoose(t *testing.T) {
	back := with(private(monp.PrivateSetup, monp.PrivateCall, crew), func(m *monp.Message) { m.CallID, m.Caller = 0, id(crew2) })
	play(t,
		step{from: crew, peer: new(crew2), message: private(monp.PrivateSetup, monp.EmergencyPrivateCall, crew2), class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: back, class: mc.Emergency},
		step{from: crew2, peer: new(crew), message: private(monp.PrivateAccept, 0, crew2), class: mc.Emergency},
		step{from: crew, peer: new(crew2), message: voice, class: mc.Emergency},
		step{wait: 5 * time.Second, from: crew2, peer: new(crew), message: back, class: mc.Emergency, calls: "emergency ;"}, // a new call, in the same emergency
	)
}

func TestOneUserCannotFillTheTable(t *testing.T) {
	tracker := newRig().Tracker
	for callee := 6; callee < 30; callee++ {
		s := step{from: crew, peer: &callee, message: private(monp.PrivateSetup, monp.PrivateCall, callee)}
		if _, drop := s.inspect(t, tracker, start); drop != traffic.Pass {
			t.Fatal(drop)
		}
	}
	if tracker.Len() != 16 {
		t.Errorf("%d calls are followed", tracker.Len())
	}
}
