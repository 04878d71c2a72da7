package client

import (
	"flag"
	"fmt"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
)

var seeds = flag.Uint64("seeds", 4, "runs of each simulation")

// simulate runs a scenario on 20 handsets, over a link that loses a tenth of all copies,
// doubles a tenth and reorders them within 30 ms. Even seeds have floor queueing.
func simulate(t *testing.T, scenario func(*testing.T, *site)) {
	for seed := range *seeds {
		t.Run(fmt.Sprint("seed", seed), func(t *testing.T) {
			s := newSite(t, seed, 20, queueing(int(1-seed%2)*8), func(i int, c *Config) { c.MCPTT.FloorPriority = uint8(i % 3) })
			s.loss, s.duplication, s.jitter = 0.1, 0.1, 30*ms
			scenario(t, s)
		})
	}
}

func (s *site) anyone() *handset { return s.handsets[s.rng.IntN(len(s.handsets))] }

func (s *site) upTo(d time.Duration) time.Duration { return time.Duration(s.rng.Int64N(int64(d))) }

// inOneCall reports whether all agree on the call and its emergency state.
func (s *site) inOneCall() bool {
	want := s.handsets[0].callWith(fire)
	return s.all(func(h *handset) bool {
		c := h.callWith(fire)
		return c.State == Active && c.ID == want.ID && c.Originator == want.Originator && c.Emergency == want.Emergency
	})()
}

// Announcements come at most 13.3 s apart, and a silent call has nothing else to converge by.
const periods = 14 * time.Second

func TestSimulatedCallsConverge(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		for i, h := range s.handsets {
			h.dial(fire, CallOptions{Listen: true, Emergency: i == 7})
			s.run(s.upTo(3 * ms))
		}
		s.run(200 * ms)
		if s.count(monp.GroupAnnouncement) < 2 {
			t.Fatal("only one call was set up: nothing had to merge")
		}
		s.within(3*periods, "one call", s.inOneCall)
		equal(t, "emergency", s.handsets[0].callWith(fire).Emergency, true)

		s.handsets[7].must(s.handsets[7].setEmergency(s.now, fire, false))
		calm := s.all(func(h *handset) bool { return !h.callWith(fire).Emergency })
		s.within(5*time.Second, "the emergency ends", calm)
		s.run(3 * periods)
		equal(t, "one call, and no emergency again", s.inOneCall() && calm(), true)
	})
}

func TestSimulatedEmergencyLastsUntilTheLastRaiserCancels(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		s.handsets[0].dial(fire, CallOptions{Listen: true})
		s.within(3*periods, "one call", s.inOneCall)
		raisers := s.handsets[:4]
		for _, h := range raisers {
			h.must(h.setEmergency(s.now, fire, true))
			s.run(s.upTo(time.Second))
		}
		for left, i := range s.rng.Perm(len(raisers)) {
			s.run(2 * periods)
			equal(t, fmt.Sprintf("one emergency call after %d cancellations", left), s.inOneCall() && raisers[i].callWith(fire).Emergency, true)
			raisers[i].must(raisers[i].setEmergency(s.now, fire, false))
		}
		s.run(2 * periods)
		equal(t, "one ordinary call", s.inOneCall() && !raisers[0].callWith(fire).Emergency, true)
	})
}

func TestSimulatedTalkersResolveToOne(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		// Two halves of the site cannot hear each other, and each gets a call and a talker.
		s.filter = func(to *handset, p packet.Packet) (time.Duration, bool) {
			return 0, to.cfg.Address.As4()[3]%2 == p.Src.Addr().As4()[3]%2
		}
		s.handsets[2*s.rng.IntN(10)].key(fire)
		s.handsets[2*s.rng.IntN(10)+1].key(fire)
		s.run(time.Second)
		equal(t, "talkers apart", len(s.talkers()), 2)

		s.filter = nil
		s.within(time.Second, "one talker", func() bool { return len(s.talkers()) == 1 })
		talker := s.talkers()[0]
		s.within(time.Second, "all follow that talker", s.all(func(h *handset) bool { return h.floorOf(fire).SSRC == talker.floorOf(fire).SSRC }))
		s.within(3*periods, "one call", s.inOneCall)
	})
}

