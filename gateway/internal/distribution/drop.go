package distribution

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
)

// The pause after a report doubles while drops go on.
const (
	shortestPause = time.Second
	longestPause  = 32 * time.Second
)

// drops counts on the packet path, and logs summaries off it.
type drops struct {
	counts [traffic.Drops]atomic.Uint64
	any    chan struct{}

	mu   sync.Mutex // only tried by the packet path
	last [traffic.Drops]netip.AddrPort
}

func (d *drops) add(reason traffic.Drop, peer netip.AddrPort) { d.addMany(reason, peer, 1) }

func (d *drops) addMany(reason traffic.Drop, peer netip.AddrPort, count uint64) {
	if d.mu.TryLock() {
		d.last[reason] = peer
		d.mu.Unlock()
	}
	d.counts[reason].Add(count)
	select {
	case d.any <- struct{}{}:
	default:
	}
}

// report logs one line for each reason whose count has risen, until ctx ends and once after.
func (d *drops) report(ctx context.Context, log *slog.Logger, table *Table, tell func(traffic.Drop, netip.AddrPort)) {
	var reported [traffic.Drops]uint64
	for pause := shortestPause; ; {
		select {
		case <-d.any:
		case <-ctx.Done():
		}
		final := ctx.Err() != nil
		d.mu.Lock()
		last := d.last
		d.mu.Unlock()
		for reason := range traffic.Drops {
			if total := d.counts[reason].Load(); total > reported[reason] {
				line := []any{"reason", reason.String(), "count", total - reported[reason], "total", total, "peer", last[reason]}
				if m := table.anyMember(last[reason].Addr()); m != nil && m.Addr == last[reason] {
					line = append(line, "user", m.User.ID)
				}
				log.Warn("packets dropped", line...)
				reported[reason] = total
				if tell != nil {
					tell(reason, last[reason])
				}
			}
		}
		if final {
			return
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
		}
		if pause = min(2*pause, longestPause); len(d.any) == 0 {
			pause = shortestPause
		}
	}
}
