package groupcall

import (
	"cmp"
	"time"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// An announcement names one user as the raiser of an emergency. Who else has one is for the gateway to tell.

// Raiser returns whom the call's announcement names, if it is an emergency.
func (m *Machine) Raiser() mc.ServiceID {
	if m.state == Active && m.call.CallType.Emergency() {
		return m.call.Changer
	}
	return ""
}

// Upgrade announces the user's emergency, in the call or in the one being set up.
func (m *Machine) Upgrade(now time.Time) {
	switch {
	case m.state == Probing:
		m.call.CallType = monp.EmergencyGroupCall
	case m.state == Active && m.Raiser() != m.cfg.User:
		m.setType(monp.EmergencyGroupCall, m.cfg.User, m.nextChange(now))
		fallthrough
	case m.state == Active:
		m.Repeat(now)
	}
}

// Repeat announces the call at once, and twice more.
func (m *Machine) Repeat(now time.Time) {
	m.sendAnnouncement(now)
	m.emergencyRepeat.Begin(now, emergencyRepeats)
}

// Downgrade cancels the emergency state. The caller has checked that the user may.
func (m *Machine) Downgrade(now time.Time) {
	switch {
	case m.state == Probing:
		m.call.CallType = monp.BasicGroupCall
	case m.Raiser() != "":
		m.setType(monp.BasicGroupCall, m.cfg.User, m.nextChange(now))
		m.sendEnd()
		m.end.Begin(now, m.cfg.End)
	}
}

// Follow makes the active call name a raiser, or nobody, as the gateway does for all members. It sends nothing.
func (m *Machine) Follow(raiser mc.ServiceID) {
	if raiser == "" {
		m.setType(monp.BasicGroupCall, m.cfg.Gateway, m.nextChange(time.Time{}))
	} else {
		m.setType(monp.EmergencyGroupCall, raiser, m.nextChange(time.Time{}))
	}
}

// Replace sets up the user's emergency call with other media. It is dated before the active call, so it wins the merge.
func (m *Machine) Replace(now time.Time, sdp string) {
	m.call.CallType = monp.EmergencyGroupCall
	m.create(now, time.Unix(max(min(now.Unix(), m.call.Started.Unix()-1), 0), 0), sdp)
}

// cancelFailed reports whether the user's cancellation has come to nothing, as when the first release's gateway
// refuses it: its repeats are over, and the others still announce the emergency after we have told them once more.
func (m *Machine) cancelFailed(msg *monp.Message) bool {
	if !msg.CallType.Emergency() || m.call.CallType.Emergency() || m.call.Changer != m.cfg.User || m.end.Running() {
		return false
	}
	m.contradicted++
	return m.contradicted > 1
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
	m.call.CallType, m.call.Changer, m.call.Changed, m.contradicted = t, by, at, 0
	m.emergencyRepeat.Stop()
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
