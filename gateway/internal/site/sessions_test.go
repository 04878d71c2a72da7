package site

import (
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

type flows map[mc.UserID]core.Flow

func (f flows) Remove(user mc.UserID) { delete(f, user) }

func (f flows) Set(user mc.UserID, flow core.Flow) error {
	f[user] = flow
	return nil
}

func TestOneSessionCoversBothServicesAndPrivateCalls(t *testing.T) {
	d, got, now := dt.New(2), flows{}, time.Time{}
	s := NewSessions(got, core.QoSConfig{}, netip.AddrPort{}, slog.New(slog.DiscardHandler))
	presence := func(n int, id directory.Identity, port uint16) *discovery.Presence {
		return &discovery.Presence{User: &d.Users[n], Request: discovery.Request{Identity: id, Addr: netip.AddrPortFrom(dt.Addr(n).Addr(), port)}}
	}
	expect := func(n int, class mc.Class, ports ...uint16) {
		t.Helper()
		if want := (core.Flow{UE: dt.Addr(n).Addr(), Ports: [2]uint16(append(ports, 0)), Class: class}); got[dt.User(n)] != want {
			t.Errorf("%+v, want %+v", got[dt.User(n)], want)
		}
	}
	data, voice := presence(0, dt.Data(0), 7), presence(0, dt.Voice(0), 7)
	for _, p := range []*discovery.Presence{data, voice} {
		s.Presence(now, discovery.Change{New: p})
		expect(0, mc.Routine, 7)
	}
	call := calls.Change{Call: calls.Call{Key: calls.Key{A: dt.Voice(0).ID, B: dt.Voice(1).ID}, Class: mc.Emergency}}
	s.Call(now, call)
	s.Presence(now, discovery.Change{Old: data, New: presence(0, dt.Data(0), 8)})
	s.Presence(now, discovery.Change{New: presence(1, dt.Voice(1), 7)})
	expect(0, mc.Emergency, 7, 8)
	expect(1, mc.Emergency, 7)

	call.Ended = true
	s.Call(now, call)
	s.Presence(now, discovery.Change{Old: voice})
	expect(0, mc.Routine, 8)
	expect(1, mc.Routine, 7)
	if s.Presence(now, discovery.Change{Old: data}); len(got) != 1 {
		t.Errorf("sessions: %v", got)
	}
}

func TestOnlyActiveUsersHoldASession(t *testing.T) {
	const linger = 30 * time.Second
	d, got, now := dt.New(3), flows{}, time.Unix(1e9, 0)
	config := core.QoSConfig{Hold: core.HoldActive, Linger: linger}
	s := NewSessions(got, config, netip.AddrPort{}, slog.New(slog.DiscardHandler))
	fire := &directory.Group{ID: "sip:fire@x"}
	discover := func(n int, class mc.Class, groups ...*directory.Group) discovery.Change {
		c := discovery.Change{New: &discovery.Presence{User: &d.Users[n], Request: discovery.Request{Identity: dt.Voice(n), Addr: dt.Addr(n)}, Class: class, Groups: groups}}
		s.Presence(now, c)
		return c
	}
	call := func(key calls.Key, codec calls.Codec, ended bool) {
		s.Call(now, calls.Change{Call: calls.Call{Key: key, Voice: calls.Voice{Codec: codec}}, Ended: ended})
	}
	wait := func(d time.Duration) { now = now.Add(d); s.advance(now) }
	type rates = map[int]core.Rate
	expect := func(when string, want rates) {
		t.Helper()
		for n := range d.Users {
			flow, held := got[dt.User(n)]
			if rate, wanted := want[n]; held != wanted || flow.Rate != rate {
				t.Errorf("%s: user %d has a session: %v, at %v; want %v", when, n, held, flow.Rate, want)
			}
		}
	}
	group, private := calls.Key{Group: fire.ID}, calls.Key{A: dt.Voice(0).ID, B: dt.Voice(2).ID}
	g711, opus := core.Rate{Up: 107_200, Down: 107_200}, core.Rate{Up: 67_200, Down: 67_200}

	discover(0, mc.Routine, fire)
	discover(2, mc.Routine)
	expect("idle", nil)
	call(group, calls.Opus, false)
	discover(1, mc.Routine, fire)
	expect("in a group call, entered late", rates{0: opus, 1: opus})
	call(private, calls.G711, false)
	expect("in two calls", rates{0: {Up: 107_200, Down: 158_400}, 1: opus, 2: g711})

	call(private, calls.G711, true)
	discover(1, mc.Routine)
	wait(linger - 1)
	discover(2, mc.Routine) // which is no activity
	expect("lingering", rates{0: opus, 1: opus, 2: g711})
	discover(1, mc.Routine, fire)
	wait(1)
	expect("after the linger time", rates{0: opus, 1: opus})

	call(group, calls.Opus, true)
	s.Presence(now, discovery.Change{Old: discover(1, mc.Routine).New})
	discover(2, mc.High)
	wait(time.Hour)
	expect("in priority state", rates{2: {}})
	s.config.Linger = 0
	discover(2, mc.Routine)
	expect("with no linger time", nil)
	if len(s.calls) != 0 || len(s.users) != 3 {
		t.Errorf("the indexes keep %v and %v", s.calls, s.users)
	}
}

func TestCallRate(t *testing.T) {
	v4, v6 := netip.MustParseAddr("10.45.0.2"), netip.MustParseAddr("2001:db8::2")
	opus := calls.Voice{Codec: calls.Opus}
	for _, c := range []struct {
		voices    []calls.Voice
		ue        netip.Addr
		tunnelled bool
		up, down  uint32
	}{
		{[]calls.Voice{{Codec: calls.G711}}, v4, false, 96_000, 96_000},
		{[]calls.Voice{{Codec: calls.G711, Encrypted: true}}, v6, true, 133_600, 133_600},
		{[]calls.Voice{{}}, v4, true, 144_000, 144_000},
		{[]calls.Voice{opus, opus, opus, opus, opus, opus}, v4, true, 67_200, 220_800},
	} {
		if got := callRate(c.voices, c.ue, c.tunnelled, 128_000); got != (core.Rate{Up: c.up, Down: c.down}) {
			t.Errorf("%+v: got %+v", c, got)
		}
	}
}

func TestAUserWhomTheCoreCannotFindIsNamed(t *testing.T) {
	d, got := dt.New(1), flows{}
	s := NewSessions(got, core.QoSConfig{}, netip.AddrPort{}, slog.New(slog.DiscardHandler))
	p := discovery.Presence{User: &d.Users[0], Request: discovery.Request{Identity: dt.Voice(0), Addr: dt.Addr(0), Key: feedback.Key{1}}}
	p.Local, p.Origin = dt.Addr(4), dt.Addr(4).Addr()
	if s.Presence(time.Time{}, discovery.Change{New: new(p)}); len(got) != 0 || s.Warnings() != nil {
		t.Errorf("on the gateway's machine: sessions %v, warnings %q", got, s.Warnings())
	}
	p.Origin = dt.Addr(6).Addr()
	s.Presence(time.Time{}, discovery.Change{New: new(p)})
	if w := s.Warnings(); len(got) != 0 || len(w) != 1 || !strings.Contains(w[0], "for "+string(dt.User(0))+":") {
		t.Errorf("sessions %v, warnings %q", got, w)
	}
	p.AtCore = dt.Addr(5)
	s.Presence(time.Time{}, discovery.Change{New: &p})
	if w := s.Warnings(); got[dt.User(0)].UE != p.AtCore.Addr() || w != nil {
		t.Errorf("sessions %v, warnings %q", got, w)
	}
}
