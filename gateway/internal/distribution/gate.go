package distribution

import (
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/reach"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

const (
	// checkInterval is the least time between two answers to a handset's link checks, which pass every queue.
	checkInterval = 100 * time.Millisecond
	// dropMemory is how long a link report tells of dropped voice.
	dropMemory = time.Second
)

// Inspector sees every packet but short data, on the packet path. It must not wait, keep the packet, or allocate for voice.
type Inspector interface {
	// Reach says whether a one-to-one packet may go.
	Reach(now time.Time, f traffic.Flow) reach.Answer
	// Inspect returns the class that the packet has in its call.
	Inspect(now time.Time, f traffic.Flow, p packet.Packet) (mc.Class, traffic.Drop)
}

// Checker takes what needs a plugin off the packet path: short data, and a one-to-one
// packet whose reach is undecided. It must copy the packet and not wait.
type Checker interface {
	Submit(f traffic.Flow, whole []byte) traffic.Drop
}

// Gate is the checks that a packet passes before it is queued. It has no socket, and is for one goroutine.
type Gate struct {
	Table     *Table
	Rates     traffic.Rates
	Inspector Inspector
	Checker   Checker
	Inject    func(traffic.Delivery)
}

// Route is a packet that is to be copied now.
type Route struct {
	Class mc.Class // before its listeners' own count

	from, to   *member
	group      *directory.Group
	urgentCall bool
}

// Flow returns who sent the packet, and to whom. It is empty if there is nothing to copy.
func (r Route) Flow() traffic.Flow {
	switch {
	case r.from == nil:
		return traffic.Flow{}
	case r.to != nil:
		return traffic.Flow{From: &r.from.Member, To: &r.to.Member}
	}
	return traffic.Flow{From: &r.from.Member, Group: r.group}
}

// Admit judges the packet whole, which inner is parsed from. The route is empty if the packet is dropped, answered or left with the checker.
func (g *Gate) Admit(now time.Time, from netip.AddrPort, inner packet.Packet, whole []byte) (Route, traffic.Drop) {
	service := mc.MCPTT
	if inner.Dst.Port() == monp.Port && sds.Is(inner.Payload) {
		service = mc.MCData
	}
	r, fate := g.Table.route(from, inner, service)
	if fate == traffic.Pass {
		if r, fate = g.check(now, r, inner, whole); fate == traffic.Pass {
			return r, fate
		}
	}
	if m := g.Table.sender(from, inner.Src.Addr(), service); m != nil && isVoice(inner) {
		m.handset.dropped, m.handset.droppedAt = fate, now
		if !inner.Dst.Addr().IsMulticast() && (fate == traffic.Withheld || fate == traffic.WrongService) {
			m.handset.dropped = traffic.UnknownDestination // the sender must not learn that somebody is there
		}
	}
	return Route{}, fate
}

func (g *Gate) check(now time.Time, r Route, inner packet.Packet, whole []byte) (Route, traffic.Drop) {
	from, flow, answer := r.from, r.Flow(), reach.Allowed
	budget := &from.handset.budgets[from.Service-1]
	switch {
	case from.Extended && feedback.Is(inner):
		return Route{}, g.answerCheck(now, from, inner)
	case from.Service == mc.MCData:
		answer = reach.Undecided
	case r.to != nil:
		answer = g.Inspector.Reach(now, flow)
	}
	switch {
	case answer == reach.Allowed:
	case answer == reach.Refused:
		return Route{}, traffic.Withheld
	case budget.Spend(now, &g.Rates, from.Class, len(whole)):
		return Route{}, g.Checker.Submit(flow, whole)
	default:
		return Route{}, traffic.OverRate
	}

	class, fate := g.Inspector.Inspect(now, flow, inner)
	if r.Class, r.urgentCall = max(class, from.Class), class > mc.Routine; fate == traffic.Pass && !budget.Spend(now, &g.Rates, r.Class, len(whole)) {
		fate = traffic.OverRate
	}
	return r, fate
}

// answerCheck tells a talker that the gateway is there, and whether it is dropping their voice.
func (g *Gate) answerCheck(now time.Time, from *member, inner packet.Packet) traffic.Drop {
	h, report := from.handset, feedback.Message{Type: feedback.Report}
	if m, err := feedback.Parse(inner.Payload); err != nil || m.Type != feedback.Check {
		return traffic.MalformedControl
	}
	if now.Sub(h.checked) < checkInterval {
		return traffic.Pass // checks that a fade has bunched need only one answer
	}
	if h.checked = now; now.Sub(h.droppedAt) < dropMemory {
		report.Reason = h.dropped.String()
	}
	g.Inject(traffic.Delivery{Packet: report.Packet(h.addr), Class: mc.Emergency, To: []*traffic.Member{&from.Member}})
	return traffic.Pass
}

func isVoice(p packet.Packet) bool { return p.Dst.Port() != monp.Port && !floor.Is(p.Payload) }

// route checks the sender, and finds the group or the member that a packet is for.
func (t *Table) route(outer netip.AddrPort, inner packet.Packet, service mc.Service) (Route, traffic.Drop) {
	src, dst := inner.Src.Addr(), inner.Dst.Addr()
	from := t.sender(outer, src, service)
	switch {
	case from == nil && t.sender(outer, src, service.Other()) != nil:
		return Route{}, traffic.WrongService
	case from == nil:
		return Route{}, traffic.UnknownSender
	case src != from.Addr.Addr():
		return Route{}, traffic.SpoofedSource
	}

	if dst.IsMulticast() {
		if group := from.Group(dst); group != nil {
			return Route{from: from, group: group}, traffic.Pass
		}
		if same := t.member(src, service.Other()); same != nil && same.Group(dst) != nil {
			return Route{}, traffic.WrongService
		}
		return Route{}, traffic.NotAMember
	}
	if to := t.member(dst, service); to != nil {
		return Route{from: from, to: to}, traffic.Pass
	}
	if t.member(dst, service.Other()) != nil {
		return Route{}, traffic.WrongService
	}
	return Route{}, traffic.UnknownDestination
}

// sender returns the member whose datagrams come from outer. One behind a NAT is found only by the inner source.
func (t *Table) sender(outer netip.AddrPort, inner netip.Addr, service mc.Service) *member {
	for _, addr := range [...]netip.Addr{inner, outer.Addr()} {
		if m := t.member(addr, service); m != nil && m.alone[0].addr == outer {
			return m
		}
	}
	return nil
}
