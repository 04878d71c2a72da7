package distribution

import (
	"errors"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

// admit takes one datagram from its buffer to the queues.
func (p *Plane) admit(now time.Time, a *arrival) traffic.Drop {
	whole := a.buffer.data[:a.size]
	inner, err := packet.Parse(whole)
	if err != nil {
		return unreadable(err)
	}
	switch {
	case a.routed != (a.from.Port() == 0): // or a tunnel from port 0 would pass for a routed handset
		return traffic.UnknownSender
	case a.unsummed:
		frame.Seal(whole)
	case a.routed && !frame.Intact(whole): // its copies get new checksums
		return traffic.BadChecksum
	}
	service := mc.MCPTT
	if inner.Dst.Port() == monp.Port && sds.Is(inner.Payload) {
		service = mc.MCData
	}
	r, reason := p.Table.route(a.from, inner, service)
	if reason != traffic.Pass {
		return reason
	}
	if service == mc.MCData {
		return p.checker.Submit(r.flow(), whole)
	}
	class, reason := p.inspector.Inspect(now, r.flow(), inner)
	if reason != traffic.Pass {
		return reason
	}
	j, urgentCall := job{data: whole, buffer: a.buffer, from: r.from.handset}, class > mc.Routine
	if inner.Dst.Port() != monp.Port && !floor.Is(inner.Payload) {
		j.spoken = now.Add(-p.stamps.age(a.at))
	}
	if class = max(class, r.from.Class); r.group == nil {
		if urgentCall {
			for _, h := range [...]*handset{r.from.handset, r.to.handset} {
				p.steering.tell(now, note{addr: h.addr}, &h.steered)
			}
		}
		j.to = r.to.alone[:]
		p.push(j, max(class, r.to.Class))
	} else if g := p.Table.groups.get(r.group.Address); g != nil {
		if urgentCall {
			p.steering.tell(now, note{addr: r.group.Address}, &g.reported.steered)
		}
		if inner.Dst.Port() != monp.Port {
			p.report(now, traffic.Activity{Group: r.group, Class: class}, g)
		}
		j.except = r.from.Addr.Addr()
		p.fanOut(now, j, class, r.group, g)
	}
	if a.buffer.jobs > 0 {
		a.buffer = p.pool.get()
	}
	return traffic.Pass
}

func unreadable(err error) traffic.Drop {
	switch {
	case errors.Is(err, packet.ErrTooLarge):
		return traffic.TooLarge
	case errors.Is(err, packet.ErrFragment):
		return traffic.Fragment
	case errors.Is(err, packet.ErrNotUDP):
		return traffic.NotUDP
	}
	return traffic.Malformed
}

// route is a traffic.Flow with the table's own entries.
type route struct {
	from, to *member
	group    *directory.Group
}

func (r route) flow() traffic.Flow {
	if r.to != nil {
		return traffic.Flow{From: &r.from.Member, To: &r.to.Member}
	}
	return traffic.Flow{From: &r.from.Member, Group: r.group}
}

// route checks the sender, and finds the group or the member that a packet is for.
func (t *Table) route(outer netip.AddrPort, inner packet.Packet, service mc.Service) (route, traffic.Drop) {
	from, dst := t.sender(outer, service), inner.Dst.Addr()
	switch {
	case from == nil && t.sender(outer, service.Other()) != nil:
		return route{}, traffic.WrongService
	case from == nil:
		return route{}, traffic.UnknownSender
	case inner.Src.Addr() != outer.Addr():
		return route{}, traffic.SpoofedSource
	}

	if dst.IsMulticast() {
		if group := from.Group(dst); group != nil {
			return route{from: from, group: group}, traffic.Pass
		}
		if same := t.member(outer.Addr(), service.Other()); same != nil && same.Group(dst) != nil {
			return route{}, traffic.WrongService
		}
		return route{}, traffic.NotAMember
	}
	if to := t.member(dst, service); to != nil {
		return route{from: from, to: to}, traffic.Pass
	}
	if t.member(dst, service.Other()) != nil {
		return route{}, traffic.WrongService
	}
	return route{}, traffic.UnknownDestination
}

func (t *Table) sender(outer netip.AddrPort, service mc.Service) *member {
	if m := t.member(outer.Addr(), service); m != nil && m.Addr == outer {
		return m
	}
	return nil
}
