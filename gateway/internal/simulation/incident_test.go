//go:build slow

package simulation

import (
	"cmp"
	"flag"
	"fmt"
	"maps"
	"slices"
	"sync"
	"testing"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/test/testenv"
)

var (
	seeds     = flag.Uint64("seeds", 100, "incidents to simulate")
	firstSeed = flag.Uint64("first", 0, "the seed of the first")
	trace     = flag.Bool("trace", false, "log what becomes of each emergency")
)

const (
	busy   = 30 * time.Second  // while things happen
	settle = 110 * time.Second // for the last fade, and for a message to be given up
)

// anyone returns an honest handset.
func (w *world) anyone() *handset {
	if h := w.handsets[w.rng.IntN(len(w.handsets))]; h != w.handsets[liar] {
		return h
	}
	return w.anyone()
}

func (w *world) someoneElse(h *handset) *handset {
	if other := w.anyone(); other != h {
		return other
	}
	return w.someoneElse(h)
}

// times has something done at n random moments of the busy time.
func (w *world) times(n int, do func()) {
	for range n {
		w.after(w.between(0, busy), do)
	}
}

// talk holds the key for a while, and speaks whenever the floor is granted.
func (h *handset) talk(to client.Target, d time.Duration) {
	w := h.world
	if h.engine.Press(w.now, to) != nil {
		return // not discovered
	}
	for at := time.Duration(0); at < d; at += 60 * ms {
		w.after(at, func() {
			_, _ = h.engine.SendVoice(w.now, to, []byte("voice"), 60*ms) // refused without the floor
			h.flush()
		})
	}
	w.after(d, func() { h.do(h.engine.Release(w.now, to)) })
}

// pick returns one of the emergencies that the handset shows and that match.
func (h *handset) pick(matches func(client.Emergency) bool) (client.Emergency, bool) {
	all := slices.SortedFunc(maps.Values(h.shown), func(a, b client.Emergency) int {
		return cmp.Or(cmp.Compare(a.User, b.User), cmp.Compare(a.Target.String(), b.Target.String()))
	})
	if all = slices.DeleteFunc(all, func(e client.Emergency) bool { return !matches(e) }); len(all) == 0 || h.dead() {
		return client.Emergency{}, false
	}
	return all[h.world.rng.IntN(len(all))], true
}

// incident plays one seed: 20 handsets on links that lose a tenth each way, with fades, dead radios, restarts, reloads and a liar.
func incident(t *testing.T, seed uint64) *world {
	// With the shorter period, a long fade outlasts the discovery.
	w := newWorld(t, seed, 20, []time.Duration{30 * time.Second, 5 * time.Second}[seed/2%2])
	w.loss = 0.1
	w.handsets[liar].lie(busy)

	w.times(15, func() { w.anyone().fade(w.between(50*ms, time.Second)) })
	w.times(5, func() { w.anyone().fade(w.between(time.Second, 20*time.Second)) })
	w.times(2, func() { w.anyone().die() })
	w.times(2, func() { w.restart(w.between(200*ms, 3*time.Second), w.gateway.store) })
	w.times(2, func() {
		if w.gateway.running() {
			w.gateway.SetRules(w.rules(w.gateway.Rules().Period))
			w.gateway.settle()
		}
	})

	w.times(6, func() { w.anyone().talk([]client.Target{fire, ems}[w.rng.IntN(2)], w.between(200*ms, 2*time.Second)) })
	w.times(8, func() {
		h := w.anyone()
		to := []client.Target{fire, fire, ems, client.User(w.someoneElse(h).voice)}[w.rng.IntN(4)]
		switch w.rng.IntN(8) {
		case 0: // in a fade
			h.fade(w.between(50*ms, 5*time.Second))
		case 1: // at the same moment as another
			w.someoneElse(h).raise(fire)
		case 2: // with the last of the battery
			w.after(w.between(0, time.Second), h.die)
		case 3: // by accident, and perhaps again in earnest
			w.after(w.between(0, time.Second), func() { w.cancelOwn(h) })
			w.after(w.between(time.Second, 3*time.Second), func() { h.raise(to) })
		}
		h.raise(to)
		w.after(w.between(0, 2*time.Second), func() { h.talk(to, time.Second) })
	})
	w.times(12, func() { w.cancelOwn(w.anyone()) })
	w.times(2, func() {
		if e, ok := w.handsets[chief].pick(func(client.Emergency) bool { return true }); ok {
			w.handsets[chief].cancel(e)
		}
	})
	w.times(8, func() {
		if h := w.anyone(); w.gateway.running() && w.rng.IntN(2) == 0 {
			w.operatorClears(h)
		} else if w.gateway.running() {
			w.gateway.AcknowledgeEmergency(h.user, "dispatch")
			w.gateway.settle()
		}
	})
	w.times(6, func() {
		h := w.anyone()
		h.write([]client.Target{text, client.User(w.someoneElse(h).data)}[w.rng.IntN(2)], w.rng.IntN(4) > 0)
	})
	w.run(busy + settle)
	return w
}

func (w *world) cancelOwn(h *handset) {
	if e, ok := h.pick(func(e client.Emergency) bool { return e.User == h.voice }); ok {
		h.cancel(e)
	}
}

func TestIncidentsWithoutRace(t *testing.T) {
	testenv.WithoutRace(t) // a seed runs on one goroutine
	var delays []time.Duration
	var presses, messages, failed int
	var mu sync.Mutex
	t.Run("seed", func(t *testing.T) {
		for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
			t.Run(fmt.Sprint(seed), func(t *testing.T) {
				t.Parallel()
				w := incident(t, seed)
				w.checkAgreement()
				// A group's message is for those who are present, and a member who is away for long no longer is.
				reported, waits := w.checkMessages(func(h *handset) bool { return h.overhear == nil && !w.left[h.user] }), w.delays()
				mu.Lock()
				defer mu.Unlock()
				delays, presses, messages, failed = append(delays, waits...), presses+len(w.presses), messages+len(w.messages), failed+reported
			})
		}
	})
	if slices.Sort(delays); len(delays) == 0 {
		t.Fatal("no press reached anyone")
	}
	at := func(share float64) time.Duration { return delays[int(share*float64(len(delays)-1))].Round(ms) }
	t.Logf("%d presses reached %d members: median %v, p99 %v, worst %v. Of %d messages, %d were reported as failed or unconfirmed.",
		presses, len(delays), at(0.5), at(0.99), at(1), messages, failed)
	if *seeds >= 50 && at(0.99) > time.Second {
		t.Error("p99 is over 1 s")
	}
}

func TestASeedGivesOneRunWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	for seed := range uint64(4) {
		if first, second := incident(t, seed).log, incident(t, seed).log; len(first) == 0 || !slices.Equal(first, second) {
			t.Errorf("seed %d gave runs of %d and %d changes that differ", seed, len(first), len(second))
		}
	}
}
