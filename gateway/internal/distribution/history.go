package distribution

import (
	"bytes"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// The history is the latest packets that went on any bearer, within each of these bounds.
const (
	historyAge     = 5 * time.Second
	historyPackets = 4096
	historyBytes   = 1 << 20

	maxReplays = 4096 // that wait for their turn
)

// replay is a request for what a member missed.
type replay struct {
	to     *member
	bearer traffic.BearerSet
	since  time.Time
}

// Replay sends a member, by unicast, what their groups have had on a bearer since the
// given time, as far as the history reaches. It does not wait. Call SetListening first.
func (p *Plane) Replay(addr netip.Addr, service mc.Service, bearer traffic.BearerSet, since time.Time) {
	m := p.Table.member(addr, service)
	if m == nil {
		return
	}
	select {
	case p.replays <- replay{m, bearer, since}:
		p.socket.wake()
	default:
		p.drops.add(traffic.QueueFull, m.Addr)
	}
}

// replayOne serves one request. A replay leaves half of each queue to live packets.
func (p *Plane) replayOne() {
	r, h := <-p.replays, p.history
	if oldest := time.Now().Add(-historyAge); r.since.Before(oldest) {
		r.since = oldest
	}
	for n := h.count - min(h.count, historyPackets); n < h.count; n++ {
		e := &h.entries[n%historyPackets]
		missed := e.bearer == r.bearer && !e.at.Before(r.since) && e.from != r.to.Addr.Addr() && r.to.Group(e.group) != nil
		if !missed || h.end-e.start > historyBytes {
			continue
		}
		if class := max(e.class, r.to.Class); p.queues[class].size < maxJobs/2 {
			p.push(job{data: bytes.Clone(e.data), to: r.to.alone[:]}, class)
		} else {
			p.drops.add(traffic.QueueFull, r.to.Addr)
		}
	}
}

// history is a ring of entries, whose packets lie in a ring of bytes.
type history struct {
	entries    [historyPackets]entry
	bytes      [historyBytes]byte
	count, end uint64 // the entries and the bytes ever written
}

type entry struct {
	at          time.Time
	group, from netip.Addr
	bearer      traffic.BearerSet
	class       mc.Class
	start       uint64
	data        []byte
}

func (h *history) add(now time.Time, group netip.Addr, j job, class mc.Class) {
	size := uint64(len(j.data))
	if left := historyBytes - h.end%historyBytes; left < size {
		h.end += left
	}
	data := h.bytes[h.end%historyBytes:][:size]
	copy(data, j.data)
	h.entries[h.count%historyPackets] = entry{now, group, j.except, j.bearer.Bit, class, h.end, data}
	h.count, h.end = h.count+1, h.end+size
}
