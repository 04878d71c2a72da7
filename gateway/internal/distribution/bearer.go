package distribution

import (
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

const (
	// activityInterval is the least time between two reports of a group, unless its class rises.
	activityInterval = time.Second
	maxActivities    = 1024
)

// Activities returns the channel of reports: one for a group's first packet, and one a second after that.
func (p *Plane) Activities() <-chan traffic.Activity { return p.activities }

// Map puts a group's packets on a bearer from now on, or with nil takes them off. Each packet
// goes wholly by the old paths or wholly by the new, so no listener misses one or gets it twice.
func (t *Table) Map(group netip.Addr, b *traffic.Bearer) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if b == nil {
		delete(t.mapped, group)
	} else {
		t.mapped[group] = b
	}
	t.regroup(group, nil, nil)
}

// SetListening says which bearers a member hears. It holds until another identity or port takes the address.
func (t *Table) SetListening(addr netip.Addr, service mc.Service, bearers traffic.BearerSet) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.member(addr, service); old != nil && old.hears != bearers {
		m := *old
		m.hears = bearers
		t.put(&m)
	}
}

// paths is how a group's packets reach its members. It is immutable once in a Table, but for reported.
type paths struct {
	members audience
	all     targets
	unicast targets         // those who do not hear the bearer
	bearer  *traffic.Bearer // nil unless the group is mapped and somebody hears it
	class   mc.Class        // the highest of those who do

	reported *reported
}

// reported is when the packet goroutine last told others of a group. Only it uses this.
type reported struct {
	activity [classes]time.Time
	steered  time.Time
}

// choose gives each of the members a path. It does not change their slices.
func (g *paths) choose(b *traffic.Bearer) {
	g.unicast, g.bearer, g.class = g.all, nil, mc.Routine
	if b == nil {
		return
	}
	g.unicast = g.members.targets(b.Bit)
	for class, members := range g.members {
		if len(g.unicast[class]) < len(members) {
			g.bearer, g.class = b, mc.Class(class)
		}
	}
}

// fanOut queues a group's packet: one copy for the bearer, ahead of those for the other members.
func (p *Plane) fanOut(now time.Time, j job, class mc.Class, group *directory.Group, g *paths) {
	if g.bearer != nil {
		onAir := j
		onAir.bearer = g.bearer
		p.history.add(now, group.Address, onAir, class)
		p.push(onAir, max(class, g.class))
	}
	p.enqueue(j, class, &g.unicast)
}

func (p *Plane) report(now time.Time, a traffic.Activity, g *paths) {
	if last := &g.reported.activity[a.Class]; now.Sub(*last) >= activityInterval {
		select {
		case p.activities <- a:
			*last = now
		default: // the next packet tries again
		}
	}
}

// delivery is an injected packet with its listeners. Whoever injects looks them up, so that a flood does not hold up the packet path.
type delivery struct {
	traffic.Delivery
	paths *paths
}

func (t *Table) address(d traffic.Delivery) delivery {
	to := t.find(d.To)
	return delivery{d, &paths{members: to, all: to.targets(0)}}
}

// deliver queues an injected packet.
func (p *Plane) deliver(d delivery) {
	j, chosen := job{data: d.Packet}, d.paths
	_, source := frame.Trim(d.Packet)
	j.from, _ = p.Table.handset(source)
	if d.Open.Group == nil {
		p.enqueue(j, d.Class, &chosen.all)
		return
	}
	now := time.Now()
	var bearer *traffic.Bearer
	if g := p.Table.groups.get(d.Open.Group.Address); g != nil {
		p.report(now, traffic.Activity{Group: d.Open.Group, Class: d.Class}, g)
		bearer = g.bearer
	}
	chosen.choose(bearer)
	j.except = d.Open.From.Addr.Addr()
	j.from, _ = p.Table.handset(j.except)
	p.fanOut(now, j, d.Class, d.Open.Group, chosen)
}
