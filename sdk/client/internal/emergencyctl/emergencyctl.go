// Package emergencyctl is one handset's view of the emergencies that concern it, and its requests to raise and cancel them.
//
//	Raise --> Pending --> Confirmed --> Acknowledged
//	             |            |              |
//	          Refused         '--> Ended <---'
//
// The gateway keeps the record. A request is repeated until it is answered, and an emergency is shown until the gateway says that it has ended.
package emergencyctl

import (
	"cmp"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client/internal/recent"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	// sayAgain is how often the user's own emergency is raised again, in case the gateway has forgotten it.
	sayAgain = 5 * time.Second

	maxOpen  = 4096 // more are not shown, unless they are the user's own
	maxEnded = 4096 // remembered, so that late word of one does not bring it back

	noRecord = "the gateway is of a release that does not confirm emergencies"
)

// Key names the emergency of a user towards a target.
type Key struct {
	User mc.ServiceID
	body.EmergencyTarget
}

// State is how an emergency stands.
type State uint8

// The states.
const (
	Pending State = iota + 1
	Confirmed
	Acknowledged
	Refused
	Ended
)

// View is what the user is shown of an emergency.
type View struct {
	Key
	State      State
	Cancelling bool
	Since      time.Time
	Pressed    time.Time // when this handset learnt of the latest press
	Location   *body.Position
	By, Reason string
}

// Open reports whether the emergency goes on.
func (v View) Open() bool { return v.State != 0 && v.State < Refused }

type entry struct {
	View
	shown View

	press     body.Press
	number    uint32
	upgrade   bool
	cancelled bool // by this handset
	run       string
	version   uint64

	request *body.EmergencyRequest // unanswered
	send    timer.Timer
}

// Change is a new view of an emergency, and the last one. Before is zero for the first.
type Change struct{ Before, After View }

// Output is what the machine has to say since it was last asked.
type Output struct {
	Send    []*body.EmergencyRequest // a repeat is the same pointer
	Changes []Change
}

// Machine holds the emergencies.
type Machine struct {
	self  mc.ServiceID
	out   Output
	open  []*entry // in the order that this handset learnt of them
	ended *recent.Map[Key, *entry]
	// unrecorded says that the gateway has no emergency flow, so that only the standard's packets carry them.
	unrecorded bool
}

// New returns a machine that knows of none.
func New(self mc.ServiceID) *Machine {
	return &Machine{self: self, ended: recent.New[Key, *entry](maxEnded)}
}

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Open yields the emergencies that go on, in the order that this handset learnt of them.
func (m *Machine) Open(yield func(View) bool) {
	for _, e := range m.open {
		if !yield(e.View) {
			return
		}
	}
}

// Len returns how many go on.
func (m *Machine) Len() int { return len(m.open) }

// View returns what is known of an emergency, or the zero value.
func (m *Machine) View(k Key) View {
	if e := m.entry(k); e != nil {
		return e.View
	}
	return View{}
}

// Unanswered reports whether the user waits for the answer to a press or a cancellation.
func (m *Machine) Unanswered() bool {
	return !m.unrecorded && slices.ContainsFunc(m.open, func(e *entry) bool { return e.State == Pending || e.Cancelling })
}

// Unrecorded reports whether the gateway lacks the emergency flow.
func (m *Machine) Unrecorded() bool { return m.unrecorded }

// SetUnrecorded says whether the gateway lacks the emergency flow.
func (m *Machine) SetUnrecorded(now time.Time, unrecorded bool) {
	if unrecorded == m.unrecorded {
		return
	}
	m.unrecorded = unrecorded
	for _, e := range slices.Clone(m.open) {
		switch {
		case unrecorded && (e.Cancelling || e.User != m.self): // nobody will tell of its end
			m.finish(e, Ended, "", noRecord)
		case e.User == m.self:
			e.State = Pending
			m.raise(now, e)
		}
	}
}

