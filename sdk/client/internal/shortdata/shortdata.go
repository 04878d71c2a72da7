// Package shortdata is one handset's short data service (TS 23.180 10.6, TS 24.282 9.3).
//
// The standard sends every message and notification a fixed number of times, and the receiver drops the copies.
// After those, a message is repeated until the gateway has taken it, or until its delivery is confirmed if that was asked.
package shortdata

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/client/internal/recent"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxOutgoing      = 256  // messages held or being repeated
	maxNotifications = 1024 // being repeated; more are sent once
	maxRemembered    = 4096 // messages sent, and messages unread
	maxSeen          = 16384

	// A copy that comes this long after a notification shows that the notification was lost.
	notifyAgainAfter = 400 * time.Millisecond
)

// Config is the settings of a handset.
type Config struct {
	User     mc.ServiceID
	Repeat   timer.Schedule // TFS1, TFS2 and their counters
	ReadWait time.Duration  // TFS3
	Hold     time.Duration
	Gateway  mc.ServiceID

	// Recipient returns the MCData ID that a name stands for, as far as is known yet. Reports keep the name.
	Recipient func(mc.ServiceID) mc.ServiceID
	// Route returns where a message can be sent now, or the zero address.
	Route func(time.Time, *sds.Message) netip.Addr
	// Confirms reports whether the gateway says when it has taken a message.
	Confirms func() bool
	// Deliver hands a new message over, and reports whether it was taken.
	Deliver func(time.Time, *sds.Message) bool
}

// Status is what became of a message that was sent.
type Status uint8

// The statuses.
const (
	Held Status = iota + 1
	Sent
	Expired
	Unreachable
	Delivered
	Read
	Undelivered
	Prevented
	Taken
	Failed
	Unconfirmed
)

// Report is news of a message that was sent.
type Report struct {
	Message *sds.Message // without its payloads
	Status  Status
	From    mc.ServiceID // who says so, from Delivered on
}

// Datagram is a PDU and where it goes.
type Datagram struct {
	To  netip.Addr
	PDU sds.PDU
}

// Output is what the machine has to say since it was last asked.
type Output struct {
	Send    []Datagram
	Reports []Report
	Untaken bool // Send repeats a message that the gateway should have taken by now
}

// Machine sends and receives messages.
type Machine struct {
	cfg Config
	out Output

	messages []*outgoing // oldest first
	reported *recent.Map[seenKey, struct{}]
	sent     *recent.Map[uuid.UUID, *sds.Message]

	notifications []*notification
	seen          *recent.Map[seenKey, *receipt] // nil if no notification is owed
	unread        *recent.Map[uuid.UUID, *receipt]
	combined      []*receipt // whose TFS3 runs
}

// receipt is a notification that is owed.
type receipt struct {
	about *sds.Message
	to    netip.Addr
	wait  timer.Timer
	read  bool
	told  sds.NotificationType // all that has been said
	at    time.Time            // when it last was
}

// seenKey is a message (status 0), or a report about one.
type seenKey struct {
	id     uuid.UUID
	from   mc.ServiceID
	status Status
}

type notification struct {
	Datagram
	repeat timer.Repeat
}

// New returns a machine that has sent and seen nothing.
func New(cfg Config) *Machine {
	return &Machine{
		cfg:      cfg,
		sent:     recent.New[uuid.UUID, *sds.Message](maxRemembered),
		unread:   recent.New[uuid.UUID, *receipt](maxRemembered),
		seen:     recent.New[seenKey, *receipt](maxSeen),
		reported: recent.New[seenKey, struct{}](maxSeen),
	}
}

// Configure changes the settings. Messages that are on their way go on in the user's new name.
func (m *Machine) Configure(cfg Config) {
	m.cfg = cfg
	for _, o := range m.messages {
		o.msg.Sender = cfg.User
	}
}

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Receive handles a PDU that is meant for this user.
func (m *Machine) Receive(now time.Time, from netip.Addr, pdu sds.PDU) {
	switch pdu := pdu.(type) {
	case *sds.Message:
		m.onMessage(now, from, pdu)
	case *sds.Notification:
		m.onNotification(pdu)
	}
}

