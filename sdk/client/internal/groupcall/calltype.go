package groupcall

import (
	"cmp"
	"time"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// An announcement names one user as the raiser of an emergency: the last. Earlier raisers keep their own emergency.
// Each repeats the later raise, so that the gateway lets its raiser cancel, and raises their own again
// when that happens. A cancellation by one who raised nothing is an authorised user's, and ends them all.

// Upgrade raises the user's emergency, in the call or in the one being set up.
func (m *Machine) Upgrade(now time.Time) {
	named := m.call.CallType.Emergency() && m.call.Changer == m.cfg.User
	switch {
	case m.state == Probing:
		m.call.CallType = monp.EmergencyGroupCall
	case m.state == Active && m.cfg.MayUpgrade && (m.otherRaisers == nil || !named):
		m.keepOwnEmergency()
		m.setType(monp.EmergencyGroupCall, m.cfg.User, m.nextChange(now))
		m.announceEmergency(now)
	}
}

// StandDown ends the user's own part in an emergency that goes on under another's name.
func (m *Machine) StandDown() { m.otherRaisers = nil }

// Downgrade cancels the emergency state. The caller has checked that the user may.
func (m *Machine) Downgrade(now time.Time) {
	m.StandDown()
	switch {
	case m.state == Probing:
		m.call.CallType = monp.BasicGroupCall
	case m.state == Active && m.call.CallType.Emergency():
		m.setType(monp.BasicGroupCall, m.cfg.User, m.nextChange(now))
		m.sendEnd()
		m.end.Begin(now, m.cfg.End)
	}
}

func (m *Machine) keepOwnEmergency() {
	if m.otherRaisers == nil {
		m.otherRaisers = map[mc.ServiceID]bool{}
	}
	m.noteOtherRaiser(&m.call)
}

func (m *Machine) noteOtherRaiser(call *monp.Message) {
	if m.otherRaisers != nil && call.CallType.Emergency() && call.Changer != m.cfg.User && len(m.otherRaisers) < maxParticipants {
		m.otherRaisers[call.Changer] = true
	}
}

// announceEmergency announces an emergency at once, and again.
func (m *Machine) announceEmergency(now time.Time) {
	m.sendAnnouncement(now)
	m.emergencyRepeat.Begin(now, emergencyRepeats)
}

// reassertEmergency answers another's change to the call, if the user's own emergency is still raised.
func (m *Machine) reassertEmergency(now time.Time) {
	switch {
	case m.otherRaisers == nil:
	case m.call.CallType.Emergency():
		m.announceEmergency(now)
	case !m.otherRaisers[m.call.Changer]:
		m.StandDown()
	case m.cfg.MayUpgrade:
		m.StandDown()
		m.Upgrade(now)
	default: // the user set their emergency up as a call, and does so again; it wins the merge
		m.StandDown()
		m.call.CallType = monp.EmergencyGroupCall
		m.create(now)
	}
}

// cancelFailed reports whether the user's cancellation has come to nothing, as when the gateway refuses it:
// its repeats are over, and the others still announce the emergency after we have told them once more.
func (m *Machine) cancelFailed(msg *monp.Message) bool {
	if !msg.CallType.Emergency() || m.call.CallType.Emergency() || m.call.Changer != m.cfg.User || m.end.Running() {
		return false
	}
	m.contradicted++
	return m.contradicted > 1
}

func (m *Machine) onEnd(now time.Time, msg *monp.Message, ends monp.CallType) {
	if m.state == Active && sameCall(msg, &m.call) && m.call.CallType == ends && !msg.Changed.Before(lastChange(&m.call)) {
		m.setType(monp.BasicGroupCall, msg.Changer, m.nextChange(msg.Changed))
		m.reassertEmergency(now)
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
	m.contradicted = 0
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
