//go:build slow

package simulation

import (
	"container/heap"
	"math/rand/v2"
	"testing"
	"time"
)

const ms = time.Millisecond

var epoch = time.Unix(1_700_000_000, 0)

// world is simulated time, and the radio links.
type world struct {
	t      *testing.T
	seed   uint64
	rng    *rand.Rand
	now    time.Time
	agenda agenda
	serial int

	gateway  *gateway
	handsets []*handset
	outages  spans // of the gateway
	loss     float64
	ledger
}

type appointment struct {
	at     time.Time
	serial int
	do     func()
}

type agenda []appointment

func (a agenda) Len() int      { return len(a) }
func (a agenda) Swap(i, j int) { a[i], a[j] = a[j], a[i] }
func (a *agenda) Push(x any)   { *a = append(*a, x.(appointment)) }

func (a agenda) Less(i, j int) bool {
	return a[i].at.Before(a[j].at) || a[i].at.Equal(a[j].at) && a[i].serial < a[j].serial
}

func (a *agenda) Pop() any {
	last := (*a)[len(*a)-1]
	*a = (*a)[:len(*a)-1]
	return last
}

func (w *world) after(d time.Duration, do func()) {
	w.serial++
	heap.Push(&w.agenda, appointment{w.now.Add(max(d, 0)), w.serial, do})
}

func (w *world) run(d time.Duration) {
	end := w.now.Add(d)
	for len(w.agenda) > 0 && !w.agenda[0].at.After(end) {
		next := heap.Pop(&w.agenda).(appointment)
		w.now = next.at
		next.do()
	}
	w.now = end
}

func (w *world) between(least, most time.Duration) time.Duration {
	return least + time.Duration(w.rng.Int64N(int64(most-least)))
}

func (w *world) failf(format string, args ...any) {
	w.t.Helper()
	w.t.Fatalf("seed %d at %v: "+format, append([]any{w.seed, w.now.Sub(epoch)}, args...)...)
}

// alarm calls a machine's Tick at the time that it last asked for.
type alarm struct{ at time.Time }

func (a *alarm) set(w *world, at time.Time, tick func()) {
	if at.IsZero() || !a.at.IsZero() && !at.Before(a.at) {
		return
	}
	a.at = at
	w.after(at.Sub(w.now), func() {
		if a.at.Equal(at) {
			a.at = time.Time{}
			tick()
		}
	})
}

// cross carries one datagram over a handset's link, either way. Each takes 10 to 150 ms of its own, so they overtake each other.
func (h *handset) cross(arrive func()) {
	w := h.world
	if lost, delay := h.link.Float64() < w.loss, 10*ms+time.Duration(h.link.Int64N(int64(140*ms))); !lost && !h.fades.has(w.now) {
		w.after(delay, func() {
			if !h.fades.has(w.now) {
				arrive()
			}
		})
	}
}

// up carries a datagram to the gateway, if that is running when it arrives.
func (h *handset) up(arrive func(*gateway)) {
	h.cross(func() {
		if g := h.world.gateway; !h.world.outages.has(h.world.now) {
			arrive(g)
			g.settle()
		}
	})
}

// down carries a datagram to the handset.
func (h *handset) down(arrive func()) {
	h.cross(func() {
		arrive()
		h.flush()
	})
}

// The longest waits between retransmissions: SIP's T2, and the client's own.
const gatewayT2, handsetT2 = 4 * time.Second, time.Second

// retransmit sends as a SIP client transaction does, until done: after 0.5 s, and then twice as long, up to t2.
func (w *world) retransmit(t2 time.Duration, send func(), done func() bool) {
	var again func(wait time.Duration)
	again = func(wait time.Duration) {
		if !done() {
			send()
			w.after(wait, func() { again(min(2*wait, t2)) })
		}
	}
	again(500 * ms)
}

type span struct{ from, to time.Time }

type spans []span

func (s spans) has(at time.Time) bool {
	for _, one := range s {
		if !at.Before(one.from) && at.Before(one.to) {
			return true
		}
	}
	return false
}

// pathTime returns for how much of an interval a handset was in coverage while the gateway ran.
func (h *handset) pathTime(from, to time.Time) (total time.Duration) {
	for at := from; at.Before(to); at = at.Add(5 * ms) {
		if !h.fades.has(at) && !h.world.outages.has(at) {
			total += min(5*ms, to.Sub(at))
		}
	}
	return total
}
