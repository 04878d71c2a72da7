// Package privatecall is one handset's call control towards one peer
// (TS 23.180 10.5.2, TS 24.379 11.2.2 and 11.2.3).
//
//	caller: Idle -- Call --> Calling -- RINGING --> Alerting -- ACCEPT --> Active
//	callee: Idle -- SETUP --> Ringing -- Answer --> Accepting -- ACCEPT ACK, media --> Active
//
// Automatic commencement skips Alerting and Ringing. Any state ends in Idle, where
// RELEASE is still repeated and the old call's identifier is ignored for a while.
package privatecall

import (
	"math/rand/v2"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client/internal/recent"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	// lastWait follows the last repeat. The standard's 40 ms suit a direct link, not two hops through a loaded cell.
	lastWait = 2 * time.Second

	maxOldCalls = 8
)

// emergencyRepeat follows the standard's repeats of an emergency's SETUP REQUEST, so that it outlasts a fade.
var emergencyRepeat = timer.Schedule{Interval: 250 * time.Millisecond, Count: 1}

// Config is fixed for a peer.
type Config struct {
	User, Peer  mc.ServiceID
	AskToAnswer bool // ring even if the caller wants automatic commencement, unless it is an emergency

	Repeat   timer.Schedule // TFP1, TFP3, TFP4, TFP6 and their counters
	UserWait time.Duration  // TFP2
	Limit    time.Duration  // TFP5
	Ignore   time.Duration  // TFP7

	// Admit returns the SDP answer to a new call, or else the reason for rejecting it.
	Admit func(setup *monp.Message) (answer string, reason monp.Reason)
}

// State is where this handset stands.
type State uint8

// The states, with their names in TS 24.379.
const (
	Idle      State = iota // P0, P1, P3
	Calling                // P2
	Alerting               // P2, and the peer is ringing
	Ringing                // P5
	Accepting              // P5, and the user has agreed
	Active                 // P4
)

// Notice says how a call has ended, unless by Hangup.
type Notice uint8

// The notices.
const (
	Released Notice = iota + 1
	Refused         // Output.Reason says why
	Unanswered
	Unreachable
	Expired
)

// Output is what the machine has to say since it was last asked.
type Output struct {
	Send    []monp.Message
	Notices []Notice
	Reason  monp.Reason
}

// Call describes the present call.
type Call struct {
	Setup     monp.Message
	Answer    string // SDP
	Emergency bool
	Changer   mc.ServiceID // who raised or cancelled the emergency
}

// Machine is the call with one peer.
type Machine struct {
	cfg Config
	rng *rand.Rand
	out Output

	state State
	call  Call
	old   *recent.Map[uint16, oldCall]

	pending               monp.Message // repeated until answered
	repeat                timer.Repeat
	wait, limit, ignoring timer.Timer
	crossing              timer.Timer // a call that the peer gave up for ours may still be on its way
}

// oldCall is a call whose late SETUP REQUESTs start nothing.
type oldCall struct {
	until  time.Time
	reject *monp.Message // to say again
}

// New returns a machine without a call.
func New(cfg Config, rng *rand.Rand) *Machine {
	return &Machine{cfg: cfg, rng: rng, old: recent.New[uint16, oldCall](maxOldCalls)}
}

// State returns the present state.
func (m *Machine) State() State { return m.state }

// Current describes the call, or the last one when Idle.
func (m *Machine) Current() *Call { return &m.call }

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Call calls the peer, from Idle.
func (m *Machine) Call(now time.Time, offer string, manual, emergency bool, location []byte) {
	setup := monp.Message{
		Type: monp.PrivateSetup, CallID: m.call.Setup.CallID + 1 + uint16(m.rng.UintN(1<<16-1)), CallType: monp.PrivateCall,
		Manual: manual, Caller: m.cfg.User, Callee: m.cfg.Peer, SDP: offer, Location: location,
	}
	if emergency {
		setup.CallType = monp.EmergencyPrivateCall
	}
	m.begin(setup, "")
	m.enter(Calling)
	m.sendRepeated(now, setup)
}

// Answer accepts a ringing call.
func (m *Machine) Answer(now time.Time) {
	if m.state == Ringing {
		m.enter(Accepting)
		m.sendRepeated(now, m.accept(&m.call.Setup))
	}
}

// Hangup rejects, abandons or releases the call.
func (m *Machine) Hangup(now time.Time) {
	switch m.state {
	case Idle:
	case Ringing:
		m.finish(now)
		m.reject(now, &m.call.Setup, monp.Rejected)
	default:
		m.finish(now)
		m.sendRepeated(now, reply(monp.PrivateRelease, &m.call.Setup))
	}
}

// Raiser returns who has made the call an emergency, by its packets.
func (m *Machine) Raiser() mc.ServiceID {
	if m.state != Idle && m.call.Emergency {
		return m.call.Changer
	}
	return ""
}

// Upgrade makes an emergency of an active call. It gives an emergency that is being set up its whole time again.
func (m *Machine) Upgrade(now time.Time) {
	if m.state == Calling && m.call.Emergency {
		m.sendRepeated(now, m.call.Setup)
	} else if !m.call.Emergency {
		m.Remind(now)
	}
}

// Remind sends the upgrade of an active call until it is answered. A peer that has forgotten the call takes it for a new one.
func (m *Machine) Remind(now time.Time) {
	if m.state == Active {
		m.change(true, m.cfg.User)
		m.sendRepeated(now, monp.Message{
			Type: monp.PrivateSetup, CallID: m.call.Setup.CallID, CallType: monp.EmergencyPrivateCall, Caller: m.cfg.User, Callee: m.cfg.Peer, SDP: m.ownSDP(),
		})
	}
}

