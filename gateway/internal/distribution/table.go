package distribution

import (
	"hash/maphash"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/distribution/nexthop"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

const classes = int(mc.Emergency) + 1

// member is an entry of the table. It is never changed, only replaced.
type member struct {
	traffic.Member

	hears   traffic.BearerSet
	handset *handset
	alone   [1]target // of a one-to-one packet
}

// target is all that sending needs of a member. A group's lie side by side, since
// voice comes too seldom to keep them in the processor's cache.
type target struct {
	addr   netip.AddrPort // not valid until a handset behind a NAT has proven it
	route  *nexthop.Route
	unpads bool // the handset takes padding off a datagram, as the first release does not
}

// targets are an audience's, in the same places.
type targets [classes][]target

// targets returns those of the members who hear none of the bearers.
func (a *audience) targets(bearers traffic.BearerSet) (t targets) {
	for class, members := range a {
		for _, m := range members {
			if m.hears&bearers == 0 {
				t[class] = append(t[class], m.alone[0])
			}
		}
	}
	return t
}

// handset is what lasts of an address while anyone is discovered at it, in either service.
type handset struct {
	route *nexthop.Route
	addr  netip.Addr

	// Only the packet goroutine uses these.
	backlogs [classes]backlog
	steered  time.Time
	binding  *binding
	budgets  [mc.MCData]traffic.Budget // by service

	// For link reports: when the last was made, and why and when voice was last dropped.
	checked, droppedAt time.Time
	dropped            traffic.Drop
}

// audience is who gets a packet, by their own class.
type audience [classes][]*member

type memberKey struct {
	addr    netip.Addr
	service mc.Service
}

// Table is the forwarding table. Readers take no lock.
type Table struct {
	members sharded[memberKey, *member]
	groups  sharded[netip.Addr, *paths]

	mu     sync.Mutex                     // held by writers
	mapped map[netip.Addr]*traffic.Bearer // by group
	// changed, if set, is told of the handset at an address, nil once there is none, of where it is reached, and of its highest class.
	changed func(addr, via netip.Addr, h *handset, class mc.Class)
}

// Member returns whoever uses the service at an address, or nil.
func (t *Table) Member(addr netip.Addr, service mc.Service) *traffic.Member {
	if m := t.member(addr, service); m != nil {
		return &m.Member
	}
	return nil
}

func (t *Table) member(addr netip.Addr, service mc.Service) *member {
	return t.members.get(memberKey{addr, service})
}

// Audience returns who is at the far end of a flow now. For a group that includes the sender.
func (t *Table) Audience(f traffic.Flow) (all []*traffic.Member) {
	if f.To != nil {
		return []*traffic.Member{f.To}
	}
	if g := t.groups.get(f.Group.Address); g != nil {
		for _, m := range slices.Concat(g.members[:]...) {
			all = append(all, &m.Member)
		}
	}
	return all
}

// find returns the entries of those members who are still at their addresses.
func (t *Table) find(members []*traffic.Member) (a audience) {
	for _, wanted := range members {
		if m := t.member(wanted.Addr.Addr(), wanted.Service); m != nil && m.ID == wanted.ID {
			a[m.Class] = append(a[m.Class], m)
		}
	}
	return a
}

// Put adds a member in place of any with the same address and service. Each
// group changes in one step, so a listener who stays misses no packet.
func (t *Table) Put(next traffic.Member) {
	m := &member{Member: next}
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.member(m.Addr.Addr(), m.Service); old != nil && old.Identity == m.Identity && old.Addr == m.Addr {
		m.hears = old.hears
	}
	t.put(m)
}

func (t *Table) put(m *member) {
	addr := m.Addr.Addr()
	if m.handset, _ = t.handset(addr); m.handset == nil {
		m.handset = &handset{addr: addr, route: new(nexthop.Route)}
	}
	m.alone = [1]target{{m.Remote(), m.handset.route, m.Extended}}
	t.replace(memberKey{addr, m.Service}, m)
}

// handset returns the handset at an address, or nil, and the highest class of its members.
func (t *Table) handset(addr netip.Addr) (h *handset, class mc.Class) {
	for _, service := range [...]mc.Service{mc.MCPTT, mc.MCData} {
		if m := t.member(addr, service); m != nil {
			h, class = m.handset, max(class, m.Class)
		}
	}
	return h, class
}

// Remove takes away the member at an address, if there is one.
func (t *Table) Remove(addr netip.Addr, service mc.Service) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.replace(memberKey{addr, service}, nil)
}

func (t *Table) replace(key memberKey, m *member) {
	old := t.members.get(key)
	if m != nil {
		for _, g := range m.Groups {
			t.regroup(g.Address, old, m)
		}
	}
	t.members.set(key, m)
	if old != nil {
		for _, g := range old.Groups {
			if m == nil || m.Group(g.Address) == nil {
				t.regroup(g.Address, old, nil)
			}
		}
	}
	if h, class := t.handset(key.addr); t.changed != nil {
		var via netip.Addr
		if h != nil {
			via = t.anyMember(key.addr).Remote().Addr()
		}
		t.changed(key.addr, via, h, class)
	}
}

// regroup publishes a copy of a group's audience without one member and with another. Either may be nil.
func (t *Table) regroup(group netip.Addr, without, with *member) {
	var g paths
	if current := t.groups.get(group); current != nil {
		g = *current
	} else {
		g.reported = new(reported)
	}
	a := &g.members
	if without != nil {
		if class, i := without.Class, slices.Index(a[without.Class], without); i >= 0 {
			a[class], g.all[class] = slices.Concat(a[class][:i], a[class][i+1:]), slices.Concat(g.all[class][:i], g.all[class][i+1:])
		}
	}
	if with != nil { // readers of the older paths look no further than their own lengths
		a[with.Class], g.all[with.Class] = append(a[with.Class], with), append(g.all[with.Class], with.alone[0])
	}
	if slices.ContainsFunc(a[:], func(members []*member) bool { return len(members) > 0 }) {
		g.choose(t.mapped[group])
		t.groups.set(group, &g)
	} else {
		t.groups.set(group, nil)
	}
}

// sharded is a copy-on-write map in pieces, so that a write copies little of a large site. The largest has a dozen entries in each.
type sharded[K, V comparable] [8192]atomic.Pointer[[]shardEntry[K, V]]

type shardEntry[K, V comparable] struct {
	key   K
	value V
}

var shardSeed = maphash.MakeSeed()

func (s *sharded[K, V]) shard(key K) *atomic.Pointer[[]shardEntry[K, V]] {
	return &s[maphash.Comparable(shardSeed, key)%uint64(len(s))]
}

func (s *sharded[K, V]) get(key K) (value V) {
	if shard := s.shard(key).Load(); shard != nil {
		for i := range *shard {
			if e := &(*shard)[i]; e.key == key {
				return e.value
			}
		}
	}
	return value
}

// set stores value. The zero value deletes the key.
func (s *sharded[K, V]) set(key K, value V) {
	var next []shardEntry[K, V]
	if current := s.shard(key).Load(); current != nil {
		next = append(make([]shardEntry[K, V], 0, len(*current)+1), *current...)
		next = slices.DeleteFunc(next, func(e shardEntry[K, V]) bool { return e.key == key })
	}
	if value != *new(V) {
		next = append(next, shardEntry[K, V]{key, value})
	}
	s.shard(key).Store(&next)
}
