// Package linkcheck finds out whether what a handset sends gets through. While the handset sends, and
// until the gateway has answered for the last of it, a check goes through the tunnel at each interval.
package linkcheck

import (
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/client/internal/timer"
)

// Six checks in a row go unanswered once in 20,000 times on a link that loses a tenth each way. The user knows within 2.8 s.
const (
	interval    = 400 * time.Millisecond
	silentAfter = 6 * interval
)

// Status is what is known of the link. The zero value is a link that works.
type Status struct {
	Silent  bool
	Dropped string // why the gateway is dropping the handset's voice
}

// Machine is given the time, and says when to send a check.
type Machine struct {
	status      Status
	used        bool // since the last check
	next, limit timer.Timer
}

// Status returns what is known of the link.
func (m *Machine) Status() Status { return m.status }

// Use notes that the handset has sent something that its user must know the fate of.
func (m *Machine) Use(now time.Time) {
	if m.used = true; !m.next.Running() {
		m.next.Start(now, 0)
	}
}

// Hurry makes the next check due now, if something has been sent since the last.
func (m *Machine) Hurry(now time.Time) {
	if m.used {
		m.next.Start(now, 0)
	}
}

// Awaited reports whether a check has no answer yet, on a link that is not already known to be silent.
func (m *Machine) Awaited() bool { return m.limit.Running() && !m.status.Silent }

// Answered takes a report from the gateway.
func (m *Machine) Answered(dropped string) {
	m.status = Status{Dropped: dropped}
	m.limit.Stop()
}

// Next returns when Tick is next due.
func (m *Machine) Next() time.Time { return due.Earliest(m.next.At(), m.limit.At()) }

// Tick runs the timers that are due, and reports whether a check is to be sent.
func (m *Machine) Tick(now time.Time) (check bool) {
	if m.limit.Fired(now) {
		m.status = Status{Silent: true}
	}
	if !m.next.Fired(now) || !m.used && !m.limit.Running() && m.status == (Status{}) {
		return false
	}
	if m.used = false; !m.limit.Running() {
		m.limit.Start(now, silentAfter)
	}
	m.next.Start(now, interval)
	return true
}

// Stop ends the checks until the next Use.
func (m *Machine) Stop() { m.next, m.limit, m.used = timer.Timer{}, timer.Timer{}, false }
