package client

import (
	"bytes"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// trio is a site of three, in a silent group call that the first has set up.
func trio(t *testing.T, changes ...func(int, *Config)) (s *site, a, b, c *handset) {
	s = newSite(t, 1, 3, changes...)
	s.handsets[0].dial(fire, CallOptions{Listen: true})
	s.run(200 * ms)
	return s, s.handsets[0], s.handsets[1], s.handsets[2]
}

// inject delivers literal bytes from a handset of another make.
func (h *handset) inject(dst netip.Addr, port uint16, payload []byte) {
	wire, err := packet.Packet{Src: netip.AddrPortFrom(netip.MustParseAddr("10.0.9.9"), port), Dst: netip.AddrPortFrom(dst, port), Payload: payload}.AppendBinary(nil)
	h.must(err)
	h.receive(h.site.now, wire)
	h.flush()
}

func wantErr(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func TestGroupCallSetUp(t *testing.T) {
	s := newSite(t, 1, 3)
	a, b, start := s.handsets[0], s.handsets[1], s.now
	a.key(fire)
	s.run(time.Second)

	equal(t, "probes", s.count(monp.GroupProbe), 4)
	equal(t, "set-up time", last[CallStarted](a).At.Sub(start), 150*ms)
	equal(t, "originator", last[CallStarted](b).Originator, a.cfg.MCPTTID)
	equal(t, "talker", b.floorOf(fire), Floor{State: FloorTaken, Talker: a.cfg.MCPTTID, SSRC: a.spoken[0].SSRC})
	a.unkey(fire)
	s.run(10 * ms)
	equal(t, "floor", b.floorOf(fire), Floor{State: FloorIdle})
	b.heardAll(a)

	// Members take turns to announce, so their number does not add to the traffic.
	s.run(100 * time.Second)
	if n := s.count(monp.GroupAnnouncement); n < 8 || n > 16 {
		t.Errorf("%d announcements in 100 s", n)
	}
}

func TestJoinsAnotherMakesCall(t *testing.T) {
	s := newSite(t, 1, 1)
	a := s.handsets[0]
	sdp := "v=0\r\no=- 7 7 IN IP4 10.0.9.9\r\ns=-\r\nc=IN IP4 239.10.0.1\r\nt=0 0\r\n" +
		"m=audio 30000 RTP/AVP 18 8\r\ni=speech\r\nm=application 30002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n"
	const group, user = "000a 7369703a666972654078", "0007 7369703a614078"
	a.inject(fireAddress, 8809, testenv.Hex(t, fmt.Sprintf("02 1234 04 2710 006553f100 006553f100 %s %04x %x %s %[4]s 50", group, len(sdp), sdp, user)))
	a.inject(fireAddress, 30002, testenv.Hex(t, "92cc0007 0000000a 4d435054 06077369703a614078000000 0e060000000a0000"))
	a.inject(fireAddress, 30000, testenv.Hex(t, "8088 0001 00000002 0000000a d5d5"))

	call, voice := last[CallStarted](a), last[Voice](a)
	equal(t, "call", fmt.Sprint(call.ID, call.ImminentPeril, call.Codec), "4660 truePCMA")
	equal(t, "voice", fmt.Sprintf("%s %x", voice.Talker, voice.Payload), "sip:a@x d5d5")
	equal(t, "ACCEPT", fmt.Sprintf("%x", s.wire[0].Payload), fmt.Sprintf("03123404000a%x000d%x", fire.Group, a.cfg.MCPTTID))
	equal(t, "Floor Ack", kindOf(s.wire[1]), fmt.Stringer(floor.Ack))
	equal(t, "its port", s.wire[1].Dst.Port(), 30002)

	a.inject(fireAddress, 8809, testenv.Hex(t, "05 1234 006553f13c"+user+group+user))
	equal(t, "imminent peril", a.callWith(fire).ImminentPeril, false)
}

func TestFirstPacketIsNeverLost(t *testing.T) {
	for name, filter := range map[string]func(*site, packet.Packet) (time.Duration, bool){
		"announcement is late": func(_ *site, p packet.Packet) (time.Duration, bool) {
			if p.Dst.Port() == monp.Port {
				return 300 * ms, true
			}
			return 0, true
		},
		"announcement is lost": func(s *site, p packet.Packet) (time.Duration, bool) {
			return 0, kindOf(p) != monp.GroupAnnouncement || s.count(monp.GroupAnnouncement) > 1
		},
		"grant is lost": func(_ *site, p packet.Packet) (time.Duration, bool) { return 0, kindOf(p) != floor.Granted },
	} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 1, 2)
			s.filter = func(_ *handset, p packet.Packet) (time.Duration, bool) { return filter(s, p) }
			s.handsets[0].key(fire)
			s.run(time.Second)
			s.handsets[0].unkey(fire)
			s.run(10 * ms)
			s.handsets[1].heardAll(s.handsets[0])
		})
	}
}

