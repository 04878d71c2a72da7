package client

import (
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/reception"
)

// receiveBroadcast handles a whole IP packet from the bearer at an address. A bearer is shared, and anyone
// can send there, so only what is addressed to one of the user's groups is taken (TS 23.180 10.4.5.2.1).
func (e *engine) receiveBroadcast(now time.Time, bearer netip.AddrPort, wire []byte) {
	p, err := packet.Parse(wire)
	if err != nil {
		e.stats.Malformed++
		return
	}
	if p.Dst == bearer && mcmc.Is(p.Payload) {
		if m, err := mcmc.Parse(p.Payload); err != nil {
			e.stats.Malformed++
		} else {
			e.reception.Control(now, bearer, m, e.takesPart(func(g GroupConfig) bool { return g.ID == m.Group }))
		}
		return
	}
	e.reception.Packet(now, bearer)
	if e.takesPart(func(g GroupConfig) bool { return g.Address == p.Dst.Addr() }) {
		e.stats.Broadcast++
		e.receive(now, slices.Clone(wire))
	}
}

// takesPart reports whether the gateway has the user in the group that matches.
func (e *engine) takesPart(matches func(GroupConfig) bool) bool {
	return slices.ContainsFunc(e.cfg.Groups, func(g GroupConfig) bool {
		return matches(g) && e.services[g.Service] != nil && e.services[g.Service].Refused[g.ID] == ""
	})
}

func (e *engine) receptionChanged(now time.Time, c reception.Change) {
	e.emit(Reception{Stamp{now}, c.TMGI.String(), c.Cause == nil, c.Cause})
}
