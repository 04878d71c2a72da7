package subscription

import (
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// Each arrival changes the count that every watcher of its groups is told. When a whole site arrives, those
// notifications would take more time than the arrivals. So past a budget they are postponed, and merge.
const (
	countCost   = time.Second / 500      // of the budget, for each watcher whose count changes
	countBurst  = 2 * time.Second        // how far the budget may be overdrawn at no delay
	crowdMemory = 500 * time.Millisecond // how long after its last change a crowd is over
	// Between these, the postponed follow each other at the pace of the budget.
	minPostponed, maxPostponed = 5 * time.Second, 30 * time.Second
	resumeBatch                = 64
)

// A whole site may be due at once, as after a restart. Routine notifications then go no faster than they are
// answered, or the answers would be lost. Those to silent watchers count only until the window ends.
const (
	maxUnanswered = 1024
	windowTime    = 250 * time.Millisecond
)

type window struct {
	ends       time.Time
	unanswered int
}

func (w *window) full(now time.Time) bool { return w.unanswered >= maxUnanswered && now.Before(w.ends) }

func (w *window) add(now time.Time) {
	if !now.Before(w.ends) {
		*w = window{ends: now.Add(windowTime)}
	}
	w.unanswered++
}

type crowd struct {
	repaid    time.Time // when the budget is whole again
	postponed []postponement
}

type postponement struct {
	watch *watch
	until time.Time
}

// spend reports whether the budget had room.
func (c *crowd) spend(now time.Time) bool {
	c.repaid = due.Earliest(due.Latest(c.repaid, now).Add(countCost), now.Add(countBurst+crowdMemory))
	return c.repaid.Sub(now) <= countBurst
}

func (c *crowd) postpone(now time.Time, w *watch) {
	until := now.Add(minPostponed)
	if n := len(c.postponed); n > 0 {
		until = due.Earliest(due.Latest(until, c.postponed[n-1].until.Add(countCost)), now.Add(maxPostponed))
	}
	w.postponed, c.postponed = true, append(c.postponed, postponement{w, until})
}

// deadline returns when the first of the postponed is due, or the zero time.
func (c *crowd) deadline() time.Time {
	if len(c.postponed) == 0 {
		return time.Time{}
	}
	return due.Earliest(c.postponed[0].until, c.repaid.Add(-countBurst))
}

// recount marks the watchers of a group that a user has joined or left.
func (t *Table) recount(now time.Time, group mc.GroupID, user directory.Identity) {
	company := t.present.Members(group) > 1
	for w := range t.byTopic[topic{user.Service, Target{Group: group}}] {
		// Whether there is anybody to talk to never waits.
		minor := company && w.told.Others > 0 && !w.dirty && w.of.watcher != user
		if !minor || t.crowd.spend(now) || t.classOf(w.of) != mc.Routine {
			t.touch(now, w)
		} else if !w.postponed {
			t.crowd.postpone(now, w)
		}
	}
}

// resume marks some of the postponed watches that are due.
func (t *Table) resume(now time.Time) {
	c := &t.crowd
	for n := 0; n < resumeBatch && len(c.postponed) > 0 && !now.Before(c.deadline()); n++ {
		w := c.postponed[0].watch
		c.postponed[0], c.postponed = postponement{}, c.postponed[1:]
		if w.postponed {
			w.postponed = false
			t.touch(now, w)
		}
	}
}
