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

// world is a table on a fake clock, and its keeper. Places are metres north of the equator, on the date line.
type world struct {
	testing.TB
	*Table
	now       time.Time
	keys      int
	kept      map[Key]*System
	told      map[Delivery]bool
	locations map[mc.UserID]body.Location
}

var rules = Rules{Radius: 5000, Coverage: 100, Witnesses: 2, Lifetime: time.Hour}

func newWorld(t testing.TB) *world {
	w := &world{TB: t, now: time.Date(2026, 1, 1, 10, 0, 0, 0, time.UTC), kept: map[Key]*System{}, told: map[Delivery]bool{}, locations: map[mc.UserID]body.Location{}}
	w.restart()
	return w
}

func (w *world) restart() {
	w.Table = NewTable(rules, w, func() Key { w.keys++; return Key(fmt.Sprint(w.keys)) })
	w.Restore(w.now, slices.Collect(maps.Values(w.kept)), slices.Collect(maps.Keys(w.told)), w.locations)
}

func (w *world) System(old, next *System) {
	if next == nil {
		delete(w.kept, old.Key)
	} else {
		w.kept[next.Key] = next
	}
}

func (w *world) Told(d Delivery, told bool) {
	if w.told[d] = told; !told {
		delete(w.told, d)
	}
}

func (w *world) Location(user mc.UserID, l *body.Location) {
	if delete(w.locations, user); l != nil {
		w.locations[user] = *l
	}
}

func (w *world) place(metres float64) body.Location {
	return body.Location{Lat: metres / 111_195.08, Lon: 180, Time: w.now}
}

func (w *world) must(err error) {
	if w.Helper(); err != nil {
		w.Fatal(err)
	}
}

func (w *world) at(user mc.UserID, metres float64) { w.must(w.Locate(w.now, user, w.place(metres))) }

func (w *world) report(from mc.UserID, l body.Location, seen ...mc.UserID) *System {
	r := Report{From: from, PLMN: "00101", Server: "sip:iops@x", Location: l, Cells: []string{string(from), "shared"}, Users: map[mc.UserID]mc.ServiceID{}}
	for _, user := range seen {
		r.Users[user] = "sip:seen@x"
	}
	s, err := w.Report(w.now, r)
	w.must(err)
	return s
}

func (w *world) wait(d time.Duration) { w.now = w.now.Add(d); w.Advance(w.now) }

// takes checks who is due, in order.
func (w *world) takes(want ...mc.UserID) []Notice {
	w.Helper()
	var notices []Notice
	for next := w.now; !next.IsZero() && !next.After(w.now); {
		var more []Notice
		more, next = w.Take(w.now, 100)
		notices = append(notices, more...)
	}
	if !slices.EqualFunc(notices, want, func(n Notice, user mc.UserID) bool { return n.User == user }) {
		w.Fatalf("due: %v, want %v", notices, want)
	}
	return notices
}

func (w *world) tells(want ...mc.UserID) {
	w.Helper()
	for _, n := range w.takes(want...) {
		w.Delivered(n.Delivery)
	}
}

func (w *world) ended(key Key, want Cause) {
	if w.Helper(); w.kept[key].Ended != want {
		w.Fatalf("ended: %q, want %q", w.kept[key].Ended, want)
	}
}

func TestTellsTheNearestFirstAndEachOnce(t *testing.T) {
	w := newWorld(t)
	for user, metres := range map[mc.UserID]float64{"edge": 4999, "close": -200, "far": 5001, "scout": 300, "gone": 300, "moved": 300} {
		w.at(user, metres)
	}
	w.report("scout", w.place(0))
	w.Leave("gone")
	w.at("moved", 9000)
	w.tells("close", "edge")

	w.Leave("close")
	w.at("close", 200)
	w.at("moved", 1000)
	w.report("scout", w.place(0))
	w.takes("moved") // and the answer is never heard
	w.restart()
	w.tells("moved")
	w.report("scout2", w.place(500))
	w.tells("far")
}

