package emergencyctl

import (
	"cmp"
	"time"

	"example.com/iopsgw/internal/wire/body"
)

// Answered takes the response to a request.
func (m *Machine) Answered(now time.Time, q *body.EmergencyRequest, r *body.EmergencyResponse) {
	e := m.entry(Key{cmp.Or(q.User, m.self), q.EmergencyTarget})
	if e == nil || e.request != q {
		return // the user has pressed or cancelled since, and that has its own answer
	}
	e.request = nil
	e.send.Stop()
	switch {
	case r.Emergency != nil && r.Status == body.Success:
		e.cancelled, e.Cancelling = e.Cancelling, false
		if r.Run != e.run || r.Emergency.Version >= e.version {
			m.take(now, e, r.Run, r.Emergency)
		}
	case q.Action == body.Raise:
		m.finish(e, Refused, "", r.Reason)
	default:
		e.Cancelling, e.Reason = false, r.Reason
	}
	if e.Open() && e.User == m.self {
		e.send.Start(now, sayAgain)
	}
	m.show(e)
}

// Notified takes the gateway's word of some records.
func (m *Machine) Notified(now time.Time, n *body.EmergencyNotify) {
	for i := range n.Emergencies {
		s := &n.Emergencies[i]
		key := Key{s.User, s.EmergencyTarget}
		e := m.entry(key)
		if e == nil {
			e = &entry{View: View{Key: key}}
		}
		switch old, other := s.Version <= e.version, s.Press != e.press; {
		case old && n.Run == e.run && e.State != Refused:
		case old && other && s.Status == body.Cleared: // a gateway whose disk missed the press that is shown
		case e.Open() && e.User == m.self && other: // the answer to a request will say what became of the user's own press
			if e.request == nil {
				e.send.Start(now, 0)
			}
		case !e.Open() && e.cancelled && !other && s.Status != body.Cleared: // a gateway whose disk missed the cancellation
			m.Cancel(now, key)
		default:
			m.take(now, e, n.Run, s)
		}
	}
}

// take makes an entry what the gateway says.
func (m *Machine) take(now time.Time, e *entry, run string, s *body.EmergencyState) {
	again := e.Open() && s.Press != e.press
	pressed := again && s.Number != e.number && e.User != m.self // its end and its new beginning may both have been missed
	e.run, e.version, e.press, e.number = run, s.Version, s.Press, s.Number
	e.upgrade = false // it was allowed, and a gateway that forgets it must not judge it again
	if s.Status == body.Cleared {
		e.cancelled = e.cancelled || e.Cancelling
		m.finish(e, Ended, s.By, s.Reason)
		return
	}
	if !e.Open() || pressed {
		if m.remove(e); len(m.open) >= maxOpen && e.User != m.self {
			return
		}
		m.open, e.cancelled, e.Reason = append(m.open, e), false, ""
		e.Since, e.Pressed = now.Add(-time.Duration(s.Age)*time.Second), now
	}
	if e.State, e.By = Confirmed, s.By; s.Status == body.Acknowledged {
		e.State = Acknowledged
	}
	if s.Location != nil && (e.Location == nil || *e.Location != *s.Location) {
		e.Location = s.Location
	}
	if e.User == m.self && (e.request == nil || e.request.Action == body.Raise && !again) {
		e.request = nil
		e.send.Start(now, sayAgain)
	}
	m.show(e)
}
