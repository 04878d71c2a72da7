package discovery_test

import (
	"net/netip"
	"slices"
	"testing"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/feedback"
)

var outer = netip.MustParseAddrPort("10.45.0.9:40000")

func (f *fixture) behindNAT(n int, local string, key feedback.Key) *discovery.Presence {
	p := publication(n)
	p.Request.Addr, p.Request.Origin, p.Request.Key = netip.MustParseAddrPort(local), outer.Addr(), key
	return f.publish(0, p).Presence
}

func (f *fixture) sight(p *discovery.Presence) {
	f.Sighted(traffic.Sighting{Member: &traffic.Member{User: p.User, Addr: p.Addr, NAT: p.NAT()}, From: outer})
}

func TestAliases(t *testing.T) {
	f := newFixture(t)
	a, b := f.behindNAT(0, "192.168.1.10:5070", feedback.Key{1}), f.behindNAT(1, "192.168.1.10:5070", feedback.Key{1})
	if a.Addr.Addr() == b.Addr.Addr() || !traffic.IsAlias(a.Addr.Addr()) || !traffic.IsAlias(b.Addr.Addr()) {
		t.Errorf("two with one address and one key are at %v and %v", a.Addr, b.Addr)
	}
	if moved := f.behindNAT(1, "192.168.7.7:5070", feedback.Key{1}); moved.Addr != b.Addr {
		t.Errorf("a move has changed the alias from %v to %v", b.Addr, moved.Addr)
	}
	if six := f.behindNAT(2, "[fd00::10]:5070", feedback.Key{2}); !traffic.Aliases[1].Contains(six.Addr.Addr()) {
		t.Errorf("an IPv6 handset is at %v", six.Addr)
	}
}

func TestAnOuterAddressHasOneUser(t *testing.T) {
	f := newFixture(t)
	a, b := f.behindNAT(0, "192.168.1.10:5070", feedback.Key{1}), f.behindNAT(1, "192.168.1.11:5070", feedback.Key{2})
	want := func(when string, ofA, ofB bool) {
		t.Helper()
		if a, b := f.Presence(dt.Voice(0)).Outer, f.Presence(dt.Voice(1)).Outer; (a == outer) != ofA || (b == outer) != ofB {
			t.Errorf("%s, they are at %v and %v", when, a, b)
		}
	}
	f.sight(a)
	want("after the first's proof", true, false)
	f.sight(b)
	want("once the NAT has given the port to the second", false, true)
	f.behindNAT(1, "192.168.1.11:5070", feedback.Key{3})
	f.sight(b)
	want("after a late proof of a handset that has been replaced", false, false)

	f.sight(a)
	direct := publication(2)
	direct.Source, direct.Request.Addr = outer.Addr(), outer
	f.publish(0, direct)
	want("once the core has given the router's address to a handset", false, false)
}

func TestAStrandedHandsetIsTroubledUntilItMoves(t *testing.T) {
	f := newFixture(t)
	f.sight(f.behindNAT(0, "192.168.1.10:5070", feedback.Key{}))
	if all := slices.Collect(f.Troubled()); len(all) != 1 || all[0].Outer.IsValid() {
		t.Errorf("troubled: %v", all)
	}
	if f.publish(0, publication(0)); len(slices.Collect(f.Troubled())) != 0 {
		t.Error("the trouble outlasts the NAT")
	}
}
