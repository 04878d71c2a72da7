package subscription_test

import (
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/sdk/mc"
)

type fixture struct {
	*subscription.Table
	t       rapid.TB
	present *discovery.Table
	now     time.Time
}

func newFixture(t rapid.TB, users int) *fixture {
	f := &fixture{t: t, now: time.Unix(1e9, 0)}
	f.present = discovery.NewTable(discovery.Rules{
		Directory: dt.New(users), Period: time.Hour, Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
	}, func(c discovery.Change) { f.Changed(f.now, c) })
	f.Table = subscription.NewTable(f.present, func(subscription.ID, *subscription.Kept) {})
	return f
}

func (f *fixture) discover(n int, a directory.Visibility) {
	if _, err := f.present.Publish(f.now, discovery.Publication{User: dt.User(n), Lifetime: time.Hour, Request: &discovery.Request{
		Identity: dt.Voice(n), Addr: dt.Addr(n), Listed: []discovery.ListedGroup{{ID: dt.Fire}}, Availability: a, WantsPriority: true,
	}}); err != nil {
		f.t.Fatal(err)
	}
}

func (f *fixture) subscribe(id subscription.ID, n int, targets ...subscription.Target) error {
	r := subscription.Request{ID: id, New: targets != nil, Watcher: dt.Voice(n), Targets: targets, Lifetime: time.Minute, Room: 250}
	verdicts, err := f.Screen(r)
	if err == nil {
		err = f.Subscribe(f.now, r, verdicts)
		f.Answered(f.now, id)
	}
	return err
}

// due takes the notifications that are due after a wait, and acknowledges each.
func (f *fixture) due(wait time.Duration) (all []subscription.Notification) {
	f.now = f.now.Add(wait)
	for n, ok := f.Next(f.now); ok; n, ok = f.Next(f.now) {
		all = append(all, n)
		f.Delivered(f.now, n.ID, nil)
	}
	return all
}

var (
	everyone = directory.Visibility{}
	fire     = subscription.Target{Group: dt.Fire}
)

func ids(all []subscription.Notification) (text string) {
	for _, n := range all {
		text += fmt.Sprintf("%s%s ", n.ID, n.End)
	}
	return text
}

func TestPriorityUsersAreToldFirstAndARefreshTellsOnlyItsSender(t *testing.T) {
	f := newFixture(t, 4)
	for n, id := range []subscription.ID{"routine", "high", "emergency"} {
		f.discover(n, everyone)
		f.present.SetClass(dt.Voice(n), mc.Class(n))
		_ = f.subscribe(id, n, fire)
	}
	f.due(0)
	f.due(time.Second)
	f.discover(3, everyone)
	if got := ids(f.due(0)); got != "emergency high routine " {
		t.Errorf("told %s", got)
	}
	f.discover(3, everyone)
	_ = f.subscribe("routine", 0)
	if got := ids(f.due(time.Second)); got != "routine " {
		t.Errorf("after refreshes, told %s", got)
	}
}

func TestACrowdCausesFewNotificationsEach(t *testing.T) {
	const crowd = 500
	f := newFixture(t, crowd)
	count, others := map[subscription.ID]int{}, map[subscription.ID]int{}
	for n := range crowd + 200 {
		if n < crowd {
			f.discover(n, everyone)
			_ = f.subscribe(subscription.ID(dt.User(n)), n, fire)
		}
		for _, sent := range f.due(2 * time.Millisecond) {
			count[sent.ID]++
			others[sent.ID] = sent.Entries[0].Others
		}
	}
	for n := range crowd {
		if id := subscription.ID(dt.User(n)); count[id] > 6 || others[id] != crowd-1 {
			t.Fatalf("%s: %d notifications, the last of %d others", id, count[id], others[id])
		}
	}
}

func TestEnds(t *testing.T) {
	f := newFixture(t, 1)
	f.discover(0, everyone)
	for i := range 16 {
		_ = f.subscribe(subscription.ID(fmt.Sprint(i)), 0, fire)
	}
	f.due(0)
	f.due(30 * time.Second)
	_ = f.subscribe("new", 0, fire)
	if got := ids(f.due(0)); got != "0rejected new " {
		t.Errorf("one too many: %s", got)
	}
	if expired := f.due(30 * time.Second); len(expired) != 15 || expired[0].End != subscription.Timeout {
		t.Errorf("at expiry: %s", ids(expired))
	}
	f.Failed("new")
	if err := f.subscribe("new", 0); !errors.Is(err, subscription.ErrUnknown) || f.Len() != 0 || !f.Deadline(f.now).IsZero() {
		t.Errorf("%v, with %d left", err, f.Len())
	}
}