// Raise takes a press of the user's emergency key.
func (m *Machine) Raise(now time.Time, to body.EmergencyTarget, press body.Press, upgrade bool, at *body.Position) {
	e := m.reopen(Key{m.self, to}, now)
	e.View = View{Key: e.Key, State: Pending, Since: e.Since, Pressed: now, Location: cmp.Or(at, e.Location)}
	e.press, e.upgrade = press, upgrade
	m.raise(now, e)
}

func (m *Machine) raise(now time.Time, e *entry) {
	if e.request, e.Reason = nil, ""; m.unrecorded {
		e.send.Stop()
		e.Reason = noRecord
	} else {
		m.ask(now, e, &body.EmergencyRequest{Action: body.Raise, Upgrade: e.upgrade, Location: e.Location})
	}
	m.show(e)
}

// Cancel asks for an emergency to be ended. If the gateway keeps no record, it ends at once.
func (m *Machine) Cancel(now time.Time, k Key) {
	if m.unrecorded {
		m.End(k, "", "")
		return
	}
	e := m.reopen(k, now)
	e.Cancelling, e.Reason = true, ""
	r := &body.EmergencyRequest{Action: body.Cancel}
	if k.User != m.self {
		r.User = k.User
	}
	m.ask(now, e, r)
	m.show(e)
}

// End ends an emergency without the gateway's word, where none will come.
func (m *Machine) End(k Key, by, reason string) {
	if e := m.entry(k); e != nil && e.Open() {
		m.finish(e, Ended, by, reason)
	}
}

// RefuseOwn marks the user's emergencies as refused, when the gateway has refused the user.
func (m *Machine) RefuseOwn(reason string) {
	for _, e := range slices.Clone(m.open) {
		if e.User == m.self {
			m.finish(e, Refused, "", reason)
		}
	}
}

// Next returns when Tick is next due.
func (m *Machine) Next() (next time.Time) {
	for _, e := range m.open {
		next = due.Earliest(next, e.send.At())
	}
	return next
}

// Tick repeats the requests that are due.
func (m *Machine) Tick(now time.Time) {
	for _, e := range m.open {
		switch {
		case !e.send.Fired(now):
		case e.request == nil:
			m.raise(now, e)
		default:
			m.ask(now, e, e.request)
		}
	}
}

func (m *Machine) ask(now time.Time, e *entry, r *body.EmergencyRequest) {
	if r != e.request {
		r.ID, r.EmergencyTarget, r.Press = m.self, e.EmergencyTarget, e.press
	}
	e.request = r
	e.send.Start(now, body.EmergencyRepeat)
	m.out.Send = append(m.out.Send, r)
}

func (m *Machine) entry(k Key) *entry {
	if i := slices.IndexFunc(m.open, func(e *entry) bool { return e.Key == k }); i >= 0 {
		return m.open[i]
	}
	e, _ := m.ended.Get(k)
	return e
}

// reopen returns the open entry of a key, which it makes if need be.
func (m *Machine) reopen(k Key, now time.Time) *entry {
	e := m.entry(k)
	if e == nil {
		e = &entry{}
	}
	if !e.Open() {
		e.View, e.cancelled = View{Key: k, State: Confirmed, Since: now, Pressed: now}, false
		m.open = append(m.open, e)
	}
	return e
}

func (m *Machine) remove(e *entry) {
	m.open = slices.DeleteFunc(m.open, func(other *entry) bool { return other == e })
}

func (m *Machine) finish(e *entry, state State, by, reason string) {
	wasOpen := e.Open()
	m.remove(e)
	m.ended.Put(e.Key, e)
	e.State, e.Cancelling, e.By, e.Reason, e.request = state, false, by, reason, nil
	if e.send.Stop(); !wasOpen {
		e.shown = e.View // it came and went unseen
	}
	m.show(e)
}

func (m *Machine) show(e *entry) {
	if e.View != e.shown {
		m.out.Changes, e.shown = append(m.out.Changes, Change{e.shown, e.View}), e.View
	}
}
