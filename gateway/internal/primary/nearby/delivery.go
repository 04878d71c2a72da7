package nearby

import (
	"slices"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// The wait after a notification has failed doubles between these.
const (
	firstRetry = time.Second
	lastRetry  = 5 * time.Minute
)

// searchStep is how many of the users found near a place are looked at in one call.
const searchStep = 256

// Delivery identifies the notification of one user about one system.
type Delivery struct {
	System Key
	User   mc.UserID
}

// Fallback is what earlier attempts have shown that a handset cannot take.
type Fallback struct {
	Small    bool // nothing that needs IP fragments
	Standard bool // no plugin's format
}

type attempts struct {
	Fallback
	failures int
	inFlight bool
}

// Notice is a notification to send. Report the result to Delivered or Failed.
type Notice struct {
	Delivery
	Fallback
	About *System
}

type candidate struct {
	Delivery
	distance float64
}

// unsearched returns a system with a place whose surroundings are still to be searched, or nil.
func (t *Table) unsearched() *entry {
	for _, e := range t.systems {
		if e.unsearched > 0 {
			return e
		}
	}
	return nil
}

// search does one step of finding who is near the places that were reported.
func (t *Table) search(now time.Time) {
	if e := t.unsearched(); e != nil && len(t.found) == 0 {
		for user, d := range t.locations.Near(pointOf(e.Places[len(e.Places)-e.unsearched])) {
			t.found = append(t.found, candidate{Delivery{e.Key, user}, d})
		}
		e.unsearched--
	}
	n := min(len(t.found), searchStep)
	for _, c := range t.found[:n] {
		if e := t.systems[c.System]; e != nil && e.Ended == "" {
			t.schedule(now, e, c.User, c.distance)
		}
	}
	t.found = t.found[n:]
}

func (t *Table) schedule(now time.Time, e *entry, user mc.UserID, distance float64) {
	_, notified := e.notified[user]
	if _, pending := e.pending[user]; !notified && !pending {
		e.pending[user] = attempts{}
		// Backdating by a millisecond a metre puts the nearest first.
		t.sending.Set(Delivery{e.Key, user}, now.Add(time.Duration(distance-t.rules.Radius)*time.Millisecond))
	}
}

// Take does a bounded step of work. It returns the notifications among the next n that are due, and when to call again.
// Whoever has left, moved away or reported the system themselves in the meantime is passed over.
func (t *Table) Take(now time.Time, n int) (notices []Notice, next time.Time) {
	if t.search(now); len(t.found) > 0 {
		return nil, now
	}
	for range n {
		d, ok := t.sending.Pop(now)
		if !ok {
			break
		}
		e := t.systems[d.System]
		if at, located := t.locations.Get(d.User); !located || e.Distance(at) > t.rules.Radius || slices.Contains(e.Reporters, d.User) {
			delete(e.pending, d.User)
			continue
		}
		a := e.pending[d.User]
		a.inFlight = true
		e.pending[d.User] = a
		notices = append(notices, Notice{d, a.Fallback, e.System})
	}
	if t.unsearched() != nil {
		return notices, now
	}
	return notices, t.sending.Next()
}

// Delivered notes that a user has been told, and is not to be again.
func (t *Table) Delivered(d Delivery) {
	if e := t.systems[d.System]; e != nil {
		delete(e.pending, d.User)
		e.notified[d.User] = struct{}{}
		t.persister.Notified(d, true)
	}
}

// Failed has a notification tried again, for as long as the system is active and the user is near.
func (t *Table) Failed(now time.Time, d Delivery, next Fallback) {
	if e := t.systems[d.System]; e != nil && e.Ended == "" {
		failures := e.pending[d.User].failures
		e.pending[d.User] = attempts{Fallback: next, failures: failures + 1}
		t.sending.Set(d, now.Add(min(firstRetry<<min(failures, 16), lastRetry)))
	}
}
