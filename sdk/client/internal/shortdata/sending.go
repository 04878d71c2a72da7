package shortdata

import (
	"net/netip"
	"slices"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/client/internal/timer"
	"example.com/iopsgw/sdk/mc"
)

const (
	// retryFor is how long a message that has a route is repeated. The wait between repeats doubles once the gateway has it.
	retryFor              = time.Minute
	firstRetry, lastRetry = 500 * time.Millisecond, 4 * time.Second
)

// outgoing is a message whose fate is open.
//
//	held <--> the standard's copies --> repeats --> done, or reported as failed
type outgoing struct {
	msg *sds.Message
	to  netip.Addr // invalid while it is held

	hold     timer.Timer   // runs from Send, and ends the message only while it is held
	copies   timer.Repeat  // TFS1
	retry    timer.Timer   // follows those
	wait     time.Duration // before the next retry
	deadline timer.Timer

	maxTime time.Duration
	first   time.Time // when the first copy left

	taken, prevented    bool
	recipients, answers int
}

func (o *outgoing) held() bool { return !o.to.IsValid() }

func (o *outgoing) next() time.Time {
	if o.held() {
		return o.hold.At()
	}
	return due.Earliest(o.copies.At(), o.retry.At(), o.deadline.At())
}

// mayLeave reports whether the group's limit allows another copy.
func (o *outgoing) mayLeave(now time.Time) bool {
	return o.maxTime == 0 || o.first.IsZero() || now.Sub(o.first) < o.maxTime
}

// Send sends msg, or holds it until it has a route. If maxTime is not 0, no copy
// leaves later than that after the first. It reports whether there was room.
func (m *Machine) Send(now time.Time, msg *sds.Message, maxTime time.Duration) bool {
	if len(m.messages) >= maxOutgoing {
		return false
	}
	m.sent.Put(msg.ID, header(msg))
	o := &outgoing{msg: msg, maxTime: maxTime}
	o.hold.Start(now, m.cfg.Hold)
	if m.messages = append(m.messages, o); !m.start(now, o) {
		m.report(msg, Held, "")
	}
	return true
}

// Reroute sends the held messages that have a route now, oldest first.
func (m *Machine) Reroute(now time.Time) {
	for _, o := range m.messages {
		if o.held() {
			m.start(now, o)
		}
	}
}

func (m *Machine) start(now time.Time, o *outgoing) bool {
	o.msg.Recipient = m.cfg.Recipient(o.msg.Recipient)
	if o.to = m.cfg.Route(now, o.msg); o.held() {
		return false
	}
	if o.first.IsZero() {
		o.first = now
	}
	o.copies.Begin(now, m.cfg.Repeat)
	if o.deadline.Start(now, retryFor); o.maxTime > 0 { // the last copy's answer may still come
		o.deadline.Start(o.first, min(o.maxTime+lastRetry, now.Sub(o.first)+retryFor))
	}
	o.wait = firstRetry
	m.transmit(now, o)
	m.report(o.msg, Sent, "")
	return true
}

func (m *Machine) transmit(now time.Time, o *outgoing) {
	if o.mayLeave(now) {
		m.out.Send = append(m.out.Send, Datagram{o.to, o.msg})
	}
}

// done reports whether nothing more is to be had by repeating a message.
func (m *Machine) done(o *outgoing) bool {
	taken := o.taken || !m.cfg.Confirms()
	switch {
	case o.prevented:
		return true
	case o.msg.Disposition&sds.WantDelivery == 0:
		return taken
	}
	return o.answers >= max(o.recipients, 1) && (taken || o.msg.Group == "")
}

// tickMessage runs a message's timers, and reports whether it is over.
func (m *Machine) tickMessage(now time.Time, o *outgoing) (over bool) {
	if o.held() && o.hold.Fired(now) || !o.held() && o.deadline.Fired(now) {
		m.giveUp(o, Expired)
		return true
	}
	again, exhausted := o.copies.Due(now)
	switch {
	case again:
		m.transmit(now, o)
	case exhausted:
		o.retry.Start(now, o.wait)
		return m.done(o)
	case o.retry.Fired(now):
		// The recipient may have moved, or the gateway gone.
		if to := m.cfg.Route(now, o.msg); to.IsValid() {
			o.to = to
		} else if o.hold.Pending(now) {
			o.to = netip.Addr{}
			m.report(o.msg, Held, "")
			return false
		}
		if m.transmit(now, o); o.taken {
			o.wait = min(2*o.wait, lastRetry)
		}
		m.out.Untaken = m.out.Untaken || !o.taken
		o.retry.Start(now, o.wait)
	}
	return false
}

// giveUp reports the end of a message, unless it needs nothing more. unsent is the status of one that never left.
func (m *Machine) giveUp(o *outgoing, unsent Status) {
	switch {
	case o.first.IsZero():
		m.report(o.msg, unsent, "")
	case m.done(o):
	case o.taken || o.answers > 0:
		m.report(o.msg, Unconfirmed, "")
	default:
		m.report(o.msg, Failed, "")
	}
}

// Awaited returns the recipients of the held one-to-one messages.
func (m *Machine) Awaited() (users []mc.ServiceID) {
	for _, o := range m.messages {
		if user := o.msg.Recipient; o.held() && user != "" && !slices.Contains(users, user) {
			users = append(users, user)
		}
	}
	return users
}

// Abandon gives up the messages held for a user whose address will not be told.
func (m *Machine) Abandon(user mc.ServiceID) {
	m.drop(Unreachable, func(o *outgoing) bool { return o.held() && o.msg.Recipient == user })
}

// Refuse gives up the messages that the user may no longer send.
func (m *Machine) Refuse(which func(*sds.Message) bool) {
	m.drop(Prevented, func(o *outgoing) bool { return which(o.msg) })
}

// ExpireAll gives up every message.
func (m *Machine) ExpireAll() { m.drop(Expired, func(*outgoing) bool { return true }) }

func (m *Machine) drop(unsent Status, which func(*outgoing) bool) {
	m.messages = slices.DeleteFunc(m.messages, func(o *outgoing) bool {
		dropped := which(o)
		if dropped {
			m.giveUp(o, unsent)
		}
		return dropped
	})
}

// Taken takes the gateway's receipt for a message, with the number of those who may confirm its delivery.
func (m *Machine) Taken(id uuid.UUID, recipients int) {
	m.update(id, func(o *outgoing) {
		if !o.taken {
			m.report(o.msg, Taken, m.cfg.Gateway)
		}
		o.taken, o.recipients = true, max(o.recipients, recipients)
	})
}

// update changes a message whose fate is open. One that is done still gets the standard's copies, which cover a lost one on the way down.
func (m *Machine) update(id uuid.UUID, change func(*outgoing)) {
	m.messages = slices.DeleteFunc(m.messages, func(o *outgoing) bool {
		if o.msg.ID != id {
			return false
		}
		change(o)
		return m.done(o) && !o.copies.Running()
	})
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
		if !m.reported.Put(seenKey{n.ID, n.Sender, status}, struct{}{}) {
			continue
		}
		m.report(about, status, n.Sender)
		m.update(n.ID, func(o *outgoing) {
			if status == Prevented {
				o.prevented = o.prevented || n.Sender == m.cfg.Gateway
			} else if status != Read && (o.msg.Group != "" || n.Sender == o.msg.Recipient) {
				o.answers++
			}
		})
	}
}
