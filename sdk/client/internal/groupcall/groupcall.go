// Package groupcall is one handset's call control for one group
// (TS 23.180 10.5.1, TS 24.379 10.2.2 and 10.2.3).
//
//	Idle -- Call --> Probing -- announcement, or none by TFG1 --> Active
//	Idle -- announcement --> Active, or Offered -- Call --> Active
//	Active, Offered, Probing -- Leave --> Ignoring -- TFG5 without an announcement --> Idle
//	Active -- Lapse, TFG6 --> Dormant -- voice, or TFG5 --> Idle
//
// A call has no release message: it is over when nobody announces it any more.
package groupcall

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	responseWindow = time.Second / 12 // TS 24.379 10.2.2.4.1.1.2

	maxParticipants = 4096

	// The wait between probes for a call whose voice we hear doubles within these bounds.
	firstSearch, lastSearch = 100 * time.Millisecond, 6400 * time.Millisecond
)

// emergencyRepeats repeats the announcement of an emergency, so that one lost packet does not cost a period.
var emergencyRepeats = timer.Schedule{Interval: 40 * time.Millisecond, Count: 3}

// Config is the settings of a group.
type Config struct {
	User      mc.ServiceID
	Group     mc.GroupID
	SDP       string       // of the calls that this handset sets up
	AskToJoin bool         // the user must agree, unless the call is an emergency
	Gateway   mc.ServiceID // the name in which the gateway ends an emergency

	Refresh     time.Duration  // TFG2
	ProbeWait   time.Duration  // TFG1
	ProbeRepeat time.Duration  // TFG3
	UserWait    time.Duration  // TFG4
	Ignore      time.Duration  // TFG5
	Limit       time.Duration  // TFG6
	End         timer.Schedule // TFG11, CFG11

	// Usable says why the media of an announced call cannot be used.
	Usable func(sdp string) error
}

// State is where this handset stands.
type State uint8

// The states, with their names in TS 24.379.
const (
	Idle     State = iota // S1
	Probing               // S2
	Active                // S3
	Offered               // S4, S5
	Ignoring              // S6, S7
	Dormant               // S6, but the user did not choose it: voice brings them back
)

// Notice is something that happened to the call.
type Notice uint8

// The notices.
const (
	Created    Notice = iota + 1 // this handset set the call up
	Joined                       // it entered another's
	Changed                      // type or participants, or the call merged into another
	Unanswered                   // the user did not join in time
	Expired                      // TFG6
	Unusable                     // Output.Fault says why
)

// Output is what the machine has to say since it was last asked.
type Output struct {
	Send    []monp.Message
	Notices []Notice
	Fault   error
}

// Machine is the call of one group.
type Machine struct {
	cfg Config
	rng *rand.Rand
	out Output

	state        State
	call         monp.Message // the announcement; while probing, the type and mode wanted
	participants []mc.ServiceID
	contradicted int  // announcements that have ignored the user's cancellation
	responseDue  bool // a probe awaits its response

	wait, probe, announce, limit timer.Timer // wait is TFG1, TFG4 or TFG5, by state
	emergencyRepeat, end         timer.Repeat
	searched                     timer.Timer
	search                       time.Duration
}

// New returns a group without a call.
func New(cfg Config, rng *rand.Rand) *Machine { return &Machine{cfg: cfg, rng: rng} }

// Configure changes the settings, other than the user and the group. Timers that run keep their time.
func (m *Machine) Configure(cfg Config) { m.cfg = cfg }

// State returns the present state.
func (m *Machine) State() State { return m.state }

// Announcement describes the call, when Active or Offered.
func (m *Machine) Announcement() *monp.Message { return &m.call }

// Participants returns who is known to be in a call in confirm mode.
func (m *Machine) Participants() []mc.ServiceID { return slices.Clone(m.participants) }

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Call enters the group's call, and sets one up if there is none.
func (m *Machine) Call(now time.Time, confirm bool) {
	switch m.state {
	case Offered:
		m.join(now, m.call, Joined)
	case Idle, Ignoring, Dormant: // a call that we left may be over, so probe even then
		m.enter(Probing)
		m.call = monp.Message{CallType: monp.BasicGroupCall, Confirm: confirm}
		m.wait.Start(now, m.cfg.ProbeWait)
		m.probe.Start(now, m.cfg.ProbeRepeat)
		m.sendProbe()
	case Probing, Active:
	}
}