func TestLateEntry(t *testing.T) {
	s := newSite(t, 1, 4)
	a, byVoice, byPeriod, byCall := s.handsets[0], s.handsets[1], s.handsets[2], s.handsets[3]
	byVoice.off, byPeriod.off, byCall.off = true, true, true
	a.key(fire)
	s.run(time.Second)

	byVoice.off = false
	s.within(150*ms, "entry on hearing voice", func() bool { return byVoice.floorOf(fire).Talker == a.cfg.MCPTTID })
	byCall.off = false
	byCall.dial(fire, CallOptions{})
	s.run(200 * ms)
	equal(t, "call joined", byCall.callWith(fire).ID, a.callWith(fire).ID)
	equal(t, "a joiner's floor", byCall.floorOf(fire).State, FloorTaken)

	a.unkey(fire)
	s.run(10 * ms)
	byPeriod.off = false
	s.within(periods, "entry into a silent call", s.inOneCall)
}

func TestConfirmModeListsParticipants(t *testing.T) {
	s := newSite(t, 1, 3)
	// The third gets the second's ACCEPT before the announcement.
	s.filter = func(to *handset, p packet.Packet) (time.Duration, bool) {
		if to == s.handsets[2] && kindOf(p) == monp.GroupAnnouncement {
			return 50 * ms, true
		}
		return 0, true
	}
	s.handsets[0].dial(fire, CallOptions{Confirm: true, Listen: true})
	s.run(time.Minute)
	for _, h := range s.handsets {
		equal(t, "participants", fmt.Sprint(h.callWith(fire).Participants), "[sip:engine0@x sip:engine1@x sip:engine2@x]")
	}
	equal(t, "answers, none to the periodic announcements", s.count(monp.GroupAccept), 2)
}

func TestCallsMerge(t *testing.T) {
	for name, laterIsEmergency := range map[string]bool{"the earlier wins": false, "the emergency wins": true} {
		t.Run(name, func(t *testing.T) {
			s := newSite(t, 1, 2)
			a, b := s.handsets[0], s.handsets[1]
			b.off = true
			a.dial(fire, CallOptions{Listen: true})
			s.run(2 * time.Second)
			b.dial(fire, CallOptions{Listen: true, Emergency: laterIsEmergency})
			s.run(time.Second)
			b.off = false
			s.within(periods, "one call", s.inOneCall)
			equal(t, "the later wins", a.callWith(fire).Originator == b.cfg.MCPTTID, laterIsEmergency)
			equal(t, "calls ended", len(seen[CallEnded](a))+len(seen[CallEnded](b)), 0)
		})
	}
}

func TestInactivityReleases(t *testing.T) {
	s, a, b, _ := trio(t, func(_ int, c *Config) { c.MCPTT.GroupHangTime, c.MCPTT.HangWarning = 20*time.Second, 2*time.Second })
	s.run(21 * time.Second)
	ended := last[CallEnded](b)
	equal(t, "reason", ended.Reason, Inactive)
	equal(t, "hang time, which announcements do not prolong", ended.At.Sub(last[CallStarted](b).At), 20*time.Second)
	equal(t, "warning", ended.At.Sub(last[HangWarning](b).At), 2*time.Second)

	a.key(fire) // while the others still ignore the old call
	s.run(time.Second)
	a.unkey(fire)
	s.run(10 * ms)
	b.heardAll(a)
}

func TestVoiceBringsBackWhoeverTimedOut(t *testing.T) {
	s, a, b, _ := trio(t, only(1, func(c *Config) { c.MCPTT.GroupHangTime = 20 * time.Second }))
	s.run(2 * time.Minute)
	equal(t, "calls entered", len(seen[CallStarted](b)), 1)
	a.key(fire)
	s.run(time.Second)
	a.unkey(fire)
	s.run(10 * ms)
	b.heardAll(a)
}

func TestGroupCallLimit(t *testing.T) {
	s, a, _, _ := trio(t, func(_ int, c *Config) { c.MCPTT.GroupCallLimit = time.Minute })
	s.run(time.Minute)
	equal(t, "reason", last[CallEnded](a).Reason, TooLong)
}

