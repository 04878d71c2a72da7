package client

import (
	"fmt"
	"math"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
)

func pair(t *testing.T, changes ...func(int, *Config)) (s *site, a, b *handset) {
	s = newSite(t, 1, 3, changes...)
	return s, s.handsets[0], s.handsets[1]
}

func TestAutomaticPrivateCall(t *testing.T) {
	s, a, b := pair(t, only(1, func(c *Config) { c.MCPTT.Codecs = []Codec{Opus, PCMA} }))
	a.withheld = true
	a.dial(b.voice(), CallOptions{Location: &Location{48.8584, 2.2945}})
	s.run(20 * ms)
	call := last[CallStarted](b)
	equal(t, "call", fmt.Sprint(call.Target, " ", call.Codec), "sip:engine0@x PCMA")
	if l := call.Location; l == nil || math.Abs(l.Lat-48.8584) > 3e-5 || math.Abs(l.Lon-2.2945) > 3e-5 {
		t.Errorf("location = %v", l)
	}
	equal(t, "the implicit request", a.floorOf(b.voice()).State, FloorGranted)

	a.key(b.voice())
	s.run(200 * ms)
	a.unkey(b.voice())
	b.key(a.voice())
	s.within(10*ms, "the peer grants at once", func() bool { return b.floorOf(a.voice()).State == FloorGranted })
	s.run(200 * ms)
	b.must(b.hangup(s.now, a.voice()))
	s.run(2 * time.Second)
	a.heardAll(b)
	b.heardAll(a)
	equal(t, "reasons", fmt.Sprint(last[CallEnded](a).Reason, ", ", last[CallEnded](b).Reason), "released by the peer, hung up")
	equal(t, "RELEASE", s.count(monp.PrivateRelease), 1)
	equal(t, "a third's packets", s.handsets[2].stats.Received, 0)

	b.dial(a.voice(), CallOptions{Listen: true}) // back to a withheld address
	s.run(20 * ms)
	equal(t, "floor", b.floorOf(a.voice()).State, FloorIdle)
}

func TestManualPrivateCall(t *testing.T) {
	for name, c := range map[string]struct {
		act            func(s *site, a, b *handset) error
		caller, callee EndReason
	}{
		"answered":  {func(s *site, a, b *handset) error { return b.answer(s.now, a.voice()) }, "", ""},
		"rejected":  {func(s *site, a, b *handset) error { return b.hangup(s.now, a.voice()) }, Rejected, HungUp},
		"abandoned": {func(s *site, a, b *handset) error { return a.hangup(s.now, b.voice()) }, HungUp, Released},
		"no answer": {func(*site, *handset, *handset) error { return nil }, NoAnswer, NoAnswer},
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b := pair(t)
			a.dial(b.voice(), CallOptions{Manual: true})
			s.run(10 * time.Second)
			equal(t, "caller", last[CallChanged](a).State, Ringing)
			equal(t, "offers", len(seen[CallOffered](b)), 1)
			a.must(c.act(s, a, b))
			s.run(25 * time.Second)
			if c.caller == "" {
				equal(t, "call", a.callWith(b.voice()).State == Active && b.callWith(a.voice()).State == Active, true)
				return
			}
			equal(t, "caller", last[CallEnded](a).Reason, c.caller)
			equal(t, "callee", last[CallEnded](b).Reason, c.callee)
		})
	}
}

func TestPrivateCallFailures(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*Config)
		prepare func(s *site, b *handset)
		opts    CallOptions
		want    EndReason
		within  time.Duration
	}{
		"absent":   {prepare: func(_ *site, b *handset) { b.off = true }, want: Unreachable, within: 10 * ms},
		"withheld": {prepare: func(_ *site, b *handset) { b.withheld = true }, want: Unreachable, within: 10 * ms},
		"silent":   {prepare: func(s *site, _ *handset) { s.lose(monp.PrivateSetup) }, want: Unreachable, within: 2200 * ms},
		"busy":     {prepare: func(s *site, b *handset) { b.dial(s.handsets[2].voice(), CallOptions{}) }, want: Busy, within: 20 * ms},
		"codec":    {change: func(c *Config) { c.MCPTT.Codecs = []Codec{AMRWB} }, want: MediaFailure, within: 20 * ms},
		"key":      {opts: CallOptions{EncryptWith: fire.Group}, want: SecurityFailure, within: 20 * ms},
	} {
		t.Run(name, func(t *testing.T) {
			s, a, b := pair(t, keyed(7, 8, 0), func(i int, cfg *Config) {
				if i == 1 && c.change != nil {
					c.change(cfg)
				}
			})
			if c.prepare != nil {
				c.prepare(s, b)
			}
			a.dial(b.voice(), c.opts)
			s.run(c.within)
			equal(t, "reason", last[CallEnded](a).Reason, c.want)
		})
	}
}

func TestCallToAnUnknownUser(t *testing.T) {
	s, a, _ := pair(t)
	a.dial(User("sip:nobody@x"), CallOptions{Emergency: true})
	s.run(10 * ms)
	equal(t, "reason", last[CallEnded](a).Reason, Unreachable)
	equal(t, "the emergency outlasts its call", last[EmergencyChanged](a).Open(), true)
}