func TestSimulatedFloorNeverSticks(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		var double, starved time.Duration
		s.every(10*ms, func() {
			wanted := !s.all(func(h *handset) bool {
				return h.floorOf(fire).State != FloorQueued && h.floorOf(fire).State != FloorRequested
			})()
			switch talkers := len(s.talkers()); {
			case talkers > 1:
				double, starved = double+10*ms, 0
			case talkers == 0 && wanted:
				double, starved = 0, starved+10*ms
			default:
				double, starved = 0, 0
			}
			// At worst the queue waits out T203 for a talker who has gone, after T233 for a grantee who has.
			if double > time.Second || starved > 8*time.Second {
				t.Fatalf("two talkers for %v, none for %v", double, starved)
			}
		})
		for range 60 {
			h := s.anyone()
			h.key(fire)
			s.after(s.upTo(2*time.Second), func() { h.unkey(fire); h.flush() })
			if talkers := s.talkers(); len(talkers) > 0 && s.rng.IntN(10) == 0 {
				talkers[0].off = true
				s.after(5*time.Second, func() { talkers[0].off = false })
			}
			s.run(s.upTo(600 * ms))
		}
		s.run(5 * time.Second)
		s.within(15*time.Second, "the floor is idle", s.all(func(h *handset) bool { return h.floorOf(fire).State == FloorIdle }))

		for _, h := range s.handsets {
			h.key(fire)
			s.within(time.Second, "each in turn gets the floor", func() bool { return h.floorOf(fire).State == FloorGranted })
			s.run(100 * ms)
			h.unkey(fire)
			s.run(100 * ms)
		}
		for _, h := range s.handsets {
			heard := map[string]bool{}
			for _, v := range seen[Voice](h) {
				equal(t, "heard twice: "+string(v.Payload), heard[string(v.Payload)], false)
				heard[string(v.Payload)] = true
			}
		}
	})
}

func TestSimulatedMessagesAreShownOnce(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		due := 0
		for i := range 40 {
			from, to := s.anyone(), s.anyone()
			m := Message{To: to.inbox(), Payloads: Text(fmt.Sprint("message ", i)), WantDelivery: true}
			if due++; from == to || i%4 == 0 {
				m.To, due = chat, due+18
			}
			from.write(m)
			s.run(s.upTo(50 * ms))
		}
		s.run(time.Second)

		shown, reported := 0, 0
		for _, h := range s.handsets {
			var lines []string
			for _, m := range seen[MessageReceived](h) {
				lines, shown = append(lines, m.Text()), shown+1
			}
			for _, r := range seen[MessageReport](h) {
				if lines = append(lines, fmt.Sprint(r.ID, r.Status, r.From)); r.Status == Delivered {
					reported++
				}
			}
			slices.Sort(lines)
			equal(t, "distinct messages and reports", len(slices.Compact(slices.Clone(lines))), len(lines))
		}
		// All five copies are lost once in 100,000 times.
		if shown < due-1 || reported < shown-1 || reported > shown {
			t.Errorf("%d were due, %d shown and %d reported", due, shown, reported)
		}
	})
}

func TestSimulatedPrivateCallsAgree(t *testing.T) {
	simulate(t, func(t *testing.T, s *site) {
		pairs := slices.Collect(slices.Chunk(s.handsets, 2))
		for i, pair := range pairs {
			pair[0].dial(pair[1].voice(), CallOptions{Emergency: i%3 == 0})
			if i%2 == 0 {
				pair[1].dial(pair[0].voice(), CallOptions{})
			}
		}
		s.run(3 * time.Second)
		active := 0
		for _, pair := range pairs {
			a, b := pair[0].callWith(pair[1].voice()), pair[1].callWith(pair[0].voice())
			if a.State != b.State || a.ID != b.ID || a.Emergency != b.Emergency {
				t.Errorf("one has %+v, the other %+v", a, b)
			}
			if a.State == Active {
				active++
				pair[0].must(pair[0].hangup(s.now, pair[1].voice()))
			}
		}
		if active < len(pairs)-1 { // three copies are lost once in 1,000 times
			t.Errorf("%d of %d calls were set up", active, len(pairs))
		}
		s.run(70 * time.Second) // the hang time ends a call whose release was lost
		for _, h := range s.handsets {
			equal(t, "calls remembered", len(h.privates), 0)
		}
	})
}
