package nearby

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// fixture is a table on a fake clock, and its persister. Places are metres north of the equator, on the date line.
type fixture struct {
	testing.TB
	*Table
	now       time.Time
	keys      int
	kept      map[Key]*System
	notified  map[Delivery]bool
	locations map[mc.UserID]body.Location
}

var rules = Rules{Radius: 5000, Coverage: 100, Witnesses: 2, Lifetime: time.Hour}

func newFixture(t testing.TB) *fixture {
	f := &fixture{TB: t, now: time.Date(2026, 1, 1, 10, 0, 0, 0, time.UTC), kept: map[Key]*System{}, notified: map[Delivery]bool{}, locations: map[mc.UserID]body.Location{}}
	f.restart()
	return f
}

func (f *fixture) restart() {
	f.Table = NewTable(rules, f, func() Key { f.keys++; return Key(fmt.Sprint(f.keys)) })
	f.Restore(f.now, slices.Collect(maps.Values(f.kept)), slices.Collect(maps.Keys(f.notified)), f.locations)
}

func (f *fixture) System(old, next *System) {
	if next == nil {
		delete(f.kept, old.Key)
	} else {
		f.kept[next.Key] = next
	}
}

func (f *fixture) Notified(d Delivery, notified bool) {
	if f.notified[d] = notified; !notified {
		delete(f.notified, d)
	}
}

func (f *fixture) Location(user mc.UserID, l *body.Location) {
	if delete(f.locations, user); l != nil {
		f.locations[user] = *l
	}
}

func (f *fixture) place(metres float64) body.Location {
	return body.Location{Lat: metres / 111_195.08, Lon: 180, Time: f.now}
}

func (f *fixture) must(err error) {
	if f.Helper(); err != nil {
		f.Fatal(err)
	}
}

func (f *fixture) at(user mc.UserID, metres float64) { f.must(f.Locate(f.now, user, f.place(metres))) }

func (f *fixture) report(from mc.UserID, l body.Location, seen ...mc.UserID) *System {
	r := Report{From: from, PLMN: "00101", Server: "sip:iops@x", Location: l, Cells: []string{string(from), "shared"}, Users: map[mc.UserID]mc.ServiceID{}}
	for _, user := range seen {
		r.Users[user] = "sip:seen@x"
	}
	s, err := f.Report(f.now, r)
	f.must(err)
	return s
}

func (f *fixture) wait(d time.Duration) { f.now = f.now.Add(d); f.Advance(f.now) }

// takes checks who is due, in order.
func (f *fixture) takes(want ...mc.UserID) []Notice {
	f.Helper()
	var notices []Notice
	for next := f.now; !next.IsZero() && !next.After(f.now); {
		var more []Notice
		more, next = f.Take(f.now, 100)
		notices = append(notices, more...)
	}
	if !slices.EqualFunc(notices, want, func(n Notice, user mc.UserID) bool { return n.User == user }) {
		f.Fatalf("due: %v, want %v", notices, want)
	}
	return notices
}

func (f *fixture) notifies(want ...mc.UserID) {
	f.Helper()
	for _, n := range f.takes(want...) {
		f.Delivered(n.Delivery)
	}
}

func (f *fixture) ended(key Key, want Cause) {
	if f.Helper(); f.kept[key].Ended != want {
		f.Fatalf("ended: %q, want %q", f.kept[key].Ended, want)
	}
}

func TestTellsTheNearestFirstAndEachOnce(t *testing.T) {
	f := newFixture(t)
	for user, metres := range map[mc.UserID]float64{"edge": 4999, "close": -200, "far": 5001, "scout": 300, "gone": 300, "moved": 300} {
		f.at(user, metres)
	}
	f.report("scout", f.place(0))
	f.Leave("gone")
	f.at("moved", 9000)
	f.notifies("close", "edge")

	f.Leave("close")
	f.at("close", 200)
	f.at("moved", 1000)
	f.report("scout", f.place(0))
	f.takes("moved") // and the answer is never heard
	f.restart()
	f.notifies("moved")
	f.report("scout2", f.place(500))
	f.notifies("far")
}

