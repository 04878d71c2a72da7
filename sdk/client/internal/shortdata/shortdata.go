// Package shortdata is one handset's short data service (TS 23.180 10.6, TS 24.282 9.3).
//
// Nothing is acknowledged on the way: every message and notification is sent a fixed
// number of times, and the receiver drops the copies.
package shortdata

import (
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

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
)

// Config is fixed for a handset.
type Config struct {
	User     mc.ServiceID
	Repeat   timer.Schedule // TFS1, TFS2 and their counters
	ReadWait time.Duration  // TFS3
	Hold     time.Duration

	// Route returns where a message can be sent now, or the zero address.
	Route func(time.Time, *sds.Message) netip.Addr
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
}

// Machine sends and receives messages.
type Machine struct {
	cfg Config
	out Output

	held          []*outgoing
	messages      []*outgoing
	notifications []*outgoing
	sent          *recent.Map[uuid.UUID, *sds.Message]

	seen     *recent.Map[seenKey, struct{}]
	unread   *recent.Map[uuid.UUID, *receipt]
	combined []*receipt // whose TFS3 runs
}

type outgoing struct {
	Datagram
	repeat  timer.Repeat
	expires timer.Timer
	maxTime time.Duration
}

// seenKey is a message (status 0), or a report about one.
type seenKey struct {
	id     uuid.UUID
	from   mc.ServiceID
	status Status
}

// receipt is a notification that is owed.
type receipt struct {
	about *sds.Message // nil once read
	to    netip.Addr
	wait  timer.Timer
}

// New returns a machine that has sent and seen nothing.
func New(cfg Config) *Machine {
	return &Machine{
		cfg:    cfg,
		sent:   recent.New[uuid.UUID, *sds.Message](maxRemembered),
		unread: recent.New[uuid.UUID, *receipt](maxRemembered),
		seen:   recent.New[seenKey, struct{}](maxSeen),
	}
}

// Drain returns the output and forgets it.
func (m *Machine) Drain() Output {
	out := m.out
	m.out = Output{}
	return out
}

// Send sends msg, or holds it until it has a route. If maxTime is not 0, no copy
// leaves later than that after the first. It reports whether there was room.
func (m *Machine) Send(now time.Time, msg *sds.Message, maxTime time.Duration) bool {
	if len(m.held)+len(m.messages) >= maxOutgoing {
		return false
	}
	m.sent.Put(msg.ID, header(msg))
	o := &outgoing{Datagram: Datagram{PDU: msg}, maxTime: maxTime}
	if !m.startSending(now, o) {
		o.expires.Start(now, m.cfg.Hold)
		m.held = append(m.held, o)
		m.report(msg, Held, "")
	}
	return true
}

// Reroute sends the held messages that have a route now, oldest first.
func (m *Machine) Reroute(now time.Time) {
	m.held = slices.DeleteFunc(m.held, func(o *outgoing) bool { return m.startSending(now, o) })
}

// Awaited returns the recipients of the held one-to-one messages.
func (m *Machine) Awaited() (users []mc.ServiceID) {
	for _, o := range m.held {
		if user := o.message().Recipient; user != "" && !slices.Contains(users, user) {
			users = append(users, user)
		}
	}
	return users
}

// Abandon gives up the messages held for a user whose address will not be told.
func (m *Machine) Abandon(user mc.ServiceID) {
	m.drop(Unreachable, func(o *outgoing) bool { return o.message().Recipient == user })
}

// ExpireAll gives up every held message.
func (m *Machine) ExpireAll() { m.drop(Expired, func(*outgoing) bool { return true }) }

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
	if !ok || r.about == nil {
		return
	}
	if r.wait.Running() {
		m.notify(now, r, sds.DeliveredAndRead)
	} else {
		m.notify(now, r, sds.Read)
	}
	r.wait.Stop()
	r.about = nil
}

