package broadcast

import (
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// T17 and C17 of TS 24.380.
const (
	unmapInterval = 200 * time.Millisecond
	unmapCount    = 3
)

// unheardAfter is the time in which a handset that can hear a bearer has said so: five keep-alives.
const unheardAfter = 5 * mcmc.KeepAliveInterval

type bearer struct {
	mbms.Bearer // as last granted, or as it is expected to be
	id          mbms.BearerID
	slot        int
	dynamic     bool
	up          bool
	reason      string   // why it is down
	class       mc.Class // asked of the core

	listeners int // users who report that they hear it
	reporters int // users who have reported on it at all

	heard bool      // by anyone, since it came up
	tried time.Time // since when handsets have been listening for it in vain

	groups  []*group
	waiting []*group  // that would go on it, if it were up and heard
	needed  time.Time // when it last had either

	beat      time.Time // of the next Map or keep-alive
	unmaps    []unmap
	confirmBy time.Time // while acknowledgements are awaited
}

// unmap is an Unmap that is being repeated.
type unmap struct {
	group mc.GroupID
	at    time.Time
	left  int
}

func (b *bearer) bit() traffic.BearerSet { return 1 << b.slot }

func (m *Machine) eachBearer(yield func(*bearer) bool) {
	for _, b := range m.bearers {
		if b != nil && !yield(b) {
			return
		}
	}
}

func (m *Machine) find(match func(*bearer) bool) *bearer {
	for b := range m.eachBearer {
		if match(b) {
			return b
		}
	}
	return nil
}

func (m *Machine) named(id tmgi.TMGI) *bearer {
	return m.find(func(b *bearer) bool { return b.TMGI == id })
}

func (m *Machine) add(b *bearer) *bearer {
	if b.slot = slices.Index(m.bearers, nil); b.slot < 0 {
		b.slot, m.bearers = len(m.bearers), append(m.bearers, nil)
	}
	b.reason, m.bearers[b.slot] = "not granted yet", b
	return b
}

func (m *Machine) remove(now time.Time, b *bearer) {
	m.withdraw(now, b)
	m.bearers[b.slot] = nil
	m.Tables.Bearers.Delete(b.Address.String())
}

// Bearer takes the core's word on a bearer.
func (m *Machine) Bearer(now time.Time, e mbms.BearerEvent) {
	b := m.find(func(b *bearer) bool { return b.id == e.ID })
	if b == nil {
		return
	}
	if b.reason = e.Reason; !e.Up {
		if b.up {
			m.withdraw(now, b)
		}
		return
	}
	if other := m.named(e.TMGI); other != b {
		m.withdraw(now, b)
		if other != nil { // it hoped for this TMGI, or had it from a core that has restarted since
			m.withdraw(now, other)
			other.TMGI = tmgi.TMGI{}
		}
	}
	b.Bearer, b.up = e.Bearer, true
	m.Tables.Bearers.Put(b.Address.String(), BearerRecord{b.TMGI})
	for _, g := range b.groups {
		m.route(now, g)
	}
	for _, u := range m.users {
		m.announce(now, u, b.bit())
	}
}

// withdraw takes a bearer out of use, and cancels its announcement.
func (m *Machine) withdraw(now time.Time, b *bearer) {
	m.unmapAll(now, b, "the bearer is lost")
	b.up, b.unmaps, b.confirmBy, b.heard, b.tried = false, nil, time.Time{}, false, time.Time{}
	for _, u := range m.users {
		m.setReports(u, u.reported&^b.bit(), u.listening&^b.bit())
		m.cancel(now, u, b)
	}
}

// tend sets a bearer's class, sends what is due on it, and gives back a dynamic one that is not needed.
func (m *Machine) tend(now time.Time, b *bearer) (next time.Time) {
	class := mc.Routine
	for _, g := range slices.Concat(b.groups, b.waiting) {
		class, b.needed = max(class, m.class(now, g)), now
	}
	if class != b.class {
		b.class = class
		m.Core.SetClass(b.id, class)
	}
	if b.dynamic {
		if next = b.needed.Add(m.Config.Idle); !now.Before(next) {
			m.Core.Release(b.id)
			m.remove(now, b)
			return time.Time{}
		}
	}
	if !b.up {
		return next
	}
	if b.heard || b.listeners > 0 || b.reporters == 0 {
		b.tried = time.Time{}
	} else if b.tried.IsZero() {
		b.tried = now
	}
	return due.Earliest(next, b.confirmBy, m.repeatUnmaps(now, b), m.beat(now, b))
}

// beat shows the handsets that they still hear a bearer. If none has ever said a word about it, it is silent.
func (m *Machine) beat(now time.Time, b *bearer) (next time.Time) {
	switch {
	case b.reporters == 0:
		return time.Time{}
	case now.Before(b.beat):
	case len(b.groups) == 0:
		m.send(b, mcmc.Message{Type: mcmc.KeepAlive, TMGI: b.TMGI}, mc.Routine)
		b.beat = now.Add(mcmc.KeepAliveInterval)
	default:
		for _, g := range b.groups {
			m.sendMap(now, b, g)
		}
		b.beat = now.Add(mcmc.MapInterval)
	}
	return b.beat
}

func (m *Machine) sendMap(now time.Time, b *bearer, g *group) {
	m.send(b, mcmc.Message{Type: mcmc.Map, AckRequired: !b.confirmBy.IsZero(), Group: g.ID, TMGI: b.TMGI, Subchannel: b.Address}, m.class(now, g))
}

func (m *Machine) repeatUnmaps(now time.Time, b *bearer) (next time.Time) {
	for i := range b.unmaps {
		u := &b.unmaps[i]
		if !now.Before(u.at) {
			m.send(b, mcmc.Message{Type: mcmc.Unmap, Group: u.group}, mc.Routine)
			u.at, u.left = now.Add(unmapInterval), u.left-1
		}
		if u.left > 0 {
			next = due.Earliest(next, u.at)
		}
	}
	b.unmaps = slices.DeleteFunc(b.unmaps, func(u unmap) bool { return u.left == 0 })
	return next
}

// send puts a message on a bearer, in a whole packet to the bearer's own address. One that is lost is repeated.
func (m *Machine) send(b *bearer, message mcmc.Message, class mc.Class) {
	message.SSRC = b.TMGI.Service()
	p := packet.Packet{Src: netip.AddrPortFrom(m.Source(b.Address.Addr()), b.Address.Port()), Dst: b.Address}
	var whole []byte
	var err error
	if p.Payload, err = message.AppendBinary(nil); err == nil {
		whole, err = p.AppendBinary(nil)
	}
	if err == nil {
		err = b.Sender.Send(whole, class)
	}
	if err != nil {
		m.Logger.Debug("subchannel control not sent", "tmgi", b.TMGI, "reason", err)
	}
}

// Status is a bearer, for the operator.
type Status struct {
	TMGI      tmgi.TMGI      // zero until it is first granted, unless one is configured
	Address   netip.AddrPort // zero until a dynamic bearer is first granted
	Up        bool
	Reason    string // why it is down
	Listeners int
	Groups    []mc.GroupID // mapped to it
}

// Status lists the bearers, the configured ones first.
func (m *Machine) Status() (all []Status) {
	for b := range m.eachBearer {
		s := Status{TMGI: b.TMGI, Address: b.Address, Up: b.up, Reason: b.reason, Listeners: b.listeners}
		for _, g := range b.groups {
			s.Groups = append(s.Groups, g.ID)
		}
		all = append(all, s)
	}
	return all
}

// Unheard lists the bearers that are up, that handsets have listened for, and that none has ever heard.
// One that was heard and is not now is left out: the setup works, and its listeners have moved away.
func (m *Machine) Unheard(now time.Time) (all []tmgi.TMGI) {
	for b := range m.eachBearer {
		if !b.tried.IsZero() && now.Sub(b.tried) >= unheardAfter {
			all = append(all, b.TMGI)
		}
	}
	return all
}