func TestManyUsersAreNotifiedInSteps(t *testing.T) {
	f := newFixture(t)
	var users []mc.UserID
	for i := range 4 * searchStep {
		users = append(users, mc.UserID(fmt.Sprint(i)))
		f.at(users[i], float64(2*i)+0.5)
	}
	f.report("scout", f.place(0))
	before := f.Systems()[0].Pending
	if f.Take(f.now, 1); before != 0 || f.Systems()[0].Pending != searchStep {
		t.Errorf("the report looked at %d users, and the first step at %d", before, f.Systems()[0].Pending)
	}
	f.notifies(users...)
}

func TestMergesByNameAndPlace(t *testing.T) {
	f := newFixture(t)
	f.report("a", f.place(0), "b", "c", "d")
	f.wait(time.Minute)
	f.Heard(f.now, "d")
	s := f.report("b", f.place(900), "a", "e")
	if there := slices.Sorted(maps.Keys(s.There)); s.Key != "1" || fmt.Sprint(there, s.Cells) != "[c e] [a shared b]" || s.Location() != f.place(900) {
		t.Errorf("merged into %+v", s)
	}
	other, err := f.Report(f.now, Report{From: "a", PLMN: "00101", Server: "sip:other@x", Location: f.place(0)})
	if f.must(err); other.Key != "2" || f.report("a", f.place(6000)).Key != "3" {
		t.Error("another server, or another place, was taken for the same system")
	}
}

func TestBacksOffUntilTheUserIsHeardFrom(t *testing.T) {
	f := newFixture(t)
	f.at("a", 1000)
	f.report("scout", f.place(0))
	for _, wait := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second} {
		n := f.takes("a")[0]
		f.at("a", 1000) // while it is under way
		f.Table.Failed(f.now, n.Delivery, Fallback{Small: true})
		f.wait(wait - 1)
		f.takes()
		f.wait(1)
	}
	n := f.takes("a")[0]
	f.Table.Failed(f.now, n.Delivery, n.Fallback)
	if f.Heard(f.now, "a"); !f.takes("a")[0].Small {
		t.Error("the fallback was forgotten")
	}
}

func TestAgesOutByTheTimeThatItHasRun(t *testing.T) {
	f := newFixture(t)
	f.at("a", 1000)
	first := f.place(0)
	f.report("scout", first)
	f.notifies("a")
	f.wait(59 * time.Minute)
	f.report("scout", first)
	f.wait(59 * time.Minute)
	f.now = f.now.AddDate(10, 0, 0)
	f.restart()
	f.wait(59 * time.Minute)
	f.ended("1", "")
	f.wait(time.Minute)
	f.ended("1", AgedOut)
	f.at("b", 2000)
	f.notifies()

	f.report("scout", first)
	f.notifies("a", "b")
	f.wait(time.Hour)
	if f.wait(time.Hour); len(f.kept)+len(f.notified)+len(f.systems) > 0 {
		t.Errorf("left over: %v, %v", f.kept, f.notified)
	}
}

func TestEndsWhenUsersAreReachableInsideIt(t *testing.T) {
	f := newFixture(t)
	arrival := f.place(0)
	f.at("before", 0)
	f.wait(10 * time.Minute)
	f.report("scout", arrival)
	vague := f.place(0)
	vague.Accuracy = 500
	f.must(errors.Join(f.Locate(f.now, "stale", arrival), f.Locate(f.now, "vague", vague)))
	f.at("passing", 50)
	f.at("passing", 150)
	f.at("scout", 50)
	f.at("scout", 60)
	f.ended("1", "")
	f.at("second", -90)
	f.ended("1", Reachable)

	f.report("late", arrival)
	f.notifies()
	f.wait(time.Minute)
	if s := f.report("late", f.place(0)); s.Key != "2" {
		t.Errorf("a new isolation was taken for %+v", s)
	}
}

