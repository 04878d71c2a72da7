package distribution

import (
	"net"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// onAir maps the rig's group to a bearer which the given members hear.
func (r *rig) onAir(send func([]byte, mc.Class) error, listeners ...int) {
	r.Table.Map(r.group.Address, &traffic.Bearer{Bit: 2, Send: send})
	for _, n := range listeners {
		r.Table.SetListening(dt.Addr(n).Addr(), mc.MCPTT, 2)
	}
}

func discard([]byte, mc.Class) error { return nil }

func (r *rig) expectCopies(unicast, broadcast uint64) {
	r.tb.Helper()
	r.drain()
	if s := r.Stats(); s.Sent[0]+s.Sent[1]+s.Sent[2] != unicast || s.Broadcast != broadcast {
		r.tb.Errorf("%v copies by unicast and %d on the bearer, want %d and %d", s.Sent, s.Broadcast, unicast, broadcast)
	}
}

func TestThePathIsChosenPerListener(t *testing.T) {
	r := newRig(t, 3)
	r.onAir(discard)
	r.Table.SetListening(dt.Addr(3).Addr(), mc.MCPTT, 1) // another bearer
	r.arrive("R")
	r.expectCopies(3, 0)

	r.onAir(discard, 1, 2)
	r.join(1, mc.Routine) // a refresh changes nothing
	r.arrive("R")
	r.Table.Map(r.group.Address, nil) // what is queued keeps its paths
	r.expectCopies(4, 1)
	r.arrive("R")
	r.expectCopies(7, 1)

	r.onAir(func([]byte, mc.Class) error { return net.ErrClosed })
	r.arrive("R")
	if r.expectCopies(8, 1); r.Stats().Dropped[traffic.SendFailed] != 1 {
		t.Error("the lost copy was not counted")
	}
}

func TestBearerCopiesKeepTheirClasses(t *testing.T) {
	r := newRig(t, 2)
	var sent []string
	r.onAir(func(b []byte, class mc.Class) error {
		sent = append(sent, string(b[28:])+"/"+class.String())
		return nil
	}, 1, 2)
	r.arrive("R1")
	r.join(2, mc.High)
	r.arrive("R2")
	r.arrive("E")
	if r.drain(); !slices.Equal(sent, []string{"E/emergency", "R2/high", "R1/routine"}) {
		t.Errorf("sent %q", sent)
	}
}

func TestOnlyAnOpenDeliveryGoesOnABearer(t *testing.T) {
	r := newRig(t, 2)
	r.onAir(discard, 1)
	member := func(n int) *traffic.Member { return r.Table.Member(dt.Addr(n).Addr(), mc.MCPTT) }
	d := traffic.Delivery{Packet: r.packet("R"), To: []*traffic.Member{member(1), member(2)}}
	r.deliver(r.Table.address(d))
	r.expectCopies(2, 0)
	d.Open = traffic.Flow{From: member(0), Group: r.group}
	r.deliver(r.Table.address(d))
	r.expectCopies(3, 1)
}

func TestActivityIsReportedOnceForEachClass(t *testing.T) {
	r := newRig(t, 1)
	g, now := r.Table.groups.get(r.group.Address), time.Now()
	for _, at := range []time.Duration{0, 20, 999, 1000} {
		r.report(now.Add(at*time.Millisecond), traffic.Activity{Group: r.group}, g)
	}
	r.arrive("E")
	if n := len(r.Activities()); n != 3 {
		t.Errorf("%d reports, want 3", n)
	}
}

func TestReplayPrecedesLivePackets(t *testing.T) {
	r := newRig(t, 1)
	r.onAir(discard, 1)
	r.arrive("R1")
	since := time.Now()
	r.arrive("R2")
	r.arrive("R3")
	r.drain()
	r.Table.SetListening(dt.Addr(1).Addr(), mc.MCPTT, 0)
	r.Replay(dt.Addr(1).Addr(), mc.MCPTT, 2, since)
	r.Replay(dt.Addr(1).Addr(), mc.MCPTT, 1, since) // nothing went on that bearer
	r.Replay(dt.Addr(0).Addr(), mc.MCPTT, 2, since) // the talker missed nothing
	r.talk(r.packet("R4"))
	for r.received.Load() == 0 {
		r.step()
	}
	if r.expectCopies(3, 3); !slices.Equal(r.heard(3), []string{"R2", "R3", "R4"}) {
		t.Error("the replay is out of order")
	}
}

func TestAReplayHoldsOnlyTheMembersOwnGroups(t *testing.T) {
	r := newRig(t, 2)
	r.onAir(discard, 1)
	r.Table.Put(traffic.Member{User: anyone, Identity: dt.Voice(2), Addr: r.addr(2), Groups: []*directory.Group{dt.New(0).Group(dt.EMS)}})
	r.arrive("R")
	r.expectCopies(0, 1)
	r.Replay(dt.Addr(2).Addr(), mc.MCPTT, 2, time.Time{}) // the same bearer may carry their group
	r.replayOne()
	r.expectCopies(0, 1)
	r.Replay(dt.Addr(1).Addr(), mc.MCPTT, 2, time.Time{})
	r.replayOne()
	r.expectCopies(1, 1)
}

func TestOverwrittenHistoryIsNotReplayed(t *testing.T) {
	r := newRig(t, 1)
	r.onAir(discard, 1)
	const size = 8000
	for range 300 {
		r.arrive(strings.Repeat("R", size-28))
	}
	r.Replay(dt.Addr(1).Addr(), mc.MCPTT, 2, time.Time{})
	r.replayOne()
	r.expectCopies(historyBytes/size, 300)
}

func TestOneCopyAndNoAllocationForAThousandListeners(t *testing.T) {
	r := newRig(t, 1000)
	for n := range 1001 {
		r.onAir(discard, n)
	}
	voice := r.packet(strings.Repeat("R", 172))
	allocations := testing.AllocsPerRun(100, func() {
		r.talk(voice)
		for received := r.received.Load(); r.received.Load() == received; {
			r.step()
		}
	})
	if r.expectCopies(0, 101); allocations != 0 {
		t.Errorf("%v allocations a packet", allocations)
	}
}
