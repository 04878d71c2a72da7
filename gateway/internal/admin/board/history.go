package board

import (
	"net/netip"
	"slices"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// History is what the board cannot read from the parts when it is asked: who was
// refused what, and whether anyone has come or gone. It is a site.Observer.
type History struct {
	members   *distribution.Table
	changes   atomic.Uint64 // of presence, and of emergencies
	refusals  refusals
	strangers refusals // apart, so that guessed names push out no user's
}

// NewHistory returns an empty one, which looks up the senders of dropped packets in members.
func NewHistory(members *distribution.Table) *History { return &History{members: members} }

// Presence implements site.Observer.
func (h *History) Presence(_ time.Time, c discovery.Change) {
	h.changes.Add(1)
	p, old := c.New, c.Old
	if p == nil {
		return
	}
	if old == nil {
		old = &discovery.Presence{}
	}
	for _, g := range p.Refused {
		if !slices.Contains(old.Refused, g) {
			h.refusals.add(refusal{p.User.ID, "group", sipnet.Printable(string(g.ID)), string(g.Reason)})
		}
	}
	if p.WantsPriority && !p.SeeksPriority() && (!old.WantsPriority || old.SeeksPriority()) {
		h.refusals.add(refusal{p.User.ID, "priority", "", "the user's may_request_priority is false"})
	}
	if p.AvailabilityRefused() && !old.AvailabilityRefused() {
		h.refusals.add(refusal{p.User.ID, "availability", "", "the user's may_set_availability is false"})
	}
}

// Call implements site.Observer. Calls are read when they are asked for.
func (*History) Call(time.Time, calls.Change) {}

// Emergency implements site.EmergencyObserver. The list of users marks who is in one.
func (h *History) Emergency(time.Time, emergency.Change) { h.changes.Add(1) }

// RequestRefused records a refusal by signalling.
func (h *History) RequestRefused(r signalling.Refusal) {
	table := &h.refusals
	if r.Stranger {
		table = &h.strangers
	}
	table.add(refusal{r.User, r.Question, r.Target, r.Reason})
}

// blameless are the drops that are no refusal of their peer, or that the decision log explains.
var blameless = []traffic.Drop{
	traffic.QueueFull, traffic.SendFailed, traffic.IngressFull, traffic.Stale,
	traffic.NoNeighbour, traffic.Superseded, traffic.ContentBacklog, traffic.ContentDenied,
}

// PacketsDropped records a refusal by the packet path.
func (h *History) PacketsDropped(reason traffic.Drop, peer netip.AddrPort) {
	if slices.Contains(blameless, reason) {
		return
	}
	for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
		if m := h.members.Member(peer.Addr(), service); m != nil && m.Addr == peer {
			h.refusals.add(refusal{m.User.ID, "packet", "", reason.String()})
		}
	}
}