func TestLeavingLastsUntilAnEmergency(t *testing.T) {
	s, a, b, _ := trio(t)
	b.must(b.hangup(s.now, fire))
	s.run(2 * time.Minute)
	a.key(fire)
	s.run(time.Second)
	equal(t, "packets heard", len(seen[Voice](b)), 0)
	a.must(a.setEmergency(s.now, fire, true))
	s.run(100 * ms)
	equal(t, "back in an emergency", last[CallStarted](b).Emergency, true)
}

func TestAskToJoin(t *testing.T) {
	s, a, b, c := trio(t, func(i int, c *Config) { c.Groups[0].AskToJoin = i > 0 })
	equal(t, "state", last[CallOffered](b).State, Offered)
	b.must(b.answer(s.now, fire))
	s.run(31 * time.Second)
	equal(t, "answered", b.callWith(fire).State, Active)
	equal(t, "unanswered", last[CallEnded](c).Reason, NoAnswer)
	a.must(a.setEmergency(s.now, fire, true))
	s.run(10 * ms)
	equal(t, "an emergency does not ask", c.callWith(fire).State, Active)
}

func TestEmergencyUpgradeAndCancel(t *testing.T) {
	s, a, b, c := trio(t, only(2, func(c *Config) { c.MayCancelAnyEmergency = true }))
	emergency := func(want bool) {
		t.Helper()
		s.run(10 * ms)
		for _, h := range s.handsets {
			equal(t, "emergency at "+string(h.cfg.ID), h.callWith(fire).Emergency, want)
		}
		equal(t, "who wants priority", fmt.Sprint(a.wantsPriority(), b.wantsPriority()), fmt.Sprint(false, want))
	}
	for _, canceller := range []*handset{b, c, b} { // all within one second
		b.must(b.setEmergency(s.now, fire, true))
		emergency(true)
		equal(t, "by", last[CallChanged](a).EmergencyBy, b.cfg.MCPTTID)
		wantErr(t, a.setEmergency(s.now, fire, false), ErrNotAuthorised)
		canceller.must(canceller.setEmergency(s.now, fire, false))
		emergency(false)
	}
	b.must(b.setEmergency(s.now, fire, true))
	s.run(5 * time.Minute)
	emergency(true) // it does not lapse (10.5.1.4)
	b.must(b.hangup(s.now, fire))
	equal(t, "priority after leaving the call", b.wantsPriority(), true)
	b.must(b.setEmergency(s.now, fire, false))
	equal(t, "priority after cancelling, with no call", b.wantsPriority(), false)
}

// raisedBy fails the test unless all show the emergency as that handset's, or with nil none.
func (s *site) raisedBy(h *handset) {
	s.t.Helper()
	s.run(200 * ms)
	var want mc.ServiceID
	if h != nil {
		want = h.cfg.MCPTTID
	}
	for _, each := range s.handsets {
		equal(s.t, "the emergency at "+string(each.cfg.ID), each.callWith(fire).EmergencyBy, want)
	}
}

func TestEachOfTwoRaisersCancelsTheirOwn(t *testing.T) {
	for name, raise := range map[string]func(s *site, a, b *handset){
		"the second knows of the first": func(s *site, a, _ *handset) {
			a.must(a.setEmergency(s.now, fire, true))
			s.run(5 * time.Second)
		},
		"the second was out of coverage": func(s *site, a, b *handset) {
			b.off = true
			a.must(a.setEmergency(s.now, fire, true))
			s.run(5 * time.Second)
			b.off = false
		},
	} {
		both := func(t *testing.T) (s *site, a, b, chief *handset) {
			s, a, b, chief = trio(t, only(2, func(c *Config) { c.MayCancelAnyEmergency = true }))
			raise(s, a, b)
			b.must(b.setEmergency(s.now, fire, true))
			s.raisedBy(b)
			return s, a, b, chief
		}
		t.Run(name+", and cancels first", func(t *testing.T) {
			s, a, b, _ := both(t)
			b.must(b.setEmergency(s.now, fire, false))
			s.raisedBy(a)
			equal(t, "who wants priority", fmt.Sprint(a.wantsPriority(), b.wantsPriority()), "true false")
			a.must(a.setEmergency(s.now, fire, false))
			s.raisedBy(nil)
		})
		t.Run(name+", and cancels last", func(t *testing.T) {
			s, a, b, _ := both(t)
			a.must(a.setEmergency(s.now, fire, false))
			s.raisedBy(b)
			equal(t, "who wants priority", fmt.Sprint(a.wantsPriority(), b.wantsPriority()), "false true")
			b.must(b.setEmergency(s.now, fire, false))
			s.raisedBy(nil)
		})
		t.Run(name+", and a chief cancels both", func(t *testing.T) {
			s, _, _, chief := both(t)
			chief.must(chief.setEmergency(s.now, fire, false))
			s.run(time.Minute)
			s.raisedBy(nil)
		})
	}
}