// StopReminding gives up an unanswered upgrade.
func (m *Machine) StopReminding() {
	if m.state == Active {
		m.stopRepeating(monp.PrivateSetup)
	}
}

// Downgrade cancels the emergency state of an active call.
func (m *Machine) Downgrade(now time.Time) {
	if m.state == Active && m.change(false, m.cfg.User) {
		m.sendRepeated(now, monp.Message{Type: monp.PrivateEmergencyCancel, CallID: m.call.Setup.CallID, Caller: m.cfg.User, Callee: m.cfg.Peer})
	}
}

// ShowAddress repeats a message of an active call's set-up. The peer takes the handset's address from it, and does nothing else.
func (m *Machine) ShowAddress() {
	switch setup := &m.call.Setup; {
	case m.state != Active: // the set-up's own messages do that
	case setup.Caller == m.cfg.User:
		m.send(reply(monp.PrivateAcceptAck, setup))
	default:
		m.send(reply(monp.PrivateRinging, setup))
	}
}

// Media notes voice or floor control from the peer, which is as good as its ACCEPT ACK.
func (m *Machine) Media(now time.Time) {
	if m.state == Accepting {
		m.establish(now)
	}
}

// Next returns when Tick is next due. It is zero once the machine may be discarded.
func (m *Machine) Next() time.Time {
	return due.Earliest(m.repeat.At(), m.wait.At(), m.limit.At(), m.ignoring.At())
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	m.ignoring.Fired(now)
	again, exhausted := m.repeat.Due(now)
	switch {
	case !exhausted || m.wait.Running() || m.state == Idle || m.state == Active: // an unanswered change is no reason to cut a call
	case m.state == Calling && m.call.Setup.Manual:
		m.wait.Start(now, m.cfg.UserWait+lastWait)
	default:
		m.wait.Start(now, lastWait)
	}
	if exhausted && m.pending.CallType.Emergency() {
		again = true
		m.repeat.Begin(now, emergencyRepeat)
	}
	if again {
		m.send(m.pending)
	}
	if m.wait.Fired(now) {
		m.giveUp(now)
	}
	if m.limit.Fired(now) {
		m.Hangup(now)
		m.notify(Expired)
	}
}

func (m *Machine) giveUp(now time.Time) {
	switch m.state {
	case Ringing:
		m.finish(now)
		m.reject(now, &m.call.Setup, monp.Failed)
		m.notify(Unanswered)
	case Alerting:
		m.Hangup(now)
		m.notify(Unanswered)
	default:
		m.Hangup(now)
		m.notify(Unreachable)
	}
}

func (m *Machine) begin(setup monp.Message, answer string) {
	m.call = Call{Setup: setup, Answer: answer, Emergency: setup.CallType.Emergency(), Changer: setup.Caller}
}

func (m *Machine) establish(now time.Time) {
	m.enter(Active)
	m.limit.Start(now, m.cfg.Limit)
}

func (m *Machine) change(emergency bool, by mc.ServiceID) bool {
	if emergency == m.call.Emergency {
		return false
	}
	m.call.Emergency, m.call.Changer = emergency, by
	return true
}

func (m *Machine) finish(now time.Time) {
	m.enter(Idle)
	m.ignore(now, m.call.Setup.CallID, nil)
}

// reject sends no REJECT that could be lost unnoticed: one for a ringing call is repeated,
// and any other is sent again for each SETUP REQUEST.
func (m *Machine) reject(now time.Time, setup *monp.Message, reason monp.Reason) {
	msg := reply(monp.PrivateReject, setup)
	msg.Reason = reason
	m.ignore(now, setup.CallID, &msg)
	if setup == &m.call.Setup {
		m.sendRepeated(now, msg)
	} else {
		m.send(msg)
	}
}

func (m *Machine) ignore(now time.Time, callID uint16, reject *monp.Message) {
	m.ignoring.Start(now, m.cfg.Ignore)
	m.old.Put(callID, oldCall{until: m.ignoring.At(), reject: reject})
}

func (m *Machine) enter(s State) {
	m.state = s
	m.stopRepeating(m.pending.Type)
	m.limit.Stop()
}

// sendRepeated sends msg, and repeats it until stopRepeating.
func (m *Machine) sendRepeated(now time.Time, msg monp.Message) {
	m.pending = msg
	m.wait.Stop()
	m.repeat.Begin(now, m.cfg.Repeat)
	m.send(msg)
}

// stopRepeating stops waiting for the answer to a message of type t, and reports whether we were.
func (m *Machine) stopRepeating(t monp.Type) bool {
	if m.pending.Type != t {
		return false
	}
	m.pending = monp.Message{}
	m.repeat.Stop()
	m.wait.Stop()
	return true
}

func (m *Machine) ownSDP() string {
	if m.call.Setup.Caller == m.cfg.User {
		return m.call.Setup.SDP
	}
	return m.call.Answer
}

func (m *Machine) accept(setup *monp.Message) monp.Message {
	msg := reply(monp.PrivateAccept, setup)
	msg.SDP = m.ownSDP()
	return msg
}

func reply(t monp.Type, to *monp.Message) monp.Message {
	return monp.Message{Type: t, CallID: to.CallID, Caller: to.Caller, Callee: to.Callee}
}

func (m *Machine) send(msg monp.Message) { m.out.Send = append(m.out.Send, msg) }
func (m *Machine) notify(n Notice)       { m.out.Notices = append(m.out.Notices, n) }
