package reception

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/mcmc"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/internal/wire/usage"
)

var address = netip.MustParseAddrPort("239.20.0.1:5080")

func announcement(n byte) usage.Announcement {
	return usage.Announcement{TMGI: tmgi.TMGI{2: n}, ServiceAreas: []uint16{1}, Address: address}
}

func TestReception(t *testing.T) {
	now := time.Unix(1e9, 0)
	m := Machine{Changed: func(time.Time, Change) {}}
	announce := func(a usage.Announcement) func() {
		return func() { _ = m.Announce(now, a) }
	}
	hear := func(kind mcmc.Type, n byte, ack bool) func() {
		return func() {
			m.Control(now, address, mcmc.Message{Type: kind, TMGI: tmgi.TMGI{2: n}, Group: "g", AckRequired: ack}, true)
		}
	}
	nothing, packet := func() {}, func() { m.Packet(now, address) }
	for i, step := range []struct {
		after   time.Duration // in milliseconds
		event   func()
		reports []string
	}{
		{0, announce(announcement(1)), []string{"1 false 0s"}},
		{9000, packet, nil},
		{0, hear(mcmc.KeepAlive, 2, false), nil}, // another bearer has the address now
		{0, hear(mcmc.KeepAlive, 1, false), []string{"1 true 0s"}},
		{0, announce(announcement(1)), []string{"1 true 0s"}},
		{3499, hear(mcmc.Map, 1, true), []string{"1 true 0sg"}},
		{500, hear(mcmc.Map, 1, true), nil},
		{1749, packet, nil},
		{1749, nothing, nil},
		{1, announce(announcement(1)), []string{"1 false 1.75s"}},
		{100, hear(mcmc.KeepAlive, 1, false), nil},
		{3500, hear(mcmc.KeepAlive, 1, false), nil}, // a gap starts the hold-down again
		{3000, hear(mcmc.KeepAlive, 1, false), nil},
		{2000, hear(mcmc.KeepAlive, 1, false), []string{"1 true 0s"}},
		{200, announce(announcement(2)), []string{"1 false 200ms", "2 false 0s"}},
		{0, hear(mcmc.Map, 2, false), []string{"2 true 0s"}},
		{300, announce(usage.Announcement{TMGI: tmgi.TMGI{2: 2}}), []string{"2 false 300ms"}},
	} {
		now = now.Add(step.after * time.Millisecond)
		if next := m.Next(); !next.IsZero() && !next.After(now) {
			m.Tick(now)
		}
		step.event()
		var reports []string
		for r := m.Pending(); r != nil; r = m.Pending() {
			sent := r.At(now)
			reports = append(reports, fmt.Sprintf("%d %v %v%s", sent.TMGIs[0].Service(), sent.Listening, sent.Missed, sent.Session))
			m.Acknowledged(r)
		}
		if !slices.Equal(reports, step.reports) {
			t.Fatalf("step %d: reported %q, want %q", i, reports, step.reports)
		}
	}
	if len(m.Addresses()) != 0 || !m.Next().IsZero() {
		t.Error("a cancelled bearer is still followed")
	}
}

func TestBearersAreBounded(t *testing.T) {
	var m Machine
	for n := range byte(maxBearers + 1) {
		a := announcement(n)
		a.Address = netip.AddrPortFrom(address.Addr(), 1+uint16(n))
		if err := m.Announce(time.Time{}, a); errors.Is(err, ErrTooMany) != (n == maxBearers) {
			t.Fatalf("bearer %d: %v", n, err)
		}
	}
}
