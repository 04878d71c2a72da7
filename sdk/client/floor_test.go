package client

import (
	"fmt"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/packet"
)

func priorities(p ...uint8) func(int, *Config) {
	return func(i int, c *Config) { c.MCPTT.FloorPriority = p[i] }
}

func TestFloorDuringSilence(t *testing.T) {
	s, a, b, _ := trio(t)
	_, err := b.sendVoice(s.now, fire, []byte{1}, FrameTime)
	wantErr(t, err, ErrNoFloor)
	start := s.now
	b.key(fire)
	s.run(200 * ms)
	equal(t, "access time", last[FloorChanged](b).At.Sub(start), 120*ms)
	equal(t, "messages", fmt.Sprint(s.count(floor.Request), s.count(floor.Taken)), "3 1")

	a.key(fire)
	s.run(10 * ms)
	equal(t, "cause", a.cause(), Denied)
	equal(t, "talker", a.floorOf(fire).Talker, b.cfg.MCPTTID)
}

func TestContentionHasOneWinner(t *testing.T) {
	for name, p := range map[string][]uint8{"by priority": {1, 9, 1}, "by SSRC": {0, 0, 0}} {
		t.Run(name, func(t *testing.T) {
			s, _, b, _ := trio(t, priorities(p...))
			for _, h := range s.handsets {
				h.key(fire)
			}
			s.run(time.Second)
			equal(t, "Floor Taken", s.count(floor.Taken), 1)
			if talkers := s.talkers(); len(talkers) != 1 || p[1] > 0 && talkers[0] != b {
				t.Errorf("%d talkers, or the wrong one", len(talkers))
			}
		})
	}
}

func TestPriorityOverrides(t *testing.T) {
	s, a, b, c := trio(t, priorities(3, 4, 200), func(_ int, c *Config) { c.MCPTT.PriorityLevels = 5 })
	a.key(fire)
	s.run(200 * ms)
	b.key(fire)
	s.run(10 * ms)
	equal(t, "cause", a.cause(), Overridden)
	equal(t, "floor", b.floorOf(fire).State, FloorGranted)

	c.key(fire) // 200 counts as 4, the top of five levels
	s.run(200 * ms)
	equal(t, "cause", c.cause(), Denied)
	b.unkey(fire)
	s.run(10 * ms)
	c.heardAll(a)
	c.heardAll(b)
}

func TestEmergencyOverridesFromTheQueue(t *testing.T) {
	s, a, b, _ := trio(t, priorities(200, 0, 0), queueing(2))
	a.key(fire)
	s.run(200 * ms)
	b.key(fire)
	s.run(10 * ms)
	equal(t, "floor", b.floorOf(fire).State, FloorQueued)
	b.must(b.setEmergency(s.now, fire, true))
	s.run(10 * ms)
	equal(t, "cause", a.cause(), Overridden)
	equal(t, "floor", b.floorOf(fire).State, FloorGranted)
}

func TestQueueIsOrderedAndHandedOver(t *testing.T) {
	s := newSite(t, 1, 6, queueing(4), priorities(9, 1, 1, 5, 1, 1))
	h := s.handsets
	for _, each := range h {
		each.key(fire)
		s.run(200 * ms)
	}
	equal(t, "the sixth", h[5].cause(), QueueFull)
	h[2].unkey(fire)
	h[1].must(h[1].askPosition(s.now, fire))
	s.run(10 * ms)
	equal(t, "position behind a higher priority", h[1].floorOf(fire).Position, 2)

	requests := s.count(floor.Request)
	for i, next := range []*handset{h[3], h[1], h[4]} {
		s.talkers()[0].unkey(fire)
		s.run(100 * ms)
		equal(t, "talker", s.talkers()[0].cfg.ID, next.cfg.ID)
		equal(t, "the last one's position", h[4].floorOf(fire).Position, 2-i)
	}
	equal(t, "requests: the queue travelled with the floor", s.count(floor.Request), requests)
}

func TestQueueSkipsWhoeverHasGone(t *testing.T) {
	for name, c := range map[string]struct {
		leave func(*site, *handset)
		wait  time.Duration
	}{
		"out of coverage": {func(_ *site, h *handset) { h.off = true }, 3400 * ms},
		"withdrawal lost": {func(s *site, h *handset) { s.lose(floor.Release); h.unkey(fire); s.run(10 * ms); s.lose() }, 20 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b, third := trio(t, queueing(2))
			for _, h := range s.handsets {
				h.key(fire)
				s.run(200 * ms)
			}
			c.leave(s, b)
			a.unkey(fire)
			s.within(c.wait, "the next talks", func() bool { return third.floorOf(fire).State == FloorGranted })
		})
	}
}

func TestTalkTimeLimit(t *testing.T) {
	s, a, b, _ := trio(t, func(_ int, c *Config) { c.MCPTT.TalkLimit, c.MCPTT.TalkWarning = 10*time.Second, 2*time.Second })
	a.key(fire)
	s.run(200 * ms)
	granted := last[FloorChanged](a).At
	s.run(11 * time.Second)
	equal(t, "warned after", last[TalkWarning](a).At.Sub(granted), 8*time.Second)
	equal(t, "cut off after", last[FloorChanged](a).At.Sub(granted), 10*time.Second)
	equal(t, "floor", b.floorOf(fire).State, FloorIdle)
	_, err := a.sendVoice(s.now, fire, []byte{1}, FrameTime)
	wantErr(t, err, TalkLimit)
}

func TestTalkerVanishes(t *testing.T) {
	s, a, b, c := trio(t, queueing(1))
	a.key(fire)
	s.run(200 * ms)
	b.key(fire)
	s.run(100 * ms)
	a.off = true
	if took := s.within(4200*ms, "the queued user talks", func() bool { return b.floorOf(fire).State == FloorGranted }); took < 4*time.Second {
		t.Errorf("took the floor after %v, before T203", took)
	}
	b.off = true
	c.key(fire) // a new request need not wait for T203
	s.within(200*ms, "the next talks", func() bool { return c.floorOf(fire).State == FloorGranted })
}

func TestLostReleaseAndSilentTalker(t *testing.T) {
	s, a, b, _ := trio(t)
	s.lose(floor.Release)
	a.must(a.press(s.now, fire))
	s.run(4200 * ms)
	equal(t, "cause", a.cause(), NoVoice)
	equal(t, "floor", b.floorOf(fire).State, FloorIdle)
}

func TestUnheardRequestDoesNotTakeABusyFloor(t *testing.T) {
	s, a, b, _ := trio(t)
	a.key(fire)
	s.run(200 * ms)
	s.lose(floor.Request)
	b.key(fire)
	s.run(5 * time.Second)
	equal(t, "cause", b.cause(), Denied)
	equal(t, "packets sent", len(b.spoken), 0)
}

func TestStragglerIsPlayedButLeavesTheFloorIdle(t *testing.T) {
	s, a, b, _ := trio(t)
	s.filter = func(_ *handset, p packet.Packet) (time.Duration, bool) {
		if kindOf(p) == nil {
			return 50 * ms, true
		}
		return 0, true
	}
	a.key(fire)
	s.run(500 * ms)
	a.unkey(fire)
	s.run(100 * ms)
	b.heardAll(a)
	equal(t, "floor", b.floorOf(fire).State, FloorIdle)
}