// Leave leaves or refuses the call. Its further announcements are ignored.
func (m *Machine) Leave(now time.Time) { m.withdraw(now, Ignoring) }

// Lapse leaves a call that has fallen silent.
func (m *Machine) Lapse(now time.Time) { m.withdraw(now, Dormant) }

// Stray notes voice or floor control that belongs to no call that we are in. The call's
// announcement was lost, or made before we came: a probe fetches it without waiting a period.
func (m *Machine) Stray(now time.Time) {
	if m.state == Dormant {
		m.enter(Idle)
	}
	if (m.state == Idle || m.state == Active) && !m.searched.Pending(now) {
		if now.Sub(m.searched.At()) > lastSearch {
			m.search = 0
		}
		m.search = min(max(2*m.search, firstSearch), lastSearch)
		m.searched.Start(now, m.search)
		m.sendProbe()
	}
}

// Receive handles a message for this group from another member.
func (m *Machine) Receive(now time.Time, msg *monp.Message) {
	switch {
	case msg.Type == monp.GroupAnnouncement:
		m.onAnnouncement(now, *msg)
	case msg.Type == monp.GroupProbe && m.state == Active:
		m.responseDue = true
		m.announceSoon(now)
	case msg.Type == monp.GroupProbe && !m.searched.Pending(now): // its response will serve us too
		m.searched.Start(now, firstSearch)
	case msg.Type == monp.GroupAccept && m.state == Active && msg.CallID == m.call.CallID:
		if m.admit(msg.Sender) {
			m.notify(Changed)
		}
	case msg.Type == monp.GroupEmergencyEnd:
		m.onEnd(msg, monp.EmergencyGroupCall)
	case msg.Type == monp.GroupImminentPerilEnd:
		m.onEnd(msg, monp.ImminentPerilGroupCall)
	}
}

// Next returns when Tick is next due.
func (m *Machine) Next() time.Time {
	return due.Earliest(m.wait.At(), m.probe.At(), m.announce.At(), m.limit.At(), m.emergencyRepeat.At(), m.end.At())
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	if m.wait.Fired(now) {
		switch m.state {
		case Probing:
			m.create(now, now, m.cfg.SDP)
		case Offered:
			m.Leave(now)
			m.notify(Unanswered)
		default:
			m.enter(Idle)
		}
	}
	if m.probe.Fired(now) {
		m.probe.Start(now, m.cfg.ProbeRepeat)
		m.sendProbe()
	}
	if m.limit.Fired(now) {
		m.Lapse(now)
		m.notify(Expired)
	}
	if again, _ := m.emergencyRepeat.Due(now); again || m.announce.Fired(now) {
		m.sendAnnouncement(now)
	}
	if again, _ := m.end.Due(now); again {
		m.sendEnd()
	}
}

func (m *Machine) onAnnouncement(now time.Time, msg monp.Message) {
	same := sameCall(&msg, &m.call)
	switch m.state {
	case Active:
		m.reconcile(now, msg)
		return
	case Ignoring, Dormant:
		// Another call, or a new emergency, is not what the user left.
		if same && (!msg.CallType.Emergency() || compareTypes(&msg, &m.call) <= 0) {
			m.wait.Start(now, m.cfg.Ignore)
			return
		}
	case Offered:
		if !msg.CallType.Emergency() && (same || compareCalls(&msg, &m.call) < 0) {
			return
		}
	case Idle, Probing:
	}

	upgrade := m.state == Probing && m.call.CallType.Emergency()
	switch err := m.cfg.Usable(msg.SDP); {
	case err != nil:
		m.refuse(now, msg, err)
	case m.cfg.AskToJoin && m.state != Probing && !msg.CallType.Emergency():
		m.enter(Offered)
		m.call = msg
		m.wait.Start(now, m.cfg.UserWait)
	default:
		m.join(now, msg, Joined)
		if upgrade {
			m.Upgrade(now)
		}
	}
}

