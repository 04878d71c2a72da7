package discovery_test

import (
	"errors"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/sdk/mc"
)

var start = time.Unix(1e9, 0)

type fixture struct {
	*discovery.Table
	t       *testing.T
	changes []discovery.Change
}

func newFixture(t *testing.T) *fixture {
	f := &fixture{t: t}
	f.Table = discovery.NewTable(discovery.Rules{
		Directory: dt.New(3), Period: 30 * time.Second, Networks: []netip.Prefix{netip.MustParsePrefix("0.0.0.0/0")},
	}, func(c discovery.Change) { f.changes = append(f.changes, c) })
	return f
}

func publication(n int) discovery.Publication {
	return discovery.Publication{User: dt.User(n), Lifetime: time.Hour, Request: &discovery.Request{
		Identity: dt.Voice(n), Addr: dt.Addr(n), Listed: []discovery.ListedGroup{{ID: dt.Fire}}, WantsPriority: true,
	}}
}

func (f *fixture) publish(at time.Duration, p discovery.Publication) discovery.Receipt {
	f.t.Helper()
	r, err := f.Publish(start.Add(at), p)
	if err != nil {
		f.t.Fatal(err)
	}
	return r
}

func TestReminderAndExpiry(t *testing.T) {
	f := newFixture(t)
	tag := f.publish(0, publication(0)).Tag
	for _, step := range []struct {
		at                       time.Duration
		refresh, remind, present bool
	}{
		{at: 44 * time.Second, present: true},
		{at: 45 * time.Second, remind: true, present: true},
		{at: 89 * time.Second, refresh: true, present: true},
		{at: 133 * time.Second, present: true},
		{at: 134 * time.Second, remind: true, present: true},
		{at: 178 * time.Second, present: true},
		{at: 179 * time.Second},
	} {
		remind := len(f.Advance(start.Add(step.at))) == 1
		if present := f.Presence(dt.Voice(0)) != nil; remind != step.remind || present != step.present {
			t.Errorf("at %v: reminded %v, present %v", step.at, remind, present)
		}
		if step.refresh {
			f.publish(step.at, discovery.Publication{User: dt.User(0), Tag: tag, Lifetime: time.Hour})
		}
	}
	if len(f.changes) != 2 || f.changes[1].Cause != discovery.Expired || !f.Deadline().IsZero() || f.Users()+f.Members(dt.Fire) != 0 {
		t.Errorf("changes %v, deadline %v", f.changes, f.Deadline())
	}
}

func TestPriorityStateLastsUntilChangedOrNotDiscovered(t *testing.T) {
	f := newFixture(t)
	expect := func(when string, p discovery.Publication, want mc.Class) {
		t.Helper()
		if got := f.publish(0, p).Presence.Class; got != want {
			t.Errorf("%s: %v, want %v", when, got, want)
		}
	}
	silent, dropped := publication(0), publication(0)
	silent.KeepPriority, silent.Request.WantsPriority, dropped.Request.WantsPriority = true, false, false

	expect("before the decision", publication(0), mc.Routine)
	f.SetClass(dt.Voice(0), mc.High)
	expect("asked again", publication(0), mc.High)
	expect("not mentioned", silent, mc.High)
	own, _ := f.OthersInPriority(f.Presence(dt.Voice(0)).User)
	if site, agency := f.OthersInPriority(f.Rules().Directory.User(dt.User(1))); own != 0 || site != 1 || agency != 1 {
		t.Errorf("others in priority: %d for the user, %d and %d for another", own, site, agency)
	}
	expect("given up", dropped, mc.Routine)
	f.SetClass(dt.Voice(0), mc.High)
	expect("after a decision that came too late", silent, mc.Routine)

	f.publish(0, publication(0))
	f.SetClass(dt.Voice(0), mc.High)
	f.Leave(dt.User(0), discovery.Unregistered)
	expect("after being not-discovered", silent, mc.Routine)
}

func TestAddresses(t *testing.T) {
	f := newFixture(t)
	data := publication(0)
	data.Request.Identity = dt.Data(0)
	f.publish(0, publication(0))
	f.publish(0, data)

	p := publication(1)
	for _, addr := range []string{"127.1.0.1:9", "239.10.0.1:9", "0.0.0.0:9", "255.255.255.255:9", "[fd00::1]:9"} {
		p.Request.Addr = netip.MustParseAddrPort(addr)
		if _, err := f.Publish(start, p); !errors.Is(err, discovery.ErrAddress) || len(f.changes) != 2 {
			t.Errorf("%s: %v", addr, err)
		}
	}
	p.Request.Addr, p.Source = dt.Addr(0), dt.Addr(0).Addr()
	if f.publish(0, p); f.Users() != 1 || f.Presence(dt.Voice(0)) != nil || f.Presence(dt.Data(0)) != nil {
		t.Error("the address was not taken over in both services")
	}

	f.publish(0, publication(1))
	f.publish(0, publication(0)) // the address that user 1 left is free
}

func TestNewRules(t *testing.T) {
	f := newFixture(t)
	for n := range 3 {
		f.publish(0, publication(n))
		f.SetClass(dt.Voice(n), mc.High)
	}
	rules := f.Rules()
	rules.Directory = dt.New(2, func(users []directory.User, _ []directory.Group) {
		users[1].Groups, users[1].MayRequestPriority = nil, false
	})
	f.changes = nil
	tell := f.SetRules(rules)
	if len(f.changes) != 2 {
		t.Errorf("%d changes, though one of the three users is unaffected", len(f.changes))
	}
	if len(tell) != 1 || tell[0].Priority() || !slices.Equal(tell[0].Refused, []discovery.RefusedGroup{{ID: dt.Fire, Reason: discovery.NotAMember}}) {
		t.Errorf("told %+v", tell)
	}
	if !f.Presence(dt.Voice(0)).Priority() || f.Presence(dt.Voice(2)) != nil || f.Members(dt.Fire) != 1 {
		t.Errorf("%d members are left", f.Members(dt.Fire))
	}
}
