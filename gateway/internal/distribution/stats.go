package distribution

import (
	"sync/atomic"

	"example.com/iopsgw/gateway/internal/traffic"
)

type counters struct {
	received, broadcast, fast, cloned atomic.Uint64
	sent                              [classes]atomic.Uint64
	drops                             drops
}

// Stats are the counts since the start.
type Stats struct {
	Received  uint64
	Sent      [classes]uint64         // unicast copies, by class
	Fast      uint64                  // those of them that took the fast path
	Cloned    uint64                  // those of these that the kernel cloned
	Broadcast uint64                  // copies on bearers
	Dropped   map[traffic.Drop]uint64 // every reason
}

// Stats returns the counts so far.
func (p *Plane) Stats() Stats {
	s := Stats{Received: p.received.Load(), Fast: p.fast.Load(), Cloned: p.cloned.Load(), Broadcast: p.broadcast.Load(), Dropped: map[traffic.Drop]uint64{}}
	for class := range s.Sent {
		s.Sent[class] = p.sent[class].Load()
	}
	for reason := traffic.Pass + 1; reason < traffic.Drops; reason++ {
		s.Dropped[reason] = p.drops.counts[reason].Load()
	}
	return s
}
