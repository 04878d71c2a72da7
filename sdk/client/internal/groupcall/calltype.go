package groupcall

import (
	"cmp"
	"time"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// Upgrade makes the call, or the one being set up, an emergency.
func (m *Machine) Upgrade(now time.Time) {
	switch {
	case m.state == Probing:
		m.call.CallType = monp.EmergencyGroupCall
	case m.state == Active && !m.call.CallType.Emergency() && m.cfg.MayUpgrade:
		m.setType(monp.EmergencyGroupCall, m.cfg.User, m.nextChange(now))
		m.sendAnnouncement(now)
		m.news.Begin(now, urgentNews)
	}
}

// Downgrade cancels the emergency state. The caller has checked that the user may.
func (m *Machine) Downgrade(now time.Time) {
	switch {
	case m.state == Probing:
		m.call.CallType = monp.BasicGroupCall
	case m.state == Active && m.call.CallType.Emergency():
		m.setType(monp.BasicGroupCall, m.cfg.User, m.nextChange(now))
		m.sendEnd()
		m.end.Begin(now, m.cfg.End)
	}
}

func (m *Machine) onEnd(msg *monp.Message, ends monp.CallType) {
	if m.state == Active && sameCall(msg, &m.call) && m.call.CallType == ends && !msg.Changed.Before(lastChange(&m.call)) {
		m.setType(monp.BasicGroupCall, msg.Changer, m.nextChange(msg.Changed))
	}
}

func (m *Machine) sendEnd() {
	m.send(monp.Message{
		Type: monp.GroupEmergencyEnd, CallID: m.call.CallID, Changed: m.call.Changed, Changer: m.cfg.User,
		Group: m.cfg.Group, Originator: m.call.Originator,
	})
}

func (m *Machine) setType(t monp.CallType, by mc.ServiceID, at time.Time) {
	m.call.CallType, m.call.Changer, m.call.Changed = t, by, at
	m.news.Stop()
	m.end.Stop()
	m.notify(Changed)
}

// nextChange dates a change after the last one, even within a second or by a slow clock.
// Changes are then in one order for everybody, and a member who missed a cancellation
// cannot bring the emergency back by repeating an old announcement.
func (m *Machine) nextChange(now time.Time) time.Time {
	return time.Unix(min(max(now.Unix(), m.call.Changed.Unix()+1), ie.MaxSeconds), 0).UTC()
}

// compareTypes is positive if a is the newer of two announcements of one call.
func compareTypes(a, b *monp.Message) int {
	return cmp.Or(lastChange(a).Compare(lastChange(b)), cmp.Compare(urgency(a), urgency(b)), cmp.Compare(a.Changer, b.Changer))
}

// lastChange is the zero time for a call as it was set up, so that any change is newer.
func lastChange(call *monp.Message) time.Time {
	if call.Changed.Equal(call.Started) && call.Changer == call.Originator {
		return time.Time{}
	}
	return call.Changed
}

func urgency(call *monp.Message) int {
	switch call.CallType {
	case monp.EmergencyGroupCall:
		return 2
	case monp.ImminentPerilGroupCall:
		return 1
	default:
		return 0
	}
}
