package emergency_test

import (
	"errors"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// The users with other rights than the rest.
const (
	chief    = 0 // may cancel any emergency
	trainee  = 3 // may not upgrade
	outsider = 4 // is not authorised for IOPS
)

var fire = body.EmergencyTarget{Group: dt.Fire}

type site struct {
	*emergency.Table
	t   *testing.T
	now time.Time
	dir *directory.Directory
}

func newSite(t *testing.T) *site {
	return &site{emergency.NewTable(func(time.Time) {}), t, time.Unix(1e9, 0), dt.New(20, func(users []directory.User, groups []directory.Group) {
		users[chief].MayCancelAnyEmergency, users[trainee].MayUpgradeToEmergency, users[outsider].MayUseIOPS = true, false, false
		groups[1].EmergencyCalls = false
	})}
}

func (s *site) serve(user int, q body.EmergencyRequest) *body.EmergencyResponse {
	s.t.Helper()
	if q.ID == "" {
		q.ID = dt.Voice(user).ID
	}
	r, err := s.Serve(s.now, s.dir, dt.User(user), &q)
	if err != nil {
		s.t.Fatal(err)
	}
	return r
}

func raise(press body.Press) body.EmergencyRequest {
	return body.EmergencyRequest{Action: body.Raise, EmergencyTarget: fire, Press: press}
}

func cancel(owner int, press body.Press) body.EmergencyRequest {
	return body.EmergencyRequest{Action: body.Cancel, EmergencyTarget: fire, Press: press, User: dt.Voice(owner).ID}
}

func key(user int) emergency.Key { return emergency.Key{Owner: dt.Voice(user).ID, Group: dt.Fire} }

// open checks who has an emergency in the fire group.
func (s *site) open(when string, users ...int) {
	s.t.Helper()
	var want []mc.ServiceID
	for _, user := range users {
		want = append(want, dt.Voice(user).ID)
	}
	if got := s.Raisers(emergency.Place{Group: dt.Fire}); !slices.Equal(got, want) {
		s.t.Errorf("%s: the raisers are %v, want %v", when, got, want)
	}
}

// alarms returns how often the dispatcher's alarm has sounded since the last call.
func (s *site) alarms() (n int) {
	for _, c := range s.Changes() {
		if c.Raised() {
			n++
		}
	}
	return n
}

func (s *site) flow(user int, extended bool) traffic.Flow {
	id := dt.Voice(user)
	return traffic.Flow{From: &traffic.Member{Identity: id, User: s.dir.Owner(id), Extended: extended}, Group: s.dir.Group(dt.Fire)}
}

func TestRequestsMayRepeatAndOvertakeEachOther(t *testing.T) {
	for name, c := range map[string]struct {
		requests []body.EmergencyRequest
		open     []int
		alarms   int
	}{
		"a repeat":                            {[]body.EmergencyRequest{raise("a"), raise("a")}, []int{1}, 1},
		"a second press":                      {[]body.EmergencyRequest{raise("a"), raise("b"), raise("a"), raise("b")}, []int{1}, 2},
		"a repeat after the cancellation":     {[]body.EmergencyRequest{raise("a"), cancel(1, "a"), raise("a")}, nil, 1},
		"a cancellation before its press":     {[]body.EmergencyRequest{cancel(1, "a"), raise("a")}, nil, 0},
		"a late cancellation of the last one": {[]body.EmergencyRequest{raise("a"), cancel(1, "a"), raise("b"), cancel(1, "a")}, []int{1}, 2},
		"a cancellation before the second":    {[]body.EmergencyRequest{raise("a"), cancel(1, "b"), raise("b"), raise("a")}, nil, 1},
		"a cancellation that names no press":  {[]body.EmergencyRequest{raise("a"), cancel(1, "")}, nil, 1},
	} {
		s := newSite(t)
		for _, q := range c.requests {
			if r := s.serve(1, q); r.Status != body.Success {
				t.Errorf("%s: %+v", name, r)
			}
		}
		if s.open(name, c.open...); s.alarms() != c.alarms {
			t.Errorf("%s: the alarm did not sound %d times", name, c.alarms)
		}
	}
}

func TestRefusals(t *testing.T) {
	edit := func(change func(*body.EmergencyRequest)) body.EmergencyRequest {
		q := raise("a")
		change(&q)
		return q
	}
	for _, c := range []struct {
		user int
		q    body.EmergencyRequest
		want error
	}{
		{1, edit(func(q *body.EmergencyRequest) { q.ID = dt.Voice(2).ID }), emergency.ErrNotYours},
		{outsider, raise("a"), emergency.ErrNotAuthorised},
		{1, edit(func(q *body.EmergencyRequest) { q.Group = dt.Text }), emergency.ErrNotAMember},
		{1, edit(func(q *body.EmergencyRequest) { q.Group = "sip:other@x" }), emergency.ErrNotAMember},
		{1, edit(func(q *body.EmergencyRequest) { q.Group = dt.EMS }), emergency.ErrNotPermitted},
		{1, edit(func(q *body.EmergencyRequest) { q.Group, q.Peer = "", "sip:nobody@x" }), emergency.ErrUnknownPeer},
		{1, edit(func(q *body.EmergencyRequest) { q.Group, q.Peer = "", dt.Voice(1).ID }), emergency.ErrUnknownPeer},
		{trainee, edit(func(q *body.EmergencyRequest) { q.Upgrade = true }), emergency.ErrNoUpgrade},
		{1, cancel(2, ""), emergency.ErrNoCancel},
	} {
		s := newSite(t)
		if r := s.serve(c.user, c.q); r.Status != body.Failure || r.Reason != c.want.Error() || s.Records() != nil {
			t.Errorf("%+v: %+v, want %v", c.q, r, c.want)
		}
	}
}

func TestWhoMayEndAnEmergency(t *testing.T) {
	s := newSite(t)
	for _, user := range []int{1, 2, trainee} {
		q := raise("a")
		q.Upgrade = true // to join an emergency is no upgrade
		s.serve(user, q)
	}
	s.serve(2, cancel(1, "a"))
	if err := s.End(s.now, key(trainee), s.flow(2, false).From); !errors.Is(err, emergency.ErrNoCancel) {
		t.Errorf("another's packet: %v", err)
	}
	s.open("after another's cancellations", 1, 2, trainee)

	s.serve(1, raise("b"))
	s.serve(chief, cancel(1, "a"))
	s.open("after the chief's cancellation of an earlier press", 1, 2, trainee)
	s.serve(chief, cancel(1, "lost"))
	s.open("after the chief's cancellation of a press that the gateway has forgotten", 1, 2, trainee)
	if r := s.serve(chief, cancel(1, "b")); r.Emergency.By != "unit0" || r.Emergency.Reason != "cancelled by an authorised user" {
		t.Errorf("the chief's cancellation: %+v", r.Emergency)
	}
	if err := s.End(s.now, key(2), s.flow(2, false).From); err != nil {
		t.Errorf("their own packet: %v", err)
	}
	s.open("after two cancellations", trainee)

	if s.Clear(s.now, dt.User(2), "desk", "found") != 0 || s.Clear(s.now, dt.User(trainee), "desk", "found") != 1 || s.Has(dt.User(trainee)) {
		t.Error("the operator did not clear just the open one")
	}
	if state := s.serve(trainee, raise("a")).Emergency; state.Status != body.Cleared || state.By != "desk" || state.Reason != "found" {
		t.Errorf("its owner is told %+v", state)
	}
}

func TestASecondPressUndoesTheAcknowledgement(t *testing.T) {
	s := newSite(t)
	s.serve(1, raise("a"))
	s.Acknowledge(s.now, dt.User(1), "desk")
	s.now = s.now.Add(time.Minute)
	if state := s.serve(1, raise("a")).Emergency; state.Status != body.Acknowledged || state.By != "desk" {
		t.Errorf("after a repeat: %+v", state)
	}
	if state := s.serve(1, raise("b")).Emergency; state.Status != body.Open || state.Age != 60 || state.Number != 2 {
		t.Errorf("after a press: %+v", state)
	}
}

func TestAPacketAndARequestAreOnePress(t *testing.T) {
	s := newSite(t)
	if err := s.Overhear(s.now, s.dir, emergency.Packet{Flow: s.flow(1, true)}); err != nil {
		t.Fatal(err)
	}
	alias := s.Record(key(1)).State(s.now).Press
	s.Acknowledge(s.now, dt.User(1), "desk")
	if state := s.serve(1, raise("a")).Emergency; state.Status != body.Acknowledged || s.alarms() != 1 {
		t.Errorf("the request made %+v", state)
	}
	s.serve(chief, cancel(1, alias))
	s.open("after a cancellation under the first name")
}

func TestARequestDoesNotUndoTheCancellationOfItsPacket(t *testing.T) {
	// A request that comes much later may be of another press, and must not be lost.
	for delay, want := range map[time.Duration]body.Status{time.Second: body.Cleared, 2 * time.Second: body.Open} {
		s := newSite(t)
		if err := s.Overhear(s.now, s.dir, emergency.Packet{Flow: s.flow(1, true)}); err != nil {
			t.Fatal(err)
		}
		s.serve(chief, cancel(1, ""))
		for range 2 {
			s.now = s.now.Add(delay)
			if state := s.serve(1, raise("a")).Emergency; state.Status != want {
				t.Errorf("after %v: %+v", delay, state)
			}
		}
		s.serve(1, raise("b"))
		s.open("after another press", 1)
	}
}

func TestRecordsComeBackInOrder(t *testing.T) {
	before, after := newSite(t), newSite(t)
	for _, user := range []int{5, 1, 2} {
		before.serve(user, raise("a"))
	}
	last := before.serve(1, cancel(1, "a"))
	records := before.Records()
	slices.Reverse(records)
	after.Restore(records)
	after.serve(1, raise("a"))
	after.open("after a restart, and a late repeat", 5, 2)
	if r := after.serve(6, raise("a")); r.Emergency.Version <= last.Emergency.Version || r.Run == last.Run {
		t.Errorf("%+v follows %+v", r, last)
	}
}

func TestOneUserCannotFillTheTable(t *testing.T) {
	s := newSite(t)
	for peer := 2; peer <= 10; peer++ {
		r := s.serve(1, body.EmergencyRequest{Action: body.Raise, Press: "a", EmergencyTarget: body.EmergencyTarget{Peer: dt.Voice(peer).ID}})
		if refused := r.Reason == emergency.ErrTooMany.Error(); refused != (peer == 10) {
			t.Errorf("private emergency %d: %+v", peer-1, r)
		}
	}
	for n := range 21 {
		s.serve(1, raise(body.Press(fmt.Sprint(n))))
	}
	q := raise("one too many")
	q.ID = dt.Voice(1).ID
	if _, err := s.Serve(s.now, s.dir, dt.User(1), &q); !errors.Is(err, emergency.ErrTooOften) {
		t.Errorf("the 21st change at once: %v", err)
	}
	s.now = s.now.Add(500 * time.Millisecond)
	s.serve(1, cancel(1, ""))
	s.serve(1, raise("in earnest"))
	s.open("with no allowance left", 1)
}
