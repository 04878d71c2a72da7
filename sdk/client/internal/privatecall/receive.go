package privatecall

import (
	"cmp"
	"time"

	"example.com/iopsgw/internal/wire/monp"
)

// Receive handles a message from the peer.
func (m *Machine) Receive(now time.Time, msg *monp.Message) {
	current := msg.CallID == m.call.Setup.CallID
	live := current && m.state != Idle
	switch {
	case msg.Type == monp.PrivateSetup && !live:
		m.onNewCall(now, msg)
	case msg.Type == monp.PrivateRelease:
		m.send(reply(monp.PrivateReleaseAck, msg))
		if live {
			m.finish(now)
			m.notify(Released)
		} else {
			m.ignore(now, msg.CallID, nil) // it may have overtaken its SETUP REQUEST
		}
	case msg.Type == monp.PrivateReleaseAck && current:
		m.stopRepeating(monp.PrivateRelease)
	case !live:
	case m.state == Active:
		m.onActive(msg)
	case m.state == Calling || m.state == Alerting:
		m.onCalling(now, msg)
	case msg.Type == monp.PrivateSetup && m.state == Ringing:
		m.send(reply(monp.PrivateRinging, msg))
	case msg.Type == monp.PrivateSetup && !m.repeat.Running(): // every ACCEPT was lost
		m.send(m.pending)
	case msg.Type == monp.PrivateAcceptAck:
		m.Media(now)
	}
}

func (m *Machine) onNewCall(now time.Time, setup *monp.Message) {
	if old, ok := m.old.Get(setup.CallID); ok && now.Before(old.until) {
		if old.reject != nil {
			m.send(*old.reject)
		}
		return
	}
	// Two who call each other at once get one call: the emergency, or else the lower identifier.
	crossed := m.state == Calling || m.state == Alerting
	if own := &m.call.Setup; m.state == Calling && cmp.Or(cmp.Compare(own.CallType, setup.CallType), cmp.Compare(setup.CallID, own.CallID)) > 0 {
		m.ignore(now, setup.CallID, nil)
		return
	}
	if m.state == Active && m.crossing.Pending(now) {
		return
	}
	if m.state != Idle && !crossed { // the peer has forgotten our call
		m.finish(now)
		m.notify(Released)
	}
	answer, reason := m.cfg.Admit(setup)
	if answer == "" {
		m.reject(now, setup, reason)
		return
	}
	m.begin(*setup, answer)
	m.enter(Ringing)
	if crossed || !setup.Manual && (!m.cfg.AskToAnswer || m.call.Emergency) {
		m.Answer(now)
		return
	}
	m.send(reply(monp.PrivateRinging, setup))
	m.wait.Start(now, m.cfg.UserWait)
}

func (m *Machine) onCalling(now time.Time, msg *monp.Message) {
	switch {
	case msg.Type == monp.PrivateRinging && m.state == Calling:
		m.enter(Alerting)
		m.wait.Start(now, m.cfg.UserWait+lastWait)
	case msg.Type == monp.PrivateAccept:
		m.call.Answer = msg.SDP
		m.send(reply(monp.PrivateAcceptAck, msg))
		m.crossing.Start(now, m.cfg.Ignore)
		m.establish(now)
	case msg.Type == monp.PrivateReject:
		m.finish(now)
		m.out.Reason = msg.Reason
		m.notify(Refused)
	}
}

func (m *Machine) onActive(msg *monp.Message) {
	switch msg.Type {
	case monp.PrivateSetup:
		m.send(m.accept(msg))
		if msg.CallType.Emergency() {
			m.change(true, m.cfg.Peer)
		}
	case monp.PrivateAccept:
		m.send(reply(monp.PrivateAcceptAck, msg))
		m.stopRepeating(monp.PrivateSetup)
	case monp.PrivateReject:
		if m.stopRepeating(monp.PrivateSetup) {
			m.change(false, m.cfg.Peer)
		}
	case monp.PrivateEmergencyCancel:
		m.send(reply(monp.PrivateEmergencyCancelAck, msg))
		if m.pending.Type != monp.PrivateSetup { // or else it is of an emergency before the one that we are raising
			m.change(false, m.cfg.Peer)
		}
	case monp.PrivateEmergencyCancelAck:
		m.stopRepeating(monp.PrivateEmergencyCancel)
	default:
	}
}
