package broadcast

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

const (
	// confirmWait is the time that listeners have to acknowledge a Map.
	confirmWait = 2 * time.Second
	// replayMargin allows for the way of the last packet down, and of the report up, with one retransmission.
	replayMargin = time.Second
)

// user is one handset, in all its services.
type user struct {
	id      mc.UserID
	present map[mc.Service]*discovery.Presence

	reported, listening traffic.BearerSet
	unconfirmed         traffic.BearerSet // on which an acknowledgement is awaited
	spells              map[int]spell     // by slot; the latest outlives its bearer, for the report of its loss
	mailbox
}

// spell is a time in which a user took packets from a bearer alone. It bounds what they can have replayed.
type spell struct {
	tmgi  tmgi.TMGI
	since time.Time
}

func (u *user) in(g *group) bool { return u.present[g.Service] != nil && u.present[g.Service].In(g.ID) }

// Presence follows an arrival, a change or a departure.
func (m *Machine) Presence(now time.Time, c discovery.Change) {
	if p := c.Old; p != nil {
		u := m.users[p.User.ID]
		if c.New == nil && len(u.present) == 1 || c.New != nil && c.New.Addr != p.Addr {
			m.setReports(u, 0, 0) // the handset that made them is gone
			m.Greet(now, u.id)
		}
		m.count(u, p, -1)
		if delete(u.present, p.Service); c.New == nil && len(u.present) == 0 {
			delete(m.users, u.id)
			m.notices.Remove(u.id)
		}
	}
	if p := c.New; p != nil {
		u := m.users[p.User.ID]
		if u == nil {
			u = &user{id: p.User.ID, present: map[mc.Service]*discovery.Presence{}, spells: map[int]spell{}}
			m.users[u.id] = u
			m.restoreReports(now, u)
		}
		u.present[p.Service] = p
		m.count(u, p, +1)
		m.Path.SetListening(p.Addr.Addr(), p.Service, u.listening)
	}
}

// count adds a presence to its groups, or takes it away.
func (m *Machine) count(u *user, p *discovery.Presence, delta int) {
	for _, of := range p.Groups {
		g := m.groups[of.Address]
		if g == nil {
			g = new(group)
			m.groups[of.Address] = g
		}
		g.Group, g.members = of, g.members+delta
		for slot := range m.bearers {
			g.listeners[slot] += delta * holds(u.listening, slot)
		}
		m.prune(g)
	}
}

func holds(set traffic.BearerSet, slot int) int { return int(set >> slot & 1) }

// setReports carries a user's reports to the counts, the packet path and the store.
func (m *Machine) setReports(u *user, reported, listening traffic.BearerSet) {
	if u.unconfirmed &= listening; reported == u.reported && listening == u.listening {
		return
	}
	for b := range m.eachBearer {
		b.reporters += holds(reported, b.slot) - holds(u.reported, b.slot)
		b.listeners += holds(listening, b.slot) - holds(u.listening, b.slot)
	}
	for _, p := range u.present {
		m.count(u, p, -1)
	}
	u.reported, u.listening = reported, listening
	for _, p := range u.present {
		m.count(u, p, +1)
		m.Path.SetListening(p.Addr.Addr(), p.Service, listening)
	}
	m.storeReports(u)
}

// Report takes a listening status, and reports whether the user is discovered. It ignores TMGIs that are not in use.
func (m *Machine) Report(now time.Time, id mc.UserID, r usage.Report) (discovered bool) {
	u := m.users[id]
	if u == nil {
		return false
	}
	var named traffic.BearerSet
	for b := range m.eachBearer {
		if !slices.Contains(r.TMGIs, b.TMGI) {
			continue
		}
		b.heard = b.heard || r.Listening
		if named |= b.bit(); r.Listening && u.listening&b.bit() == 0 {
			u.spells[b.slot] = spell{b.TMGI, now}
		}
	}
	if u.unconfirmed &^= named; r.Listening {
		m.setReports(u, u.reported|named, u.listening|named)
		return true
	}
	m.setReports(u, u.reported|named, u.listening&^named)
	for slot, s := range u.spells {
		if !slices.Contains(r.TMGIs, s.tmgi) {
			continue
		}
		if delete(u.spells, slot); r.Missed > 0 {
			for _, p := range u.present {
				m.Path.Replay(p.Addr.Addr(), p.Service, 1<<slot, due.Latest(s.since, now.Add(-r.Missed-replayMargin)))
			}
		}
	}
	return true
}

// askToConfirm awaits a report from each listener of a group that has just been mapped.
func (m *Machine) askToConfirm(now time.Time, g *group) {
	g.on.confirmBy = now.Add(confirmWait)
	for _, u := range m.users {
		if u.in(g) {
			u.unconfirmed |= u.listening & g.on.bit()
		}
	}
}

// dropSilent puts those who did not acknowledge in time back on unicast, and asks them anew.
func (m *Machine) dropSilent(now time.Time, b *bearer) {
	if b.confirmBy.IsZero() || now.Before(b.confirmBy) {
		return
	}
	b.confirmBy = time.Time{}
	for _, u := range m.users {
		if u.unconfirmed&b.bit() != 0 {
			m.setReports(u, u.reported, u.listening&^b.bit())
			m.announce(now, u, b.bit())
		}
	}
}