func TestEncryptedPrivateCall(t *testing.T) {
	s, a, b := pair(t, keyed(7, 7, 0))
	s.lose(monp.PrivateAcceptAck) // media stands in for it
	a.dial(b.voice(), CallOptions{EncryptWith: fire.Group})
	a.key(b.voice())
	s.run(200 * ms)
	a.unkey(b.voice())
	s.run(10 * ms)
	equal(t, "encrypted", last[CallStarted](b).Encrypted, true)
	b.heardAll(a)
}

func TestEmergencyPrivateCallGetsThrough(t *testing.T) {
	s, a, b := pair(t, only(1, func(c *Config) { c.MCPTT.AskToAnswer = true }))
	s.handsets[2].dial(b.voice(), CallOptions{})
	s.run(20 * ms)
	equal(t, "an ordinary call rings", len(seen[CallOffered](b)), 1)
	a.dial(b.voice(), CallOptions{Emergency: true})
	s.run(20 * ms)
	equal(t, "by", last[CallStarted](b).EmergencyBy, a.cfg.MCPTTID)
	equal(t, "who wants priority", fmt.Sprint(a.wantsPriority(), b.wantsPriority()), "true false")
	b.must(b.hangup(s.now, a.voice()))
	s.run(10 * ms)
	equal(t, "priority after the peer has hung up", a.wantsPriority(), true)
}

func TestPrivateCallUpgrade(t *testing.T) {
	s, a, b := pair(t)
	a.key(b.voice())
	s.run(200 * ms)
	b.must(b.setEmergency(s.now, a.voice(), true))
	b.key(a.voice())
	s.run(200 * ms)
	equal(t, "by", a.callWith(b.voice()).EmergencyBy, b.cfg.MCPTTID)
	equal(t, "cause", a.cause(), Overridden)
	wantErr(t, a.setEmergency(s.now, b.voice(), false), ErrNotAuthorised)
	b.must(b.setEmergency(s.now, a.voice(), false))
	s.run(3 * time.Second)
	equal(t, "emergency", a.callWith(b.voice()).Emergency || b.callWith(a.voice()).Emergency || b.wantsPriority(), false)

	s.lose(monp.PrivateSetup)
	b.must(b.setEmergency(s.now, a.voice(), true))
	s.run(3 * time.Second)
	equal(t, "while the upgrade is lost", fmt.Sprint(a.callWith(b.voice()).Emergency, b.callWith(a.voice()).Emergency), "false true")
	s.filter = nil
	s.run(300 * ms)
	equal(t, "once it gets through", a.callWith(b.voice()).EmergencyBy, b.cfg.MCPTTID)
}

func TestThePeersCancellationLeavesTheUsersEmergency(t *testing.T) {
	s, a, b := pair(t)
	s.filter = func(*handset, packet.Packet) (time.Duration, bool) { return 50 * ms, true } // so messages are repeated
	a.dial(b.voice(), CallOptions{Emergency: true})
	s.run(time.Second)
	b.must(b.setEmergency(s.now, a.voice(), true))
	a.must(a.setEmergency(s.now, b.voice(), false))
	s.run(5 * time.Second)
	equal(t, "at the peer", a.callWith(b.voice()).EmergencyBy, b.cfg.MCPTTID)
	equal(t, "who wants priority", fmt.Sprint(a.wantsPriority(), b.wantsPriority()), "false true")
}

func TestARaiserRemindsThePeerOfTheCallUntilTheyCancel(t *testing.T) {
	s, a, b := pair(t)
	b.dial(a.voice(), CallOptions{Emergency: true, Listen: true})
	s.run(time.Second)
	a.must(a.setEmergency(s.now, b.voice(), true))
	s.lose(monp.PrivateAccept)
	before := s.count(monp.PrivateSetup)
	a.key(b.voice())
	s.run(3 * time.Second)
	equal(t, "the peer is reminded", s.count(monp.PrivateSetup) > before+1, true)

	a.must(a.setEmergency(s.now, b.voice(), false))
	before = s.count(monp.PrivateSetup)
	s.run(3 * time.Second)
	equal(t, "reminders after the cancellation", s.count(monp.PrivateSetup)-before, 0)
}

func TestPrivateCallTimers(t *testing.T) {
	for want, change := range map[EndReason]func(*Config){
		Inactive: func(c *Config) { c.MCPTT.PrivateHangTime = 20 * time.Second },
		TooLong:  func(c *Config) { c.MCPTT.PrivateCallLimit = 20 * time.Second },
	} {
		s, a, b := pair(t, only(0, change))
		a.dial(b.voice(), CallOptions{Listen: true})
		s.run(21 * time.Second)
		equal(t, "reason", last[CallEnded](a).Reason, want)
		equal(t, "length", last[CallEnded](a).At.Sub(last[CallStarted](a).At), 20*time.Second)
		equal(t, "at the peer", last[CallEnded](b).Reason, Released)
	}
}

func TestPeerThatForgotTheCallCallsAgain(t *testing.T) {
	s, a, b := pair(t)
	a.dial(b.voice(), CallOptions{})
	s.run(2 * time.Second)
	s.lose(monp.PrivateRelease)
	b.must(b.hangup(s.now, a.voice()))
	b.dial(a.voice(), CallOptions{})
	s.run(20 * ms)
	equal(t, "the old call", last[CallEnded](a).Reason, Released)
	equal(t, "the new one", a.callWith(b.voice()).Originator, b.cfg.MCPTTID)
}
