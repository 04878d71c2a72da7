package floorctl

import (
	"math"
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

// handover is a grant that its grantee has not yet taken up.
type handover struct {
	to     floor.Waiting
	queue  []floor.Waiting // those behind
	repeat timer.Repeat
	takeUp timer.Timer
}

func (h *handover) active() bool { return h.repeat.Running() || h.takeUp.Running() }

// Assert tells the others that this user is talking, and by what right: a Floor Granted
// that names its sender. It informs a late entrant, and settles which of two talkers stops.
func (m *Machine) Assert(now time.Time) {
	if m.state == Talking && !m.asserted.Pending(now) {
		m.asserted.Start(now, m.cfg.Grant.Interval)
		m.sendGranted(floor.Waiting{User: m.cfg.User, SSRC: m.cfg.SSRC, Priority: m.priority()}, m.queue)
	}
}

func (m *Machine) take(now time.Time, queue []floor.Waiting) {
	m.send(floor.Message{Type: floor.Taken, UserSSRC: m.cfg.SSRC})
	m.talk(now, queue)
}

func (m *Machine) talk(now time.Time, queue []floor.Waiting) {
	m.enter(now, Talking)
	m.endOfVoice.Stop()
	m.handover = handover{}
	m.queue = without(slices.Clone(queue[:min(len(queue), MaxQueue)]), m.cfg.User)
	m.limitTalk(now)
	m.Spoke(now)
	m.show(NoCause)
}

func (m *Machine) assignedTalkLimit() time.Duration {
	if m.cfg.AssignedTalkLimit == nil {
		return 0
	}
	return m.cfg.AssignedTalkLimit()
}

func (m *Machine) limitTalk(now time.Time) {
	limit, warning := m.cfg.TalkLimit, m.cfg.TalkWarning
	if assigned := m.assignedTalkLimit(); assigned > 0 && !m.urgent {
		limit, warning = assigned, min(warning, assigned/2)
	}
	m.talkWarning.Start(now, limit-warning)
	m.talkLimit.Start(now, limit)
}

// arbitrate handles a message while this user is talking.
func (m *Machine) arbitrate(now time.Time, msg *floor.Message) {
	if m.sharesWith(msg.SSRC) && (msg.Type == floor.Granted || msg.Type == floor.Taken) {
		return
	}
	switch msg.Type {
	case floor.Request:
		m.answer(now, msg)
	case floor.Release:
		m.queue = without(m.queue, msg.User)
	case floor.QueuePositionRequest:
		m.sendPosition(waiting(msg))
	case floor.Granted:
		if msg.UserSSRC == msg.SSRC && m.losesTo(msg) {
			m.send(floor.Message{Type: floor.Release})
			m.note(now, msg.SSRC)
			m.stopRequesting(now, Overridden)
		} else {
			m.Assert(now)
		}
	case floor.Taken:
		m.Assert(now)
	case floor.Deny, floor.QueuePositionInfo, floor.Ack:
	}
}

func (m *Machine) answer(now time.Time, request *floor.Message) {
	asker := waiting(request)
	asker.Priority = min(asker.Priority, m.cfg.Highest)
	switch {
	case m.precedence(request) > 0:
		m.handOver(now, slices.Insert(without(m.queue, asker.User), 0, asker), Overridden)
	case m.cfg.QueueSize == 0 || request.Indicator&floor.QueueingSupported == 0:
		m.send(floor.Message{Type: floor.Deny, User: asker.User, Cause: floor.AnotherHasPermission})
	case m.enqueue(asker):
		m.sendPosition(asker)
	default:
		m.send(floor.Message{Type: floor.Deny, User: asker.User, Cause: floor.QueueFull})
	}
}

// enqueue puts w behind all of its priority or higher. A repeated request keeps its place.
func (m *Machine) enqueue(w floor.Waiting) bool {
	if i := m.place(w.User); i >= 0 && m.queue[i].Priority == w.Priority {
		m.queue[i] = w
		return true
	}
	if m.queue = without(m.queue, w.User); len(m.queue) >= m.cfg.QueueSize {
		return false
	}
	i := slices.IndexFunc(m.queue, func(ahead floor.Waiting) bool { return ahead.Priority < w.Priority })
	if i < 0 {
		i = len(m.queue)
	}
	m.queue = slices.Insert(m.queue, i, w)
	return true
}

func (m *Machine) place(user mc.ServiceID) int {
	return slices.IndexFunc(m.queue, func(w floor.Waiting) bool { return w.User == user })
}

func (m *Machine) sendPosition(w floor.Waiting) {
	w.Position = floor.NotQueued
	if i := m.place(w.User); i >= 0 {
		w.Position, w.Priority = uint8(i+1), m.queue[i].Priority
	}
	m.send(floor.Message{Type: floor.QueuePositionInfo, Queue: []floor.Waiting{w}})
}

// finish ends this user's burst.
func (m *Machine) finish(now time.Time, cause Cause) {
	if len(m.queue) > 0 {
		m.handOver(now, m.queue, cause)
		return
	}
	m.send(floor.Message{Type: floor.Release})
	m.stopRequesting(now, cause)
}

// handOver grants the floor to the first in queue, who gets the rest of it.
func (m *Machine) handOver(now time.Time, queue []floor.Waiting, cause Cause) {
	m.handover = handover{to: queue[0], queue: queue[1:]}
	m.handover.repeat.Begin(now, m.cfg.Grant)
	m.sendGranted(queue[0], queue[1:])
	m.note(now, queue[0].SSRC)
	if m.state != Requesting {
		m.stopRequesting(now, cause)
	}
}

func (m *Machine) tickHandover(now time.Time) {
	h := &m.handover
	again, exhausted := h.repeat.Due(now)
	switch {
	case again:
		m.sendGranted(h.to, h.queue)
	case exhausted && m.cfg.QueueSize > 0: // a queued user may need a moment to press again
		h.takeUp.Start(now, m.cfg.TakeUp)
	case !exhausted && !h.takeUp.Fired(now):
	case len(h.queue) > 0:
		m.handOver(now, h.queue, NoCause)
	default:
		m.ended(now, h.to.SSRC)
	}
}

func (m *Machine) sendGranted(to floor.Waiting, queue []floor.Waiting) {
	queue = slices.Clone(queue)
	for i := range queue {
		queue[i].Position = uint8(i + 1)
	}
	m.send(floor.Message{
		Type: floor.Granted, User: to.User, UserSSRC: to.SSRC, Priority: to.Priority, Queue: queue,
		Duration: min(m.cfg.TalkLimit, math.MaxUint16*time.Second),
	})
}

func waiting(request *floor.Message) floor.Waiting {
	return floor.Waiting{User: request.User, SSRC: request.SSRC, Priority: request.Priority}
}

func without(queue []floor.Waiting, user mc.ServiceID) []floor.Waiting {
	return slices.DeleteFunc(queue, func(w floor.Waiting) bool { return w.User == user })
}
