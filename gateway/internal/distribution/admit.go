package distribution

import (
	"errors"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/distribution/frame"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

// admit takes one datagram from its buffer to the queues.
func (p *Plane) admit(now time.Time, a *arrival) Drop {
	whole := a.buffer.data[:a.size]
	inner, err := packet.Parse(whole)
	if err != nil {
		return unreadable(err)
	}
	switch {
	case a.routed != (a.from.Port() == 0): // or a tunnel from port 0 would pass for a routed handset
		return UnknownSender
	case a.unsummed:
		frame.Seal(whole)
	case a.routed && !frame.Intact(whole): // its copies get new checksums
		return BadChecksum
	}
	service := mc.MCPTT
	if inner.Dst.Port() == monp.Port && sds.Is(inner.Payload) {
		service = mc.MCData
	}
	flow, reason := p.Table.route(a.from, inner, service)
	if reason != Pass {
		return reason
	}
	if service == mc.MCData {
		return p.checker.Submit(flow, whole)
	}
	class, reason := p.inspector.Inspect(now, flow, inner)
	if reason != Pass {
		return reason
	}
	j, urgentCall := job{data: whole, buffer: a.buffer, from: flow.From.handset}, class > mc.Routine
	if inner.Dst.Port() != monp.Port && !floor.Is(inner.Payload) {
		j.spoken = now.Add(-p.stamps.age(a.at))
	}
	if class = max(class, flow.From.Class); flow.Group == nil {
		if urgentCall {
			for _, h := range [...]*handset{flow.From.handset, flow.To.handset} {
				p.steering.tell(now, note{addr: h.addr}, &h.steered)
			}
		}
		j.to = flow.To.alone[:]
		p.push(j, max(class, flow.To.Class))
	} else if g := p.Table.groups.get(flow.Group.Address); g != nil {
		if urgentCall {
			p.steering.tell(now, note{addr: flow.Group.Address}, &g.reported.steered)
		}
		if inner.Dst.Port() != monp.Port {
			p.report(now, Activity{flow.Group, class}, g)
		}
		j.except = flow.From.Addr.Addr()
		p.fanOut(now, j, class, flow.Group, g)
	}
	if a.buffer.jobs > 0 {
		a.buffer = p.pool.get()
	}
	return Pass
}

func unreadable(err error) Drop {
	switch {
	case errors.Is(err, packet.ErrTooLarge):
		return TooLarge
	case errors.Is(err, packet.ErrFragment):
		return Fragment
	case errors.Is(err, packet.ErrNotUDP):
		return NotUDP
	}
	return Malformed
}

// route checks the sender, and finds the group or the member that a packet is for.
func (t *Table) route(outer netip.AddrPort, inner packet.Packet, service mc.Service) (Flow, Drop) {
	from, dst := t.sender(outer, service), inner.Dst.Addr()
	switch {
	case from == nil && t.sender(outer, service.Other()) != nil:
		return Flow{}, WrongService
	case from == nil:
		return Flow{}, UnknownSender
	case inner.Src.Addr() != outer.Addr():
		return Flow{}, SpoofedSource
	}

	if dst.IsMulticast() {
		if group := from.group(dst); group != nil {
			return Flow{From: from, Group: group}, Pass
		}
		if same := t.Member(outer.Addr(), service.Other()); same != nil && same.group(dst) != nil {
			return Flow{}, WrongService
		}
		return Flow{}, NotAMember
	}
	if to := t.Member(dst, service); to != nil {
		return Flow{From: from, To: to}, Pass
	}
	if t.Member(dst, service.Other()) != nil {
		return Flow{}, WrongService
	}
	return Flow{}, UnknownDestination
}

func (t *Table) sender(outer netip.AddrPort, service mc.Service) *Member {
	if m := t.Member(outer.Addr(), service); m != nil && m.Addr == outer {
		return m
	}
	return nil
}
