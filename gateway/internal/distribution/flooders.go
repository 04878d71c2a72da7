package distribution

import (
	"net/netip"
	"time"
)

// A sender floods who has floodPackets in a backlog, all of which arrived within floodWindow. Voice has 25 in that time.
const (
	floodPackets = 192
	floodWindow  = 500 * time.Millisecond

	maxTallied = 1024 // the first senders in a window, among whom a flooder is likely to be
)

// tally counts the packets of each sender in a receive queue's backlog.
type tally struct {
	packets map[netip.Addr]int
	since   int64 // when the window's first packet arrived, in Unix nanoseconds
}

// floods counts a packet, and reports whether it is the one in this window that shows its sender to flood.
func (t *tally) floods(a *arrival) bool {
	if t.packets == nil {
		t.packets = map[netip.Addr]int{}
	}
	if time.Duration(a.at-t.since).Abs() > floodWindow {
		clear(t.packets)
		t.since = a.at
	}
	sender := a.from.Addr()
	n := t.packets[sender]
	if n > 0 || len(t.packets) < maxTallied {
		t.packets[sender] = n + 1
	}
	return n+1 == floodPackets
}
