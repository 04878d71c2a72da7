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
	countCost    = time.Second / 2000     // of the budget, for each watcher whose count changes
	countBurst   = time.Second            // how far the budget may be overdrawn at no delay
	crowdMemory  = 500 * time.Millisecond // how long after its last change a crowd is over
	maxPostponed = 10 * time.Second
	resumeBatch  = 64
)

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
			w.postponed, t.crowd.postponed = true, append(t.crowd.postponed, postponement{w, now.Add(maxPostponed)})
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