// RepeatsEnd returns when the last copy of what has been sent will have left, or the zero time.
func (m *Machine) RepeatsEnd() (end time.Time) {
	for _, o := range slices.Concat(m.messages, m.notifications) {
		if last := o.repeat.Last(); last.After(end) {
			end = last
		}
	}
	return end
}

// Next returns when Tick is next due.
func (m *Machine) Next() (next time.Time) {
	for _, list := range [...][]*outgoing{m.held, m.messages, m.notifications} {
		for _, o := range list {
			next = timer.Earliest(next, o.repeat.At(), o.expires.At())
		}
	}
	for _, r := range m.combined {
		next = timer.Earliest(next, r.wait.At())
	}
	return next
}

// Tick runs the timers that are due.
func (m *Machine) Tick(now time.Time) {
	m.drop(Expired, func(o *outgoing) bool { return o.expires.Fired(now) })
	done := func(o *outgoing) bool {
		if o.expires.Fired(now) {
			return true
		}
		again, exhausted := o.repeat.Due(now)
		if again {
			m.out.Send = append(m.out.Send, o.Datagram)
		}
		return exhausted
	}
	m.messages = slices.DeleteFunc(m.messages, done)
	m.notifications = slices.DeleteFunc(m.notifications, done)
	m.combined = slices.DeleteFunc(m.combined, func(r *receipt) bool {
		if r.wait.Fired(now) {
			m.notify(now, r, sds.Delivered)
		}
		return !r.wait.Running()
	})
}

func (m *Machine) startSending(now time.Time, o *outgoing) bool {
	if o.To = m.cfg.Route(now, o.message()); !o.To.IsValid() {
		return false
	}
	if o.expires.Stop(); o.maxTime > 0 {
		o.expires.Start(now, o.maxTime)
	}
	o.repeat.Begin(now, m.cfg.Repeat)
	m.messages = append(m.messages, o)
	m.out.Send = append(m.out.Send, o.Datagram)
	m.report(o.message(), Sent, "")
	return true
}

func (m *Machine) drop(why Status, which func(*outgoing) bool) {
	m.held = slices.DeleteFunc(m.held, func(o *outgoing) bool {
		dropped := which(o)
		if dropped {
			m.report(o.message(), why, "")
		}
		return dropped
	})
}

func (m *Machine) onMessage(now time.Time, from netip.Addr, msg *sds.Message) {
	if !m.seen.Put(seenKey{id: msg.ID, from: msg.Sender}, struct{}{}) {
		return
	}
	r := &receipt{about: header(msg), to: from}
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

var statuses = [...][]Status{
	sds.Undelivered: {Undelivered}, sds.Delivered: {Delivered}, sds.Read: {Read},
	sds.DeliveredAndRead: {Delivered, Read}, sds.Prevented: {Prevented},
}

func (m *Machine) onNotification(n *sds.Notification) {
	about, ours := m.sent.Get(n.ID)
	if !ours {
		return
	}
	for _, status := range statuses[n.Type] {
		if m.seen.Put(seenKey{n.ID, n.Sender, status}, struct{}{}) {
			m.report(about, status, n.Sender)
		}
	}
}

func (m *Machine) notify(now time.Time, r *receipt, t sds.NotificationType) {
	o := &outgoing{Datagram: Datagram{To: r.to, PDU: r.about.Notify(t, m.cfg.User, now)}}
	m.out.Send = append(m.out.Send, o.Datagram)
	if len(m.notifications) < maxNotifications {
		o.repeat.Begin(now, m.cfg.Repeat)
		m.notifications = append(m.notifications, o)
	}
}

func (m *Machine) report(msg *sds.Message, status Status, from mc.ServiceID) {
	m.out.Reports = append(m.out.Reports, Report{Message: header(msg), Status: status, From: from})
}

func (o *outgoing) message() *sds.Message { return o.PDU.(*sds.Message) }

// header is msg without the content, which need not be kept.
func header(msg *sds.Message) *sds.Message {
	h := *msg
	h.Payloads, h.Protected = nil, nil
	return &h
}
