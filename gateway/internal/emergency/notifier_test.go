package emergency_test

import (
	"slices"
	"testing"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/internal/wire/body"
)

const member = 19

func (s *site) presence() *discovery.Presence {
	p := &discovery.Presence{User: s.dir.Owner(dt.Voice(member))}
	p.Identity, p.Groups = dt.Voice(member), append(p.Groups, s.dir.Group(dt.Fire))
	return p
}

// next waits for the next notice, and returns it with the wait.
func (s *site) next(n *emergency.Notifier) (emergency.Notice, time.Duration) {
	s.t.Helper()
	wait := max(n.Deadline().Sub(s.now), 0)
	s.now = s.now.Add(wait)
	notice, ok := n.Next(s.now)
	if !ok {
		s.t.Fatal("no notice is due")
	}
	return notice, wait
}

func TestAMemberIsToldUntilTheyAnswer(t *testing.T) {
	s := newSite(t)
	n := emergency.NewNotifier(s.Table)
	s.serve(1, raise("a"))
	n.Tell(s.now, dt.Voice(member).ID, dt.User(member), key(1))
	first, wait := s.next(n)
	if wait != 0 || first.Repeat || first.To != dt.User(member) {
		t.Errorf("%+v came after %v", first, wait)
	}
	for start := s.now; s.now.Sub(start) < time.Hour; {
		early := s.now.Sub(start) <= 5*time.Second
		if notice, wait := s.next(n); !notice.Repeat || wait != map[bool]time.Duration{true: 200, false: 500}[early]*time.Millisecond {
			t.Fatalf("at %v, %+v came after %v", s.now.Sub(start), notice, wait)
		}
	}

	s.serve(1, cancel(1, "a"))
	n.Tell(s.now, dt.Voice(member).ID, dt.User(member), key(1))
	n.Delivered(s.now, first) // which is out of date
	last, _ := s.next(n)
	if last.Repeat || last.Body.Emergencies[0].Status != body.Cleared {
		t.Errorf("after the cancellation: %+v", last)
	}
	if n.Delivered(s.now, last); !n.Deadline().IsZero() {
		t.Error("a member who has answered is told again")
	}
}

func TestAnArrivalIsToldTheWholeSetInDatagrams(t *testing.T) {
	for showsAny, cleared := range map[bool]int{false: 0, true: 2} {
		s := newSite(t)
		n := emergency.NewNotifier(s.Table)
		for user := 5; user < member; user++ {
			q := raise("0123456789abcdef")
			q.Location = &body.Position{Lat: -48.123456789012345, Lon: -120.12345678901234}
			if s.serve(user, q); user < 7 {
				s.serve(user, cancel(user, q.Press))
			}
		}
		s.serve(1, body.EmergencyRequest{Action: body.Raise, Press: "a", EmergencyTarget: body.EmergencyTarget{Peer: dt.Voice(2).ID}}) // not theirs

		n.Greet(s.now, s.presence(), showsAny)
		var told []body.Status
		for !n.Deadline().IsZero() {
			notice, wait := s.next(n)
			if size := len(body.Marshal(&notice.Body)); size > 900 || wait > 0 {
				t.Errorf("a body of %d bytes came after %v", size, wait)
			}
			for _, e := range notice.Body.Emergencies {
				told = append(told, e.Status)
			}
			n.Delivered(s.now, notice)
		}
		if want := append(slices.Repeat([]body.Status{body.Open}, 12), slices.Repeat([]body.Status{body.Cleared}, cleared)...); !slices.Equal(told, want) {
			t.Errorf("told %v, want %v", told, want)
		}
	}
}

func TestAnAnswerFromTheLastHandsetDoesNotCountForTheNext(t *testing.T) {
	s := newSite(t)
	n := emergency.NewNotifier(s.Table)
	s.serve(1, raise("a"))
	n.Greet(s.now, s.presence(), false)
	old, _ := s.next(n)
	n.Greet(s.now, s.presence(), false)
	n.Delivered(s.now, old)
	if notice, _ := s.next(n); len(notice.Body.Emergencies) != 1 {
		t.Errorf("the next handset is told %+v", notice)
	}
	if n.Leave(dt.Voice(member).ID); !n.Deadline().IsZero() {
		t.Error("a member who has left is told again")
	}
}