// MarkRead tells the sender, if they asked, that a message was shown to the user.
func (m *Machine) MarkRead(now time.Time, id uuid.UUID) {
	r, ok := m.unread.Get(id)
	if !ok || r.read {
		return
	}
	if r.wait.Running() {
		m.notify(now, r, sds.DeliveredAndRead)
	} else {
		m.notify(now, r, sds.Read)
	}
	r.wait.Stop()
	r.read = true
}

// Busy reports whether anything is being repeated.
func (m *Machine) Busy() bool {
	return len(m.notifications) > 0 || slices.ContainsFunc(m.messages, func(o *outgoing) bool { return !o.held() })
}

// Next returns when Tick is next due.
func (m *Machine) Next() (next time.Time) {
	for _, o := range m.messages {
		next = due.Earliest(next, o.next())
	}
	for _, n := range m.notifications {
		next = due.Earliest(next, n.repeat.At())
	}
	for _, r := range m.combined {
		next = due.Earliest(next, r.wait.At())
	}
	return next
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	m.messages = slices.DeleteFunc(m.messages, func(o *outgoing) bool { return m.tickMessage(now, o) })
	m.notifications = slices.DeleteFunc(m.notifications, func(n *notification) bool {
		again, exhausted := n.repeat.Due(now)
		if again {
			m.out.Send = append(m.out.Send, n.Datagram)
		}
		return exhausted
	})
	m.combined = slices.DeleteFunc(m.combined, func(r *receipt) bool {
		if r.wait.Fired(now) {
			m.notify(now, r, sds.Delivered)
		}
		return !r.wait.Running()
	})
}

func (m *Machine) notify(now time.Time, r *receipt, t sds.NotificationType) {
	n := &notification{Datagram: Datagram{To: r.to, PDU: r.about.Notify(t, m.cfg.User, now)}}
	if r.told, r.at = t, now; t == sds.Read {
		r.told = sds.DeliveredAndRead
	}
	m.out.Send = append(m.out.Send, n.Datagram)
	if len(m.notifications) < maxNotifications {
		n.repeat.Begin(now, m.cfg.Repeat)
		m.notifications = append(m.notifications, n)
	}
}

func (m *Machine) onMessage(now time.Time, from netip.Addr, msg *sds.Message) {
	key := seenKey{id: msg.ID, from: msg.Sender}
	if r, repeat := m.seen.Get(key); repeat {
		if r != nil && r.told != 0 && now.Sub(r.at) >= notifyAgainAfter {
			r.to, r.at = from, now
			m.out.Send = append(m.out.Send, Datagram{from, r.about.Notify(r.told, m.cfg.User, now)})
		}
		return
	}
	r := &receipt{about: header(msg), to: from}
	if msg.Disposition&sds.WantDelivery != 0 {
		m.seen.Put(key, r)
	} else {
		m.seen.Put(key, nil)
	}
	if !m.cfg.Deliver(now, msg) {
		m.notify(now, r, sds.Undelivered)
		return
	}
	if msg.Disposition&sds.WantRead != 0 {
		m.unread.Put(msg.ID, r)
	}
	switch {
	case msg.Disposition&sds.WantDelivery == 0:
	case msg.Disposition&sds.WantRead != 0 && len(m.combined) < maxNotifications:
		r.wait.Start(now, m.cfg.ReadWait)
		m.combined = append(m.combined, r)
	default:
		m.notify(now, r, sds.Delivered)
	}
}

func (m *Machine) report(msg *sds.Message, status Status, from mc.ServiceID) {
	asSent, _ := m.sent.Get(msg.ID)
	m.out.Reports = append(m.out.Reports, Report{Message: header(cmp.Or(asSent, msg)), Status: status, From: from})
}

// header is msg without the content, which need not be kept.
func header(msg *sds.Message) *sds.Message {
	h := *msg
	h.Payloads, h.Protected = nil, nil
	return &h
}