// reconcile compares an announcement with the call that we are in. Whoever knows
// better says so soon, which makes calls converge in a round trip and not in a period.
func (m *Machine) reconcile(now time.Time, msg monp.Message) {
	if !sameCall(&msg, &m.call) {
		if compareCalls(&msg, &m.call) < 0 {
			m.announceSoon(now)
		} else if m.cfg.Usable(msg.SDP) == nil {
			m.join(now, msg, Changed)
		}
		return
	}
	order := compareTypes(&msg, &m.call)
	if order < 0 && m.cancelFailed(&msg) {
		order = 1
	}
	if order > 0 {
		m.setType(msg.CallType, msg.Changer, msg.Changed)
	}
	switch {
	case order < 0:
		m.announceSoon(now)
	case msg.ProbeResponse || !m.responseDue: // somebody has said it for us
		m.announceLater(now)
	}
}

func (m *Machine) create(now, started time.Time, sdp string) {
	at := wholeSeconds(started)
	m.join(now, monp.Message{
		Type: monp.GroupAnnouncement, CallID: uint16(m.rng.Uint32()), CallType: m.call.CallType, Confirm: m.call.Confirm,
		Refresh: m.cfg.Refresh, Started: at, Changed: at, Group: m.cfg.Group, SDP: sdp,
		Originator: m.cfg.User, Changer: m.cfg.User,
	}, Created)
	if m.call.CallType.Emergency() {
		m.Repeat(now)
	} else {
		m.sendAnnouncement(now)
	}
}

func (m *Machine) join(now time.Time, call monp.Message, how Notice) {
	m.enter(Active)
	m.call = call
	m.announceLater(now)
	m.limit.Start(now, m.cfg.Limit) // not from the call's start: the clocks of a cut-off site differ
	if call.Confirm {
		m.admit(call.Originator)
		m.admit(m.cfg.User)
		if how != Created {
			m.send(monp.Message{Type: monp.GroupAccept, CallID: call.CallID, CallType: call.CallType, Group: m.cfg.Group, Sender: m.cfg.User})
		}
	}
	m.notify(how)
}

func (m *Machine) refuse(now time.Time, call monp.Message, why error) {
	m.Leave(now)
	m.call, m.out.Fault = call, why
	m.notify(Unusable)
}

func (m *Machine) withdraw(now time.Time, to State) {
	m.enter(to)
	m.wait.Start(now, m.cfg.Ignore)
}

func (m *Machine) enter(s State) {
	for _, t := range []*timer.Timer{&m.wait, &m.probe, &m.announce, &m.limit, &m.emergencyRepeat.Timer, &m.end.Timer} {
		t.Stop()
	}
	m.state, m.participants, m.responseDue, m.contradicted = s, nil, false, 0
}

func (m *Machine) admit(user mc.ServiceID) bool {
	i, known := slices.BinarySearch(m.participants, user)
	if known || len(m.participants) >= maxParticipants {
		return false
	}
	m.participants = slices.Insert(m.participants, i, user)
	return true
}

func (m *Machine) sendAnnouncement(now time.Time) {
	msg := m.call
	msg.ProbeResponse = m.responseDue
	m.send(msg)
	m.announceLater(now)
}

// announceLater waits two to four thirds of the period. The first member to finish speaks for all.
func (m *Machine) announceLater(now time.Time) {
	third := max(m.call.Refresh, time.Second) / 3
	m.responseDue = false
	m.announce.Start(now, 2*third+time.Duration(m.rng.Int64N(int64(2*third))))
}

func (m *Machine) announceSoon(now time.Time) {
	if m.announce.At().Sub(now) > responseWindow {
		m.announce.Start(now, time.Duration(m.rng.Int64N(int64(responseWindow))))
	}
}

func (m *Machine) sendProbe()            { m.send(monp.Message{Type: monp.GroupProbe, Group: m.cfg.Group}) }
func (m *Machine) send(msg monp.Message) { m.out.Send = append(m.out.Send, msg) }
func (m *Machine) notify(n Notice)       { m.out.Notices = append(m.out.Notices, n) }

func sameCall(a, b *monp.Message) bool { return a.CallID == b.CallID && a.Originator == b.Originator }

// compareCalls is positive if a wins a merge: by higher type, earlier start, lower identifier.
func compareCalls(a, b *monp.Message) int {
	return cmp.Or(cmp.Compare(urgency(a), urgency(b)), b.Started.Compare(a.Started),
		cmp.Compare(b.CallID, a.CallID), cmp.Compare(b.Originator, a.Originator))
}

func wholeSeconds(t time.Time) time.Time { return time.Unix(t.Unix(), 0).UTC() }
