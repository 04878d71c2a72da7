package broadcast

import (
	"cmp"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// Notices go out at 1,000 a second at most, since each brings a report back.
const (
	batchSize     = 50
	batchInterval = 50 * time.Millisecond
	retryInterval = 10 * time.Second
)

// Notice is an announcement or a cancellation to send to a user. Give its fate to Machine.Answered.
type Notice struct {
	User mc.UserID
	ID   mc.ServiceID
	usage.Announcement

	serial    uint64
	bearer    traffic.BearerSet // none, of a cancellation
	listening bool              // to it, when the notice was made
}

// Fate is what became of a notice.
type Fate int

// The fates.
const (
	Accepted Fate = iota
	Refused       // the handset cannot use the bearer
	Lost          // it may work another time
)

// mailbox is what a user has been told, and is still to be. One notice is in flight at a time, so they stay in order.
type mailbox struct {
	told, owed traffic.BearerSet
	cancelled  []tmgi.TMGI // at most one for each slot, since these go before any announcement
	inFlight   uint64      // its serial
}

// Greet announces every bearer to a user whose handset has just started, whatever an earlier one was told.
func (m *Machine) Greet(now time.Time, id mc.UserID) {
	if u := m.users[id]; u != nil {
		u.inFlight = 0
		m.announce(now, u, ^traffic.BearerSet(0))
	}
}

func (m *Machine) announce(at time.Time, u *user, bearers traffic.BearerSet) {
	u.owed |= bearers
	m.notices.Set(u.id, at)
}

func (m *Machine) cancel(now time.Time, u *user, b *bearer) {
	if u.told&b.bit() != 0 {
		u.told, u.cancelled = u.told&^b.bit(), append(u.cancelled, b.TMGI)
		m.notices.Set(u.id, now)
	}
}

func (m *Machine) dueNotices(now time.Time) (notices []Notice) {
	if now.Before(m.nextBatch) {
		return nil
	}
	for len(notices) < batchSize {
		id, ok := m.notices.Pop(now)
		if !ok {
			break
		}
		if n, ok := m.nextNotice(m.users[id]); ok {
			notices = append(notices, n)
		}
	}
	m.nextBatch = now.Add(batchInterval * time.Duration(len(notices)) / batchSize)
	return notices
}

func (m *Machine) nextNotice(u *user) (n Notice, ok bool) {
	b := m.find(func(b *bearer) bool { return b.up && u.owed&b.bit() != 0 })
	switch {
	case u.inFlight != 0:
		return n, false
	case len(u.cancelled) > 0:
		n.TMGI, u.cancelled = u.cancelled[0], u.cancelled[1:]
	case b != nil:
		n.Announcement = usage.Announcement{TMGI: b.TMGI, QCI: b.QCI, Frequency: b.Frequency, ServiceAreas: b.ServiceAreas, Address: b.Address}
		n.bearer, n.listening = b.bit(), u.listening&b.bit() != 0
		u.told, u.owed = u.told|b.bit(), u.owed&^b.bit()
	default:
		return n, false
	}
	m.serial++
	n.User, n.ID, n.serial, u.inFlight = u.id, cmp.Or(u.present[mc.MCPTT], u.present[mc.MCData]).ID, m.serial, m.serial
	return n, true
}

// Answered takes the fate of a notice. A lost cancellation is not repeated: the bearer's silence says the same.
func (m *Machine) Answered(now time.Time, n Notice, fate Fate) {
	u := m.users[n.User]
	if u == nil || u.inFlight != n.serial {
		return
	}
	u.inFlight = 0
	if fate == Lost {
		m.announce(now.Add(retryInterval), u, n.bearer)
		return
	}
	if fate == Refused && n.listening { // so the report was an earlier handset's
		m.setReports(u, u.reported&^n.bearer, u.listening&^n.bearer)
	}
	m.notices.Set(u.id, now)
}
