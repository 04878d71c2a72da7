package gateway

import (
	"cmp"
	"io"
	"net/netip"
	"runtime"
	"testing"
	"time"

	"example.com/iopsgw/test/bench/rig"
)

// The manual's sizing rests on this figure. It includes the journal and the answers kept for retransmissions, which have bounds of their own.
func TestTheMemoryThatAUserTakes(t *testing.T) {
	const users, groupSize, limit = 800, 5, 7500
	groupOf := func(n int) int { return n / groupSize }
	g, err := Start(load(t, t.TempDir(), rig.Site(users, users/groupSize, groupOf)+`
state_dir: state
discovery: {period: 10m}
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0"}
admin: {listen: "127.0.0.1:0"}
`), io.Discard)
	must(t, err)
	defer g.Close()
	pool, err := rig.NewPool(g.SIPAddr(), users)
	must(t, err)
	defer pool.Close()
	inUse := func() int {
		var m runtime.MemStats
		runtime.GC()
		runtime.GC() // which empties the pools
		runtime.ReadMemStats(&m)
		return int(m.HeapAlloc)
	}
	arrive := func(from, to int) {
		must(t, pool.Each(32, func(h *rig.Handset) error {
			if h.N < from || h.N >= to {
				return nil
			}
			at := netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 1, byte(h.N / 250), byte(1 + h.N%250)}), 5004)
			return cmp.Or(h.Register(), h.Discover(at, groupOf(h.N), false), h.Subscribe(groupOf(h.N)))
		}))
		for _, h := range pool.Handsets[from:to] {
			for deadline := time.Now().Add(time.Minute); h.Others.Load() != groupSize-1; time.Sleep(time.Millisecond) {
				if time.Now().After(deadline) {
					t.Fatalf("unit%d was not told of its group", h.N)
				}
			}
		}
	}

	const first = users / 8 // who make whatever is made once
	arrive(0, first)
	before := inUse()
	arrive(first, users)
	each := (inUse() - before) / (users - first)
	if t.Logf("%d bytes for each user", each); each > limit {
		t.Errorf("the limit is %d", limit)
	}
}
