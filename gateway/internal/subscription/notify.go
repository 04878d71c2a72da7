package subscription

import (
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// quietTime follows each notification, unless the watcher is in priority state. It bounds how many a
// watcher gets while a crowd arrives.
const quietTime = 250 * time.Millisecond

// A watcher who misses a notification gets as long to come back as one who is silent gets to answer.
const (
	missedWait     = 500 * time.Millisecond
	missedPatience = 32 * time.Second
)

// EntrySize is the most that an entry takes of a notification's room, beside its ID.
const EntrySize = 96

// End is why a subscription is over, in the words of RFC 6665 4.1.3.
type End string

// The ends.
const (
	Timeout   End = "timeout"   // it expired, or the watcher ended it
	Probation End = "probation" // the watcher is no longer discovered, and should ask again once they are
	Rejected  End = "rejected"  // the watcher has too many newer ones
)

// Status is what a watcher may know of a target.
type Status uint8

// The statuses. A group that may be seen is Discovered.
const (
	Discovered Status = iota + 1
	NotDiscovered
	Withheld
)

// State is connectivity information (tables 10.3.2.3-1 and 10.3.2.5-1).
type State struct {
	Status  Status
	Address netip.Addr // of a discovered user
	Others  int        // in a group
}

// Entry is the state of one target.
type Entry struct {
	Target
	State
}

// Notification is what to send next on a subscription. Unless it has an End, report its fate to Delivered, Missed, Resize or Failed.
type Notification struct {
	ID      ID
	Watcher mc.ServiceID
	Version uint32 // 1, 2, 3...
	Entries []Entry
	Left    time.Duration // of the subscription's life
	End     End
	Room    int // that it was made for
}

func (t *Table) touchAll(now time.Time, key topic) {
	for w := range t.byTopic[key] {
		t.touch(now, w)
	}
}

func (t *Table) touch(now time.Time, w *watch) {
	if !w.dirty {
		w.dirty = true
		w.of.dirty++
		t.schedule(now, w.of)
	}
}

// schedule queues s by its watcher's class, if it has something to say and may speak.
func (t *Table) schedule(now time.Time, s *subscription) {
	if s.held || s.queued || s.inFlight || !s.owed && s.dirty == 0 {
		return
	}
	class := t.classOf(s)
	if now.Before(s.quietUntil) && (!s.owed && class == mc.Routine || !s.missedSince.IsZero()) {
		t.quiet.Set(s, s.quietUntil)
		return
	}
	s.queued, t.ready[class] = true, append(t.ready[class], s)
}

func (t *Table) classOf(s *subscription) mc.Class {
	if p := t.present.Presence(s.watcher); p != nil {
		return p.Class
	}
	return mc.Routine
}

// Next returns the most urgent notification that is due.
func (t *Table) Next(now time.Time) (Notification, bool) {
	for s, ok := t.expiries.Pop(now); ok; s, ok = t.expiries.Pop(now) {
		t.end(now, s, Timeout)
	}
	for s, ok := t.quiet.Pop(now); ok; s, ok = t.quiet.Pop(now) {
		t.schedule(now, s)
	}
	t.resume(now)
	for class := len(t.ready) - 1; class >= 0; class-- {
		for queue := &t.ready[class]; t.mayTake(now, mc.Class(class)); {
			s := pop(queue)
			if s.queued = false; s.held {
				continue
			}
			if s.unreviewed {
				t.reviews.awaited[class] = append(t.reviews.awaited[class], s)
			} else if n, ok := t.notification(now, s); ok {
				t.window.add(now)
				return n, true
			}
		}
	}
	return Notification{}, false
}

func (t *Table) mayTake(now time.Time, class mc.Class) bool {
	return len(t.ready[class]) > 0 && (class != mc.Routine || !t.window.full(now))
}

func pop(queue *[]*subscription) *subscription {
	s := (*queue)[0]
	(*queue)[0], *queue = nil, (*queue)[1:]
	return s
}

// Deadline returns when Next has work: now if it has some already, the zero time if none is foreseen.
func (t *Table) Deadline(now time.Time) time.Time {
	for class := range t.ready {
		if t.mayTake(now, mc.Class(class)) {
			return now
		}
	}
	next := due.Earliest(t.expiries.Next(), t.quiet.Next(), t.crowd.deadline())
	if len(t.ready[mc.Routine]) > 0 {
		return due.Earliest(next, t.window.ends)
	}
	return next
}

// notification gathers as many changed targets as there is room for. The rest follow at once, in the next.
func (t *Table) notification(now time.Time, s *subscription) (Notification, bool) {
	var entries []Entry
	room := s.room
	for _, w := range s.watches {
		if !w.dirty {
			continue
		}
		if state := t.state(w); state != w.told {
			if room -= EntrySize + len(w.User) + len(w.Group); room < 0 && len(entries) > 0 {
				break
			}
			w.told, entries = state, append(entries, Entry{w.Target, state})
		}
		w.dirty = false
		s.dirty--
	}
	if len(entries) == 0 && !s.owed {
		return Notification{}, false
	}
	if s.version++; s.version+versionBlock/2 > s.ceiling {
		t.keep(s)
	}
	s.inFlight, s.owed, s.quietUntil = true, s.dirty > 0, now.Add(quietTime)
	n := Notification{ID: s.id, Watcher: s.watcher.ID, Version: s.version, Entries: entries, Left: s.expires.Sub(now), Room: s.room}
	if s.ending != "" && !s.owed {
		n.End = s.ending
		t.forget(s)
	}
	return n, true
}

func (t *Table) state(w *watch) State {
	watcher := t.present.Presence(w.of.watcher)
	if w.denied || watcher == nil {
		return State{Status: Withheld}
	}
	if w.Group != "" {
		if !watcher.In(w.Group) {
			return State{Status: Withheld}
		}
		return State{Status: Discovered, Others: t.present.Members(w.Group) - 1}
	}
	switch p := t.present.Presence(directory.Identity{Service: watcher.Service, ID: w.User}); {
	case p == nil:
		return State{Status: NotDiscovered}
	case !p.SharedWith(watcher.ID):
		return State{Status: Withheld}
	default:
		return State{Status: Discovered, Address: p.Addr.Addr()}
	}
}

// Delivered takes the answer to the notification in flight. A target
// that it did not acknowledge (10.3.2.4) is told again, once for each state.
func (t *Table) Delivered(now time.Time, id ID, unacknowledged []Target) {
	t.window.unanswered = max(t.window.unanswered-1, 0)
	s := t.byID[id]
	if s == nil {
		return
	}
	for _, w := range s.watches {
		if slices.Contains(unacknowledged, w.Target) && w.repeated != w.told {
			w.repeated, w.told = w.told, State{}
			t.touch(now, w)
		}
	}
	s.inFlight, s.missedSince = false, time.Time{}
	t.schedule(now, s)
}

// Missed takes the news that a notification may not have arrived, though a later one could. After the wait its
// targets are told as they are by then, under a new version. It reports whether the subscription goes on.
func (t *Table) Missed(now time.Time, n Notification, wait time.Duration) bool {
	s := t.byID[n.ID]
	if s == nil {
		return false
	}
	if s.missedSince.IsZero() {
		s.missedSince = now
	} else if now.Sub(s.missedSince) >= missedPatience {
		t.forget(s)
		return false
	}
	s.quietUntil = now.Add(min(max(wait, missedWait), missedPatience))
	t.retell(now, s, n)
	return true
}

// Resize takes back a notification that was not sent, since it was made for more room than there now is.
func (t *Table) Resize(now time.Time, n Notification, room int) {
	if s := t.byID[n.ID]; s != nil {
		s.room, s.version = room, n.Version-1
		t.keep(s)
		t.retell(now, s, n)
	}
}

func (t *Table) retell(now time.Time, s *subscription, n Notification) {
	for _, w := range s.watches {
		if slices.ContainsFunc(n.Entries, func(e Entry) bool { return e.Target == w.Target }) {
			w.told = State{}
			t.touch(now, w)
		}
	}
	s.inFlight, s.owed = false, true
	t.schedule(now, s)
}

// Failed ends a subscription whose notification was refused or never answered (RFC 6665 4.2.2).
func (t *Table) Failed(id ID) {
	if s := t.byID[id]; s != nil {
		t.forget(s)
	}
}
