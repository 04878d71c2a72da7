// Package timer holds the timers of state machines that are given the time.
// Nothing here reads a clock or starts a goroutine.
package timer

import "time"

// Timer is a deadline. The zero value is stopped.
type Timer struct{ at time.Time }

// Start sets the timer to fire d after now, whether or not it was running.
func (t *Timer) Start(now time.Time, d time.Duration) { t.at = now.Add(d) }

// Stop stops the timer.
func (t *Timer) Stop() { t.at = time.Time{} }

// Running reports whether the timer has been started, and has neither fired nor been stopped.
func (t *Timer) Running() bool { return !t.at.IsZero() }

// At returns the deadline, or the zero time.
func (t *Timer) At() time.Time { return t.at }

// Pending reports whether the deadline lies after now.
func (t *Timer) Pending(now time.Time) bool { return t.at.After(now) }

// Fired reports, once, that the deadline has come.
func (t *Timer) Fired(now time.Time) bool {
	if !t.Running() || t.Pending(now) {
		return false
	}
	t.Stop()
	return true
}

// Schedule says how a message is repeated: Count transmissions in all, Interval apart.
type Schedule struct {
	Interval time.Duration
	Count    int
}

// Repeat is a timer with its counter.
type Repeat struct {
	Timer
	left Schedule
}

// Begin notes a first transmission at now.
func (r *Repeat) Begin(now time.Time, s Schedule) {
	r.left = s
	r.Start(now, s.Interval)
}

// Recount sets the transmissions in all, counting the last one as the first.
func (r *Repeat) Recount(count int) { r.left.Count = count }

// Last returns when the last interval will be over, or the zero time.
func (r *Repeat) Last() time.Time {
	if !r.Running() {
		return time.Time{}
	}
	return r.at.Add(time.Duration(r.left.Count-1) * r.left.Interval)
}

// Due reports that it is time to send again, or that the last interval is over.
func (r *Repeat) Due(now time.Time) (again, exhausted bool) {
	if !r.Fired(now) {
		return false, false
	}
	if r.left.Count--; r.left.Count <= 0 {
		return false, true
	}
	r.Start(now, r.left.Interval)
	return true, false
}
