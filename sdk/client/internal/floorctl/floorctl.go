// Package floorctl is one handset's part in off-network floor control
// (TS 23.180 10.5.3, TS 24.380 7.2.3). There is no server: the talker arbitrates.
//
//	       Taken, Granted, RTP
//	Idle <---------------------> Listening <-- Deny, overridden --+
//	  |    Release, T203             |                            |
//	  +----------- Press ------------+--> Requesting <-> Queued   |
//	                                          |            |      |
//	                       no answer, Granted +-> Talking <+ -----+
//
// The standard's "pending granted" is the handover, which runs beside these states.
package floorctl

import (
	"cmp"
	"math"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/sdk/client/internal/recent"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	// MaxQueue keeps a Floor Granted with the longest identities within one packet.
	MaxQueue = 25

	maxNames = 256

	// lateVoice is how long voice may trail the end of its burst, and how long a talker
	// must be quiet before other voice is taken to mean another talker.
	lateVoice = 300 * time.Millisecond

	// lateClaim is how long a talker's Floor Granted or Floor Taken may trail the Floor Release that followed it.
	lateClaim = 100 * time.Millisecond
)

// Config is fixed for a call.
type Config struct {
	User      mc.ServiceID
	SSRC      uint32
	Private   bool
	Priority  func() uint8
	Highest   uint8 // the top of the priority hierarchy; anything above counts as this
	QueueSize int   // 0: no queueing
	// HasRaised reports whether another user has an emergency in the call.
	HasRaised func(mc.ServiceID) bool
	// AssignedTalkLimit, if it is set and returns more than 0, replaces TalkLimit for a user who is not urgent.
	AssignedTalkLimit func() time.Duration

	Request     timer.Schedule // T201, C201
	Position    timer.Schedule // T204, C204
	Grant       timer.Schedule // T205, C205
	EndOfVoice  time.Duration  // T203
	TakeUp      time.Duration  // T233
	TalkLimit   time.Duration  // T206 + T207
	TalkWarning time.Duration  // T207
	HangTime    time.Duration  // T230
	HangWarning time.Duration
}

// State is where this handset stands.
type State uint8

// The states.
const (
	Idle State = iota
	Listening
	Requesting
	Queued
	Talking
)

// Cause says why the user did not get the floor, or lost it.
type Cause uint8

// The causes.
const (
	NoCause Cause = iota
	Denied
	QueueFull
	Overridden
	TimeLimit
	NoVoice
)

// Status is what the user is shown.
type Status struct {
	State    State
	Talker   mc.ServiceID // if known
	SSRC     uint32       // the talker's
	Position int          // when Queued
	Cause    Cause
}

// Output is what the machine has to say since it was last asked.
type Output struct {
	Send        []floor.Message
	Changes     []Status
	TalkWarning bool
	HangWarning bool
	Inactive    bool // the hang time is over: the call should end
}

// Machine is the floor of one call.
type Machine struct {
	cfg       Config
	indicator floor.Indicator
	urgent    bool
	out       Output
	shown     Status

	state    State
	position int
	names    *recent.Map[uint32, mc.ServiceID]

	talker     uint32 // who else has the floor, while endOfVoice runs
	heard      time.Time
	endOfVoice timer.Timer
	previous   uint32 // whose voice is only stragglers, while trailing is pending
	trailing   timer.Timer
	released   uint32 // whose claims are older than their Floor Release, while overtaken is pending
	overtaken  timer.Timer

	request, positionRequest timer.Repeat
	requestLimit             timer.Timer // bounds a request that contention keeps restarting

	queue                         []floor.Waiting
	talkWarning, talkLimit, quiet timer.Timer
	asserted                      timer.Timer
	reassert                      timer.Repeat

	handover handover

	hangWarning, hang timer.Timer
}

