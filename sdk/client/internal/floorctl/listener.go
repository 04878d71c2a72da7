package floorctl

import (
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/floor"
)

// Receive handles a floor message from another member.
func (m *Machine) Receive(now time.Time, msg *floor.Message) {
	if msg.AckRequired {
		m.send(floor.Message{Type: floor.Ack, Acked: msg.Type})
	}
	if msg.User == "" || m.urgent && (msg.Type == floor.Deny || msg.Type == floor.QueuePositionInfo) {
		return
	}
	switch msg.Type {
	case floor.Granted:
		m.names.Put(msg.UserSSRC, msg.User)
	case floor.Deny:
	default:
		m.names.Put(msg.SSRC, msg.User)
	}
	if m.state == Talking {
		m.arbitrate(now, msg)
		return
	}
	claim := msg.Type == floor.Taken || msg.Type == floor.Granted && msg.UserSSRC == msg.SSRC
	if claim && msg.SSRC == m.released && m.overtaken.Pending(now) {
		return
	}
	switch msg.Type {
	case floor.Request:
		m.overtaken.Stop()
		m.onRequest(now, msg)
	case floor.Granted:
		m.onGranted(now, msg)
	case floor.Taken:
		m.handover = handover{}
		m.follow(now, msg.SSRC, nil)
	case floor.Deny:
		m.onDeny(now, msg)
	case floor.Release:
		m.released = msg.SSRC
		m.overtaken.Start(now, lateClaim)
		m.onRelease(now, msg)
	case floor.QueuePositionInfo:
		m.onPosition(now, msg)
	case floor.QueuePositionRequest, floor.Ack:
	}
}

// Hear notes a voice packet from another member.
func (m *Machine) Hear(now time.Time, ssrc uint32) {
	switch {
	case ssrc == m.previous && m.trailing.Pending(now):
	case m.state == Talking && m.sharesWith(ssrc):
	case m.state == Talking:
		m.Assert(now)
	case ssrc == m.talker || !m.endOfVoice.Running() || now.Sub(m.heard) > lateVoice:
		m.handover = handover{}
		m.follow(now, ssrc, nil)
	}
}

func (m *Machine) onRequest(now time.Time, msg *floor.Message) {
	switch {
	case m.state == Requesting && m.losesTo(msg):
		m.resetRequestCount()
	case m.cfg.Private && m.state != Requesting && !m.handover.active():
		// The only other party is not talking, whatever we last heard: no need to make it wait.
		m.handOver(now, []floor.Waiting{waiting(msg)}, NoCause)
	}
}

func (m *Machine) onGranted(now time.Time, msg *floor.Message) {
	switch {
	case msg.User != m.cfg.User:
		if msg.SSRC == m.handover.to.SSRC || msg.SSRC == msg.UserSSRC {
			m.handover = handover{}
		}
		m.follow(now, msg.UserSSRC, msg.Queue)
	case m.state == Requesting || m.state == Queued:
		m.trail(now, msg.SSRC)
		m.take(now, msg.Queue)
	default: // no longer wanted: the sender then turns to the next in its queue
		m.send(floor.Message{Type: floor.Release})
		m.ended(now, msg.SSRC)
	}
}

func (m *Machine) onDeny(now time.Time, msg *floor.Message) {
	if msg.User != m.cfg.User || m.state != Requesting && m.state != Queued {
		return
	}
	m.note(now, msg.SSRC)
	if msg.Cause == floor.QueueFull {
		m.stopRequesting(now, QueueFull)
	} else {
		m.stopRequesting(now, Denied)
	}
}

func (m *Machine) onRelease(now time.Time, msg *floor.Message) {
	m.handover.queue = without(m.handover.queue, msg.User)
	if m.handover.active() && msg.User == m.handover.to.User && len(m.handover.queue) > 0 {
		m.handOver(now, m.handover.queue, NoCause)
		return
	}
	if m.handover.active() && msg.User == m.handover.to.User {
		m.handover = handover{}
	}
	m.ended(now, msg.SSRC)
}

func (m *Machine) onPosition(now time.Time, msg *floor.Message) {
	switch place := msg.Queue[0]; {
	case place.User != m.cfg.User:
	case m.state == Idle || m.state == Listening:
		if place.Position != floor.NotQueued { // our withdrawal was lost
			m.send(floor.Message{Type: floor.Release})
		}
	case place.Position == floor.NotQueued:
		m.ask(now)
	default:
		m.note(now, msg.SSRC)
		m.enter(now, Queued)
		m.position = int(place.Position)
		m.show(NoCause)
	}
}

// note records that ssrc has the floor, and reports whether that is news.
func (m *Machine) note(now time.Time, ssrc uint32) bool {
	changed := ssrc != m.talker || !m.endOfVoice.Running()
	m.talker, m.heard = ssrc, now
	m.endOfVoice.Start(now, m.cfg.EndOfVoice)
	return changed
}

// follow makes ssrc the talker, who was handed queue.
func (m *Machine) follow(now time.Time, ssrc uint32, queue []floor.Waiting) {
	if m.endOfVoice.Running() && ssrc != m.talker {
		m.trail(now, m.talker)
	} else if ssrc == m.previous {
		m.trailing.Stop()
	}
	changed := m.note(now, ssrc)
	switch m.state {
	case Idle:
		m.enter(now, Listening)
	case Requesting:
		m.resetRequestCount()
	case Queued:
		if i := slices.IndexFunc(queue, func(w floor.Waiting) bool { return w.User == m.cfg.User }); i >= 0 {
			m.position = i + 1
		} else if changed { // the new talker may not know of us
			m.ask(now)
		}
	case Listening, Talking:
	}
	m.show(NoCause)
}

// ended notes that the burst of ssrc is over, if it was the talker.
func (m *Machine) ended(now time.Time, ssrc uint32) {
	if m.endOfVoice.Running() && ssrc == m.talker {
		m.trail(now, ssrc)
		m.talkerLeft(now)
	}
}

func (m *Machine) trail(now time.Time, ssrc uint32) {
	m.previous = ssrc
	m.trailing.Start(now, lateVoice)
}

func (m *Machine) talkerLeft(now time.Time) {
	m.endOfVoice.Stop()
	switch m.state {
	case Listening:
		m.enter(now, Idle)
	case Queued:
		m.ask(now)
	case Idle, Requesting, Talking:
	}
	m.show(NoCause)
}
