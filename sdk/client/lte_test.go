package client

import (
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/packet"
)

// onLTE counts in how many of 300 runs something goes wrong, with the default
// timers and a link that takes 30 to 70 ms between handsets and loses 1%.
func onLTE(t *testing.T, wrong func(*site) bool) (n int) {
	for seed := range uint64(300) {
		s := newSite(t, seed, 3, func(_ int, c *Config) { c.Timers = Timers{} })
		s.loss, s.jitter = 0.01, 40*ms
		s.filter = func(*handset, packet.Packet) (time.Duration, bool) { return 28 * ms, true }
		if wrong(s) {
			n++
		}
	}
	t.Logf("%d of 300", n)
	return n
}

func TestOnLTEALateEntrantSetsNoSecondCallUp(t *testing.T) {
	if n := onLTE(t, func(s *site) bool {
		first, late := s.handsets[0], s.handsets[1]
		late.off, s.handsets[2].off = true, true
		first.dial(fire, CallOptions{Listen: true})
		s.run(time.Second)
		late.off = false
		late.dial(fire, CallOptions{Listen: true})
		s.run(time.Second)
		return seen[CallStarted](late)[0].Originator != first.cfg.MCPTTID
	}); n > 3 {
		t.Fail()
	}
}

func TestOnLTEOnlyOneOfTwoGetsTheFloor(t *testing.T) {
	if n := onLTE(t, func(s *site) (both bool) {
		s.handsets[2].dial(fire, CallOptions{Listen: true})
		s.within(3*periods, "one call", s.inOneCall)
		s.every(ms, func() { both = both || len(s.talkers()) > 1 })
		s.handsets[0].key(fire)
		s.run(40*ms + s.upTo(60*ms)) // the worst moment: the first has nearly given up waiting when the second's request comes
		s.handsets[1].key(fire)
		s.run(500 * ms)
		return both
	}); n > 0 {
		t.Fail()
	}
}

func TestOnLTETheCallerIsNamed(t *testing.T) {
	if n := onLTE(t, func(s *site) bool {
		s.handsets[0].key(fire)
		s.run(time.Second)
		return last[Voice](s.handsets[1]).Talker == "" || last[Voice](s.handsets[2]).Talker == ""
	}); n > 0 {
		t.Fail()
	}
}

func TestAGrantThatTheReleaseOvertookIsIgnored(t *testing.T) {
	s := newSite(t, 1, 2)
	talker, listener := s.handsets[0], s.handsets[1]
	s.filter = func(_ *handset, p packet.Packet) (time.Duration, bool) {
		if kindOf(p) == floor.Granted {
			return 60 * ms, true
		}
		return 0, true
	}
	talker.key(fire)
	s.within(time.Second, "voice", func() bool { return len(seen[Voice](listener)) > 0 })
	talker.unkey(fire)
	s.run(200 * ms)
	equal(t, "floor", listener.floorOf(fire).State, FloorIdle)
}