// New returns an idle floor.
func New(now time.Time, cfg Config) *Machine {
	m := &Machine{cfg: cfg, indicator: floor.NormalCall, names: recent.New[uint32, mc.ServiceID](maxNames)}
	m.enter(now, Idle)
	return m
}

// SetCall gives the call's type. An emergency has no hang time.
// An urgent user has raised it: they are never refused the floor and never lose it, even if another raiser talks too.
func (m *Machine) SetCall(now time.Time, indicator floor.Indicator, urgent bool) {
	promoted, retyped := urgent && !m.urgent, indicator != m.indicator
	switch m.indicator, m.urgent = indicator, urgent; {
	case promoted && m.state == Queued:
		m.ask(now)
	case promoted && m.state == Talking && m.assignedTalkLimit() > 0:
		m.limitTalk(now)
	case retyped && m.state == Idle:
		m.enter(now, Idle)
	}
}

// Status returns the present state.
func (m *Machine) Status() Status { return m.shown }

// Name returns the user behind an SSRC, if a floor message has told it.
func (m *Machine) Name(ssrc uint32) mc.ServiceID {
	name, _ := m.names.Get(ssrc)
	return name
}

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Press asks for the floor.
func (m *Machine) Press(now time.Time) {
	if m.state == Idle || m.state == Listening {
		m.ask(now)
	}
}

// Seize takes the floor unasked, as the originator of a call does.
func (m *Machine) Seize(now time.Time) {
	m.talk(now, nil)
	m.Assert(now)
	m.reassert.Begin(now, m.cfg.Grant) // no request has named the user, so one lost packet would leave the talker unknown
}

// Release gives up the floor, the request for it or the place in the queue.
func (m *Machine) Release(now time.Time) {
	switch m.state {
	case Talking:
		m.finish(now, NoCause)
	case Requesting, Queued:
		m.send(floor.Message{Type: floor.Release})
		m.stopRequesting(now, NoCause)
	case Idle, Listening:
	}
}

// AskPosition asks the talker for the user's place in the queue.
func (m *Machine) AskPosition(now time.Time) {
	if m.state == Queued {
		m.send(floor.Message{Type: floor.QueuePositionRequest})
		m.positionRequest.Begin(now, m.cfg.Position)
	}
}

// Spoke notes that the user's voice was sent.
func (m *Machine) Spoke(now time.Time) { m.quiet.Start(now, m.cfg.EndOfVoice) }

// Next returns when Tick is next due.
func (m *Machine) Next() time.Time {
	return due.Earliest(m.endOfVoice.At(), m.request.At(), m.positionRequest.At(), m.requestLimit.At(),
		m.talkWarning.At(), m.talkLimit.At(), m.quiet.At(), m.reassert.At(), m.handover.repeat.At(), m.handover.takeUp.At(),
		m.hangWarning.At(), m.hang.At())
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	if m.endOfVoice.Fired(now) {
		m.talkerLeft(now)
	}
	switch again, exhausted := m.request.Due(now); {
	case again:
		m.sendRequest()
	case exhausted:
		m.take(now, nil)
	}
	if m.requestLimit.Fired(now) {
		m.send(floor.Message{Type: floor.Release})
		m.stopRequesting(now, Denied)
	}
	switch again, exhausted := m.positionRequest.Due(now); {
	case again:
		m.send(floor.Message{Type: floor.QueuePositionRequest})
	case exhausted:
		m.ask(now)
	}
	if m.talkWarning.Fired(now) {
		m.out.TalkWarning = true
	}
	if m.talkLimit.Fired(now) {
		m.finish(now, TimeLimit)
	}
	if m.quiet.Fired(now) { // the listeners' T203 has freed the floor already
		m.finish(now, NoVoice)
	}
	if again, _ := m.reassert.Due(now); again {
		m.Assert(now)
	}
	m.tickHandover(now)
	if m.hangWarning.Fired(now) {
		m.out.HangWarning = true
	}
	if m.hang.Fired(now) {
		m.out.Inactive = true
	}
}