func TestAGatewayEndsOnlyItsOwnSystem(t *testing.T) {
	f := newFixture(t)
	f.report("a", f.place(0))
	f.report("a", f.place(20_000))
	placed := body.System{Server: "sip:iops@x", Location: new(f.place(100))}
	f.Reconnected(f.now, body.System{Server: "sip:iops@x"}, f.now)
	f.Reconnected(f.now, placed, f.now.Add(-time.Minute))
	f.ended("1", "")
	f.Reconnected(f.now, placed, f.now)
	f.ended("1", BackhaulBack)
	f.ended("2", "")
}

func TestReportsThatComeAfterTheGatewaysWarnNobody(t *testing.T) {
	f := newFixture(t)
	arrival, elsewhere := f.place(0), f.place(20_000)
	f.at("near", 1000)
	f.wait(time.Hour)
	f.Reconnected(f.now, body.System{Server: "sip:iops@x"}, f.now)
	f.Reconnected(f.now, body.System{Server: "sip:iops@x", Location: new(f.place(100))}, f.now.AddDate(1, 0, 0))
	f.wait(time.Minute)
	cutOffAgain := f.place(0)
	f.wait(time.Minute)

	f.report("a", arrival)
	f.report("b", arrival)
	f.ended("1", BackhaulBack)
	f.notifies()
	f.ended(f.report("c", elsewhere).Key, "")
	f.ended(f.report("d", cutOffAgain).Key, "")
	f.notifies("near")
}

func TestWhoCameOutWithTheReporterIsReachable(t *testing.T) {
	f := newFixture(t)
	f.Heard(f.now, "went-in")
	f.wait(2 * time.Minute)
	f.Heard(f.now, "came-out")
	f.wait(time.Second)
	if there := slices.Collect(maps.Keys(f.report("a", f.place(0), "went-in", "came-out").There)); fmt.Sprint(there) != "[went-in]" {
		t.Errorf("unreachable: %v", there)
	}
}

func TestRefusals(t *testing.T) {
	f := newFixture(t)
	refuses := func(want error, from mc.UserID, age time.Duration) {
		t.Helper()
		if _, err := f.Report(f.now, Report{From: from, Location: body.Location{Time: f.now.Add(-age)}}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	f.rules.MaxAge = time.Hour
	refuses(ErrFuture, "a", -6*time.Minute)
	refuses(ErrTooOld, "a", 2*time.Hour)
	for i := range maxSystems {
		if f.report(mc.UserID(fmt.Sprint(i/maxOpened)), f.place(float64(i)*10_000)); i == maxOpened {
			refuses(ErrTooMany, "0", 0)
		}
	}
	refuses(ErrTooMany, "a", 0)
	f.wait(time.Hour)
	if refuses(nil, "a", 0); len(f.kept) != maxSystems {
		t.Errorf("%d systems are kept", len(f.kept))
	}
	f.now = time.Unix(0, 0)
	refuses(nil, "a", -56*365*24*time.Hour)
}

// BenchmarkReport measures the longest hold of the table that a report causes, with 10,000 users
// located: the report and the first step of the search. It is set beside all the steps together.
func BenchmarkReport(b *testing.B) {
	for _, near := range []int{100, 10_000} {
		b.Run(fmt.Sprint(near, "-near"), func(b *testing.B) {
			f := newFixture(b)
			for i := range 10_000 {
				f.at(mc.UserID(fmt.Sprint("unit", i)), float64(i)*4999/float64(near))
			}
			var holds, wholes []time.Duration
			for b.Loop() {
				began := time.Now()
				s := f.report("scout", f.place(0))
				_, next := f.Take(f.now, 32)
				holds = append(holds, time.Since(began))
				for !next.IsZero() {
					_, next = f.Take(f.now, 32)
				}
				wholes = append(wholes, time.Since(began))
				f.forget(f.systems[s.Key])
			}
			for unit, times := range map[string][]time.Duration{"median-hold-µs": holds, "median-whole-µs": wholes} {
				slices.Sort(times)
				b.ReportMetric(float64(times[len(times)/2].Microseconds()), unit)
			}
		})
	}
}
