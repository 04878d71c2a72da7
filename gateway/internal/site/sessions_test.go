package site

import (
	"log/slog"
	"net/netip"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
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
	s := NewSessions(got, netip.AddrPort{}, slog.New(slog.DiscardHandler))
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