// enter changes the state, and stops the timers of the old one.
func (m *Machine) enter(now time.Time, s State) {
	for _, t := range []*timer.Timer{
		&m.request.Timer, &m.positionRequest.Timer, &m.requestLimit, &m.talkWarning, &m.talkLimit, &m.quiet, &m.reassert.Timer,
		&m.hangWarning, &m.hang,
	} {
		t.Stop()
	}
	m.state, m.queue, m.position = s, nil, 0
	if s == Idle && m.indicator != floor.EmergencyCall {
		m.hangWarning.Start(now, m.cfg.HangTime-m.cfg.HangWarning)
		m.hang.Start(now, m.cfg.HangTime)
	}
}

// stopRequesting enters the state of a user who does not want the floor.
func (m *Machine) stopRequesting(now time.Time, cause Cause) {
	if m.endOfVoice.Running() {
		m.enter(now, Listening)
	} else {
		m.enter(now, Idle)
	}
	m.show(cause)
}

func (m *Machine) ask(now time.Time) {
	m.enter(now, Requesting)
	m.sendRequest()
	m.request.Begin(now, m.cfg.Request)
	m.requestLimit.Start(now, m.cfg.EndOfVoice+m.cfg.Request.Interval*time.Duration(m.cfg.Request.Count))
	m.show(NoCause)
}

// resetRequestCount keeps a request from being taken for unanswered while somebody else is active.
// It leaves the timer alone: voice comes more often than requests are repeated.
func (m *Machine) resetRequestCount() {
	if m.state == Requesting && !m.urgent {
		m.request.Recount(m.cfg.Request.Count + 1)
	}
}

func (m *Machine) show(cause Cause) {
	status := Status{State: m.state, Position: m.position}
	if m.state == Talking {
		status.Talker, status.SSRC = m.cfg.User, m.cfg.SSRC
	} else if m.endOfVoice.Running() {
		status.Talker, status.SSRC = m.Name(m.talker), m.talker
	}
	if status != m.shown || cause != NoCause {
		m.shown = status
		status.Cause = cause
		m.out.Changes = append(m.out.Changes, status)
	}
}

func (m *Machine) sendRequest() {
	m.send(floor.Message{Type: floor.Request, Priority: m.priority()})
}

func (m *Machine) send(msg floor.Message) {
	msg.SSRC, msg.User, msg.Indicator = m.cfg.SSRC, cmp.Or(msg.User, m.cfg.User), m.indicator
	if m.cfg.QueueSize > 0 {
		msg.Indicator |= floor.QueueingSupported
	}
	m.out.Send = append(m.out.Send, msg)
}

func (m *Machine) priority() uint8 {
	if m.urgent {
		return math.MaxUint8
	}
	return min(m.cfg.Priority(), m.cfg.Highest)
}

// precedence compares another's claim with ours: a raiser's comes first, and the rest go by call type and then by priority.
func (m *Machine) precedence(msg *floor.Message) int {
	if m.urgent {
		return -1
	} else if m.cfg.HasRaised(msg.User) {
		return 1
	}
	const urgency = floor.EmergencyCall | floor.ImminentPerilCall
	return cmp.Or(cmp.Compare(msg.Indicator&urgency, m.indicator&urgency), cmp.Compare(min(msg.Priority, m.cfg.Highest), m.priority()))
}

// sharesWith reports whether this user and another are both raisers, who do not contend.
func (m *Machine) sharesWith(ssrc uint32) bool { return m.urgent && m.cfg.HasRaised(m.Name(ssrc)) }

// losesTo settles contention. Both sides compute it, and exactly one loses.
func (m *Machine) losesTo(msg *floor.Message) bool {
	return cmp.Or(m.precedence(msg), cmp.Compare(msg.SSRC, m.cfg.SSRC), cmp.Compare(msg.User, m.cfg.User)) > 0
}
