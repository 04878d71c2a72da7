package broadcast

import (
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/sdk/mc"
)

// quiet is the pause after which a routine group gives way to one that has traffic.
const quiet = 5 * time.Second

type group struct {
	*directory.Group
	members   int
	listeners [mbms.MaxBearers]int // of those, who hear the bearer in each slot

	traffic [mc.Emergency + 1]time.Time // the latest of each class
	latest  time.Time                   // of any
	on      *bearer                     // nil unless mapped
}

// Traffic says that the group at an address carries packets of a class.
func (m *Machine) Traffic(now time.Time, address netip.Addr, class mc.Class) {
	if g := m.groups[address]; g != nil {
		g.traffic[class], g.latest, m.active[address] = now, now, g
	}
}

// Call takes the start of a group call, or a rise in its class, for traffic: so the first word is on the bearer already.
func (m *Machine) Call(now time.Time, c calls.Change) {
	class, known := m.calls[c.Group]
	if c.Ended || c.Group == "" {
		delete(m.calls, c.Group)
		return
	}
	if m.calls[c.Group] = c.Class; known && c.Class <= class {
		return
	}
	for address, g := range m.groups {
		if g.ID == c.Group {
			m.Traffic(now, address, c.Class)
		}
	}
}

// class is the highest that the group's traffic has had within the idle time.
func (m *Machine) class(now time.Time, g *group) mc.Class {
	class := mc.Emergency
	for class > mc.Routine && now.Sub(g.traffic[class]) >= m.Config.Idle {
		class--
	}
	return class
}

// rank orders the claims to a place: by class, then voice before data, and last the routine groups that are quiet.
func (m *Machine) rank(now time.Time, g *group) int {
	class := m.class(now, g)
	switch {
	case class == mc.Routine && now.Sub(g.latest) >= quiet:
		return 0
	case g.Service == mc.MCData:
		return 2*int(class) + 1
	}
	return 2*int(class) + 2
}

// plan gives each active group a place if it can. It returns when the first goes idle.
func (m *Machine) plan(now time.Time) (next time.Time) {
	for b := range m.eachBearer {
		b.waiting = nil
	}
	for _, g := range m.active {
		if idle := g.latest.Add(m.Config.Idle); now.Before(idle) {
			next = due.Earliest(next, idle)
		} else {
			m.unmap(now, g, "idle")
			delete(m.active, g.Address)
			m.prune(g)
		}
		if g.on != nil && !m.worthwhile(g, g.on) {
			m.unmap(now, g, "too few listeners")
		}
	}
	// One that is displaced ranks lower, and so has its turn later.
	for _, g := range slices.SortedFunc(maps.Values(m.active), func(a, b *group) int {
		return cmp.Or(m.rank(now, b)-m.rank(now, a), cmp.Compare(a.ID, b.ID))
	}) {
		if g.on == nil && g.members >= m.Config.MinListeners {
			m.place(now, g)
		}
	}
	return next
}

func (m *Machine) prune(g *group) {
	if g.members == 0 && m.active[g.Address] == nil {
		delete(m.groups, g.Address)
	}
}

func (m *Machine) worthwhile(g *group, b *bearer) bool {
	return b.up && g.listeners[b.slot] >= m.Config.MinListeners
}

// place takes room on the bearer that most members hear, or else the place of the lowest group that ranks below g.
func (m *Machine) place(now time.Time, g *group) {
	var best *bearer
	lowest := g
	for b := range m.eachBearer {
		if !m.worthwhile(g, b) {
			continue
		}
		if len(b.groups) < m.Config.GroupsPerBearer && (best == nil || g.listeners[b.slot] > g.listeners[best.slot]) {
			best = b
		}
		for _, other := range b.groups {
			if m.rank(now, other) < m.rank(now, lowest) {
				lowest = other
			}
		}
	}
	if best == nil && lowest != g {
		best = lowest.on
		m.unmap(now, lowest, "displaced by "+string(g.ID))
	}
	if best == nil {
		m.await(now, g)
		return
	}

	g.on, best.groups = best, append(best.groups, g)
	best.unmaps = slices.DeleteFunc(best.unmaps, func(u unmap) bool { return u.group == g.ID })
	if m.Config.Acknowledge {
		m.askToConfirm(now, g)
	}
	m.route(now, g)
	if len(best.groups) == 1 {
		best.beat = now.Add(mcmc.MapInterval)
	}
	m.Logger.Info("group mapped", "group", g.ID, "tmgi", best.TMGI, "listeners", g.listeners[best.slot])
}

// route sends a group's Map, and only then lets the packet path put the group on its bearer.
func (m *Machine) route(now time.Time, g *group) {
	b := g.on
	m.sendMap(now, b, g)
	m.Path.Map(g.Address, &traffic.Bearer{Bit: b.bit(), Address: b.Address, Send: b.Sender.Send})
}

// await has a group wait for a bearer that has room. Only if none has is a dynamic one asked for.
func (m *Machine) await(now time.Time, g *group) {
	b := m.find(func(b *bearer) bool { return len(b.groups)+len(b.waiting) < m.Config.GroupsPerBearer })
	if b == nil {
		class := m.class(now, g)
		id, err := m.Core.Establish(mbms.BearerConfig{}, class)
		if err != nil {
			return // all that the config allows are in use
		}
		b = m.add(&bearer{id: id, dynamic: true, class: class})
	}
	b.waiting = append(b.waiting, g)
}

// unmap puts a group back on unicast. The first Unmap waits an interval, for the packets that are queued.
func (m *Machine) unmap(now time.Time, g *group, reason string) {
	b := g.on
	if b == nil {
		return
	}
	m.Path.Map(g.Address, nil)
	g.on, b.groups = nil, slices.DeleteFunc(b.groups, func(other *group) bool { return other == g })
	b.unmaps = append(b.unmaps, unmap{g.ID, now.Add(unmapInterval), unmapCount})
	m.Logger.Info("group unmapped", "group", g.ID, "tmgi", b.TMGI, "reason", reason)
}

func (m *Machine) unmapAll(now time.Time, b *bearer, reason string) {
	for len(b.groups) > 0 {
		m.unmap(now, b.groups[0], reason)
	}
}