func TestACrowdIsToldInSteps(t *testing.T) {
	w := newWorld(t)
	var crowd []mc.UserID
	for i := range 4 * searchStep {
		crowd = append(crowd, mc.UserID(fmt.Sprint(i)))
		w.at(crowd[i], float64(2*i)+0.5)
	}
	w.report("scout", w.place(0))
	before := w.Systems()[0].Owed
	if w.Take(w.now, 1); before != 0 || w.Systems()[0].Owed != searchStep {
		t.Errorf("the report looked at %d users, and the first step at %d", before, w.Systems()[0].Owed)
	}
	w.tells(crowd...)
}

func TestMergesByNameAndPlace(t *testing.T) {
	w := newWorld(t)
	w.report("a", w.place(0), "b", "c", "d")
	w.wait(time.Minute)
	w.Heard(w.now, "d")
	s := w.report("b", w.place(900), "a", "e")
	if there := slices.Sorted(maps.Keys(s.There)); s.Key != "1" || fmt.Sprint(there, s.Cells) != "[c e] [a shared b]" || s.Location() != w.place(900) {
		t.Errorf("merged into %+v", s)
	}
	other, err := w.Report(w.now, Report{From: "a", PLMN: "00101", Server: "sip:other@x", Location: w.place(0)})
	if w.must(err); other.Key != "2" || w.report("a", w.place(6000)).Key != "3" {
		t.Error("another server, or another place, was taken for the same system")
	}
}

func TestBacksOffUntilTheUserIsHeardFrom(t *testing.T) {
	w := newWorld(t)
	w.at("a", 1000)
	w.report("scout", w.place(0))
	for _, wait := range []time.Duration{time.Second, 2 * time.Second, 4 * time.Second} {
		n := w.takes("a")[0]
		w.at("a", 1000) // while it is under way
		w.Table.Failed(w.now, n.Delivery, Fallback{Small: true})
		w.wait(wait - 1)
		w.takes()
		w.wait(1)
	}
	n := w.takes("a")[0]
	w.Table.Failed(w.now, n.Delivery, n.Fallback)
	if w.Heard(w.now, "a"); !w.takes("a")[0].Small {
		t.Error("the fallback was forgotten")
	}
}

func TestAgesOutByTheTimeThatItHasRun(t *testing.T) {
	w := newWorld(t)
	w.at("a", 1000)
	first := w.place(0)
	w.report("scout", first)
	w.tells("a")
	w.wait(59 * time.Minute)
	w.report("scout", first)
	w.wait(59 * time.Minute)
	w.now = w.now.AddDate(10, 0, 0)
	w.restart()
	w.wait(59 * time.Minute)
	w.ended("1", "")
	w.wait(time.Minute)
	w.ended("1", AgedOut)
	w.at("b", 2000)
	w.tells()

	w.report("scout", first)
	w.tells("a", "b")
	w.wait(time.Hour)
	if w.wait(time.Hour); len(w.kept)+len(w.told)+len(w.systems) > 0 {
		t.Errorf("left over: %v, %v", w.kept, w.told)
	}
}

func TestEndsWhenUsersAreReachableInsideIt(t *testing.T) {
	w := newWorld(t)
	arrival := w.place(0)
	w.at("before", 0)
	w.wait(10 * time.Minute)
	w.report("scout", arrival)
	vague := w.place(0)
	vague.Accuracy = 500
	w.must(errors.Join(w.Locate(w.now, "stale", arrival), w.Locate(w.now, "vague", vague)))
	w.at("passing", 50)
	w.at("passing", 150)
	w.at("scout", 50)
	w.at("scout", 60)
	w.ended("1", "")
	w.at("second", -90)
	w.ended("1", Reachable)

	w.report("late", arrival)
	w.tells()
	w.wait(time.Minute)
	if s := w.report("late", w.place(0)); s.Key != "2" {
		t.Errorf("a new isolation was taken for %+v", s)
	}
}

