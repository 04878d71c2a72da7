package board

import (
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/sdk/mc"
)

// generationSize is how many refusals are kept at the least. At the most it is twice that.
const generationSize = 8192

// A refusal is one that the plugins' decision log may not hold.
type refusal struct {
	user                     mc.UserID
	question, target, reason string
}

// refusals holds when each refusal last happened, so a handset that keeps trying pushes out no other's.
type refusals struct {
	mu           sync.Mutex
	older, newer map[refusal]time.Time
}

func (r *refusals) add(one refusal) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.newer == nil || len(r.newer) >= generationSize {
		r.older, r.newer = r.newer, map[refusal]time.Time{}
	}
	r.newer[one] = time.Now()
}

func (r *refusals) copyTo(all map[refusal]time.Time) {
	r.mu.Lock()
	older, newer := r.older, maps.Clone(r.newer) // older no longer changes
	r.mu.Unlock()
	maps.Copy(all, older)
	maps.Copy(all, newer)
}

func (b *Board) requestRefused(r signalling.Refusal) {
	table := &b.refusals
	if r.Stranger {
		table = &b.strangers
	}
	table.add(refusal{r.User, r.Question, r.Target, r.Reason})
}

// blameless are the drops that are no refusal of their peer, or that the decision log explains.
var blameless = []distribution.Drop{
	distribution.QueueFull, distribution.SendFailed, distribution.IngressFull, distribution.Stale,
	distribution.NoNeighbour, distribution.ContentBacklog, distribution.ContentDenied,
}

func (b *Board) packetsDropped(reason distribution.Drop, peer netip.AddrPort) {
	if slices.Contains(blameless, reason) {
		return
	}
	for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
		if m := b.Plane.Table.Member(peer.Addr(), service); m != nil && m.Addr == peer {
			b.refusals.add(refusal{m.User.ID, "packet", "", reason.String()})
		}
	}
}