func TestAnEmergencyOutlastsTheCallThatDisplacedIt(t *testing.T) {
	for _, mayUpgrade := range []bool{true, false} {
		s := newSite(t, 1, 3, only(0, func(c *Config) { c.MayUpgradeToEmergency = &mayUpgrade }))
		a, b := s.handsets[0], s.handsets[1]
		b.off = true
		b.dial(fire, CallOptions{Emergency: true, Listen: true})
		s.run(5 * time.Second)
		a.dial(fire, CallOptions{Emergency: true, Listen: true})
		s.run(time.Second)
		b.off = false
		s.within(periods, "one call", s.inOneCall)
		s.raisedBy(b)
		b.must(b.setEmergency(s.now, fire, false))
		s.raisedBy(a)
		equal(t, "priority", a.wantsPriority(), true)
	}
}

func TestACancellationThatIsRefusedIsTakenBack(t *testing.T) {
	s, a, _, _ := trio(t)
	a.must(a.setEmergency(s.now, fire, true))
	s.run(time.Second)
	s.filter = func(_ *handset, p packet.Packet) (time.Duration, bool) { return 0, p.Src.Addr() != a.cfg.Address }
	a.must(a.setEmergency(s.now, fire, false))
	s.run(3 * periods)
	s.raisedBy(a)
}

func TestMissedCancelDoesNotBringTheEmergencyBack(t *testing.T) {
	s, a, b, c := trio(t)
	a.must(a.setEmergency(s.now, fire, true))
	s.run(time.Second)
	c.off = true
	a.must(a.setEmergency(s.now, fire, false))
	s.run(10 * time.Second)
	equal(t, "END messages", s.count(monp.GroupEmergencyEnd), 5)
	changes := len(seen[CallChanged](b))
	c.off = false
	s.run(time.Minute)
	equal(t, "emergency at the one who missed it", c.callWith(fire).Emergency, false)
	equal(t, "changes at the others", len(seen[CallChanged](b)), changes)
}

func TestUpgradeWorksWhateverTheOriginatorsClock(t *testing.T) {
	for _, seconds := range []int64{0, 1<<40 - 1} {
		s, a, b, _ := trio(t)
		call := *a.groups[0].machine.Announcement()
		call.CallID, call.Started, call.Changed = call.CallID+1, time.Unix(0, 0), time.Unix(seconds, 0)
		wire, err := call.AppendBinary(nil)
		a.must(err)
		for _, h := range s.handsets {
			h.inject(fireAddress, monp.Port, wire)
		}
		b.must(b.setEmergency(s.now, fire, true))
		s.run(10 * ms)
		equal(t, "call", fmt.Sprint(a.callWith(fire).ID, a.callWith(fire).Emergency), fmt.Sprint(call.CallID, true))
	}
}

func TestEmergencyPermissions(t *testing.T) {
	s, _, b, c := trio(t,
		only(1, func(c *Config) { c.Groups[0].EmergencyCalls = new(false) }),
		only(2, func(c *Config) { c.MayUpgradeToEmergency = new(false) }))
	wantErr(t, b.setEmergency(s.now, fire, true), ErrNotAuthorised)
	wantErr(t, c.setEmergency(s.now, fire, true), ErrNotAuthorised)

	equal(t, "emergencies kept", b.emergencies.Len()+c.emergencies.Len(), 0)

	// A user who is in no call has none to upgrade, and may always raise one.
	c.must(c.hangup(s.now, fire))
	c.dial(fire, CallOptions{Emergency: true})
	s.raisedBy(c)
}

func TestEmergencyCallIntoABusyGroup(t *testing.T) {
	s := newSite(t, 1, 2, only(0, func(c *Config) { c.MCPTT.FloorPriority = 255 }))
	a, b := s.handsets[0], s.handsets[1]
	b.off = true
	a.key(fire)
	s.run(time.Second)
	b.off = false
	b.dial(fire, CallOptions{Emergency: true})
	equal(t, "priority is wanted at once", b.wantsPriority(), true)
	s.run(200 * ms)
	equal(t, "upgraded by", a.callWith(fire).EmergencyBy, b.cfg.MCPTTID)
}