func TestAGatewayEndsOnlyItsOwnSystem(t *testing.T) {
	w := newWorld(t)
	w.report("a", w.place(0))
	w.report("a", w.place(20_000))
	placed := body.System{Server: "sip:iops@x", Location: new(w.place(100))}
	w.Reconnected(w.now, body.System{Server: "sip:iops@x"}, w.now)
	w.Reconnected(w.now, placed, w.now.Add(-time.Minute))
	w.ended("1", "")
	w.Reconnected(w.now, placed, w.now)
	w.ended("1", BackhaulBack)
	w.ended("2", "")
}

func TestReportsThatComeAfterTheGatewaysWarnNobody(t *testing.T) {
	w := newWorld(t)
	arrival, elsewhere := w.place(0), w.place(20_000)
	w.at("near", 1000)
	w.wait(time.Hour)
	w.Reconnected(w.now, body.System{Server: "sip:iops@x"}, w.now)
	w.Reconnected(w.now, body.System{Server: "sip:iops@x", Location: new(w.place(100))}, w.now.AddDate(1, 0, 0))
	w.wait(time.Minute)
	cutOffAgain := w.place(0)
	w.wait(time.Minute)

	w.report("a", arrival)
	w.report("b", arrival)
	w.ended("1", BackhaulBack)
	w.tells()
	w.ended(w.report("c", elsewhere).Key, "")
	w.ended(w.report("d", cutOffAgain).Key, "")
	w.tells("near")
}

func TestWhoCameOutWithTheReporterIsReachable(t *testing.T) {
	w := newWorld(t)
	w.Heard(w.now, "went-in")
	w.wait(2 * time.Minute)
	w.Heard(w.now, "came-out")
	w.wait(time.Second)
	if there := slices.Collect(maps.Keys(w.report("a", w.place(0), "went-in", "came-out").There)); fmt.Sprint(there) != "[went-in]" {
		t.Errorf("unreachable: %v", there)
	}
}

func TestRefusals(t *testing.T) {
	w := newWorld(t)
	refuses := func(want error, from mc.UserID, age time.Duration) {
		t.Helper()
		if _, err := w.Report(w.now, Report{From: from, Location: body.Location{Time: w.now.Add(-age)}}); !errors.Is(err, want) {
			t.Errorf("got %v, want %v", err, want)
		}
	}
	w.rules.MaxAge = time.Hour
	refuses(ErrFuture, "a", -6*time.Minute)
	refuses(ErrTooOld, "a", 2*time.Hour)
	for i := range maxSystems {
		if w.report(mc.UserID(fmt.Sprint(i/maxOpened)), w.place(float64(i)*10_000)); i == maxOpened {
			refuses(ErrTooMany, "0", 0)
		}
	}
	refuses(ErrTooMany, "a", 0)
	w.wait(time.Hour)
	if refuses(nil, "a", 0); len(w.kept) != maxSystems {
		t.Errorf("%d systems are kept", len(w.kept))
	}
	w.now = time.Unix(0, 0)
	refuses(nil, "a", -56*365*24*time.Hour)
}

// BenchmarkReport measures the longest hold of the table that a report causes, with 10,000 users
// located: the report and the first step of the search. It is set beside all the steps together.
func BenchmarkReport(b *testing.B) {
	for _, near := range []int{100, 10_000} {
		b.Run(fmt.Sprint(near, "-near"), func(b *testing.B) {
			w := newWorld(b)
			for i := range 10_000 {
				w.at(mc.UserID(fmt.Sprint("unit", i)), float64(i)*4999/float64(near))
			}
			var holds, wholes []time.Duration
			for b.Loop() {
				began := time.Now()
				s := w.report("scout", w.place(0))
				_, next := w.Take(w.now, 32)
				holds = append(holds, time.Since(began))
				for !next.IsZero() {
					_, next = w.Take(w.now, 32)
				}
				wholes = append(wholes, time.Since(began))
				w.forget(w.systems[s.Key])
			}
			for unit, times := range map[string][]time.Duration{"median-hold-µs": holds, "median-whole-µs": wholes} {
				slices.Sort(times)
				b.ReportMetric(float64(times[len(times)/2].Microseconds()), unit)
			}
		})
	}
}