// Whatever happens, in any order: one notification is in flight, versions rise by one, no address
// is told to someone who may not see it then or under an old policy, and in the end each watcher's view is the truth.
func TestViewsStayPrivateAndBecomeTrue(t *testing.T) {
	const users = 4
	type view struct {
		watcher    int
		version    uint32
		inFlight   bool
		unreviewed bool
		denied     map[subscription.Target]bool
		states     map[subscription.Target]subscription.State
	}
	rapid.Check(t, func(t *rapid.T) {
		f, user := newFixture(t, users), rapid.IntRange(0, users-1)
		choices, views, made := map[mc.ServiceID]directory.Visibility{}, map[subscription.ID]*view{}, 0
		truth := func(v *view, target subscription.Target) subscription.State {
			self := dt.Voice(v.watcher).ID
			switch a, present := choices[target.User]; {
			case v.denied[target], a.Restricted && target.User != self && !slices.Contains(a.Except, self):
				return subscription.State{Status: subscription.Withheld}
			case target == fire:
				return subscription.State{Status: subscription.Discovered, Others: len(choices) - 1}
			case !present:
				return subscription.State{Status: subscription.NotDiscovered}
			}
			var n int
			_, _ = fmt.Sscanf(string(target.User), "sip:unit%d@x", &n)
			return subscription.State{Status: subscription.Discovered, Address: dt.Addr(n).Addr()}
		}
		send := func() bool {
			f.now = f.now.Add(100 * time.Millisecond)
			n, ok := f.Next(f.now)
			if !ok {
				return false
			}
			v := views[n.ID]
			if v.version++; v.inFlight || n.Version != v.version {
				t.Fatalf("%+v follows %+v", n, v)
			}
			for _, e := range n.Entries {
				if v.states[e.Target] = e.State; e.State != truth(v, e.Target) || v.unreviewed {
					t.Fatalf("%s was told %+v", n.ID, e)
				}
			}
			if v.inFlight = true; n.End != "" {
				delete(views, n.ID)
			}
			return true
		}
		acknowledge := func(id subscription.ID) {
			if v := views[id]; v != nil && v.inFlight {
				v.inFlight = false
				f.Delivered(f.now, id, nil)
			}
		}
		some := func() subscription.ID { return subscription.ID(fmt.Sprint(rapid.IntRange(0, made).Draw(t, "id"))) }

		t.Repeat(map[string]func(*rapid.T){
			"discover": func(t *rapid.T) {
				n, a := user.Draw(t, "user"), everyone
				if rapid.Bool().Draw(t, "restricted") {
					a = directory.Visibility{Restricted: true, Except: []mc.ServiceID{dt.Voice(user.Draw(t, "except")).ID}}
				}
				choices[dt.Voice(n).ID] = a
				f.discover(n, a)
			},
			"leave": func(t *rapid.T) {
				n := user.Draw(t, "user")
				delete(choices, dt.Voice(n).ID)
				f.present.Leave(dt.User(n), discovery.Withdrawn)
			},
			"subscribe": func(t *rapid.T) {
				n, id, targets := user.Draw(t, "user"), subscription.ID(fmt.Sprint(made)), []subscription.Target{fire}
				for other := range users {
					targets = append(targets, subscription.Target{User: dt.Voice(other).ID})
				}
				if f.subscribe(id, n, targets...) == nil {
					views[id] = &view{watcher: n, denied: map[subscription.Target]bool{}, states: map[subscription.Target]subscription.State{}}
					made++
				}
			},
			"review": func(t *rapid.T) {
				if standing, ok := f.Standing(some()); ok {
					for i, v := range standing.Verdicts {
						standing.Verdicts[i].Policy = rapid.SampledFrom([]subscription.Reason{"", "no"}).Draw(t, "policy")
						views[standing.ID].denied[v.Target] = standing.Verdicts[i].Policy != ""
					}
					f.Review(f.now, standing)
					views[standing.ID].unreviewed = false
				}
			},
			"change the policy": func(*rapid.T) {
				f.Invalidate()
				for _, v := range views {
					v.unreviewed = true
				}
			},
			"send":        func(*rapid.T) { send() },
			"acknowledge": func(*rapid.T) { acknowledge(some()) },
		})

		for id, ok := f.Unreviewed(); ok; id, ok = f.Unreviewed() {
			f.Review(f.now, subscription.Standing{ID: id})
			views[id].unreviewed = false
		}
		for idle := 0; idle < 4; idle++ {
			for id := range views {
				acknowledge(id)
			}
			if send() {
				idle = -1
			}
		}
		for id, v := range views {
			standing, _ := f.Standing(id)
			for _, verdict := range standing.Verdicts {
				if got, want := v.states[verdict.Target], truth(v, verdict.Target); got != want {
					t.Fatalf("%s believes %+v of %v, not %+v", id, got, verdict.Target, want)
				}
			}
		}
	})
}

func TestAWatcherWhoKeepsMissingIsGivenUp(t *testing.T) {
	f := newFixture(t, 1)
	f.discover(0, everyone)
	_ = f.subscribe("s", 0, fire)
	start, tries := f.now, uint32(0)
	for ; f.Len() > 0; f.now = f.now.Add(100 * time.Millisecond) {
		if n, ok := f.Next(f.now); ok {
			if tries++; n.Version != tries || len(n.Entries) != 1 {
				t.Fatalf("try %d: %+v", tries, n)
			}
			f.Missed(f.now, n, 0)
		}
	}
	if took := f.now.Sub(start).Truncate(time.Second); tries != 65 || took != 32*time.Second {
		t.Errorf("given up after %d tries in %v", tries, took)
	}
}