func TestBadTargets(t *testing.T) {
	s := newSite(t, 1, 1)
	a := s.handsets[0]
	for _, to := range []Target{{}, {Group: fire.Group, User: "sip:b@x"}, chat, a.voice(), User("two words")} {
		wantErr(t, a.call(s.now, to, CallOptions{}), ErrTarget)
	}
	wantErr(t, a.hangup(s.now, fire), ErrNoCall)
	a.signal(Discovered{Service: mc.MCPTT, Refused: map[mc.GroupID]string{fire.Group: "not-a-member"}})
	wantErr(t, a.press(s.now, fire), ErrNotAuthorised)
	a.signal(Lost{Service: mc.MCPTT})
	wantErr(t, a.press(s.now, fire), ErrNotDiscovered)
	equal(t, "packets", len(a.packets), 0)
}

func keyed(keys ...byte) func(int, *Config) {
	return func(i int, c *Config) {
		if keys[i] != 0 {
			c.Groups[0].Key = (*Key)(bytes.Repeat(keys[i:i+1], 32))
		}
	}
}

func TestEncryptedGroupCall(t *testing.T) {
	s := newSite(t, 1, 5, keyed(7, 7, 7, 8, 0))
	a, b, late := s.handsets[0], s.handsets[1], s.handsets[2]
	late.off = true
	a.key(fire)
	s.run(time.Second)
	late.off = false
	s.run(time.Second)
	a.unkey(fire)
	s.run(10 * ms)

	equal(t, "encrypted", last[CallStarted](b).Encrypted, true)
	b.heardAll(a)
	equal(t, "packets heard after late entry", len(seen[Voice](late)), 50)
	for _, outsider := range s.handsets[3:] {
		equal(t, "without the key", last[CallEnded](outsider).Reason, SecurityFailure)
		equal(t, "times told", len(seen[CallEnded](outsider)), 1)
		equal(t, "packets heard", len(seen[Voice](outsider)), 0)
	}
	equal(t, "speech or key on the wire", slices.ContainsFunc(s.wire, func(p packet.Packet) bool {
		return bytes.Contains(p.Payload, []byte("says")) || bytes.Contains(p.Payload, []byte{7, 7, 7, 7}) || bytes.Contains(p.Payload, []byte("07070707"))
	}), false)
}

func TestEncryptedOnlyRefusesClearCalls(t *testing.T) {
	_, _, b, c := trio(t, keyed(0, 7, 7), only(2, func(c *Config) { c.Groups[0].EncryptedOnly = true }))
	equal(t, "encrypted", last[CallStarted](b).Encrypted, false)
	equal(t, "reason", last[CallEnded](c).Reason, SecurityFailure)
}

func TestMergeIntoTheClearStopsTheTalker(t *testing.T) {
	s := newSite(t, 1, 2, keyed(0, 7))
	a, b := s.handsets[0], s.handsets[1]
	b.off = true
	a.dial(fire, CallOptions{Listen: true})
	s.run(2 * time.Second)
	b.key(fire)
	s.run(time.Second)
	b.off = false
	s.within(time.Second, "one call", s.inOneCall)
	s.run(time.Second)
	equal(t, "encrypted", last[CallChanged](b).Encrypted, false)
	equal(t, "packets heard in the clear", len(seen[Voice](a)), 0)
}

func FuzzReceive(f *testing.F) {
	busy := func(tb testing.TB) *site {
		s := newSite(tb, 1, 2, queueing(2))
		a, b := s.handsets[0], s.handsets[1]
		b.dial(fire, CallOptions{Confirm: true})
		b.dial(a.voice(), CallOptions{})
		b.write(Message{To: chat, Payloads: Text("hi"), WantDelivery: true})
		s.run(160 * ms)
		a.key(fire)
		b.say(fire)
		s.run(20 * ms)
		return s
	}
	for _, p := range busy(f).wire {
		f.Add(p.Dst.Addr().IsMulticast(), p.Dst.Port(), p.Payload)
	}
	f.Fuzz(func(t *testing.T, group bool, port uint16, payload []byte) {
		s := busy(t)
		for _, h := range s.handsets {
			dst := h.cfg.Address
			if group {
				dst = fireAddress
			}
			h.inject(dst, port, payload[:min(len(payload), packet.MaxPayload)])
		}
		s.run(time.Second) // the site fails the test on any answer that is malformed or falsely signed
	})
}
