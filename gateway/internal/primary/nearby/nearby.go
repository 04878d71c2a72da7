// Package nearby is what the primary knows of IOPS MC systems, and who is to be told of them
// (TS 23.180 10.7.3). Each system is:
//
//	report            witnesses inside its coverage, the gateway's
//	-----> active --- report, or a lifetime without a report ---> ended --- a lifetime ---> forgotten
//
// A Table is a state machine: it is given the time, and is not safe for concurrent use.
package nearby

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/primary/geo"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxSystems   = 256 // active and ended
	maxOpened    = 16  // active systems that one user was the first to report
	maxPlaces    = 8   // of one system
	maxClockSkew = 5 * time.Minute
	freshFix     = time.Minute // an older location or request does not show that its sender is reachable
	firstSetYear = 2021        // a clock that is before TS 23.180 was never set
)

// Why a report or a location is refused.
var (
	ErrFuture  = errors.New("the location's time is in the future")
	ErrTooOld  = errors.New("the location's time is too long ago")
	ErrTooMany = errors.New("too many systems are active")
)

// Rules are the primary's settings.
type Rules struct {
	Radius    float64       `koanf:"radius_m" default:"5000"`
	Coverage  float64       `koanf:"coverage_m" default:"100"`
	Witnesses int           `koanf:"witnesses" default:"2"`
	Lifetime  time.Duration `koanf:"lifetime" default:"1h"`
	MaxAge    time.Duration `koanf:"max_age"`
}

// Persister stores what must survive a restart. It is called from the method that made the change.
type Persister interface {
	System(old, next *System) // old is nil for a new system, and next for one that is forgotten
	Notified(d Delivery, notified bool)
	Location(user mc.UserID, l *body.Location)
}

// Table holds the systems, and at most one location for each registered user.
type Table struct {
	rules     Rules
	persister Persister
	newKey    func() Key

	systems   map[Key]*entry
	ageing    due.Queue[Key]
	locations *geo.Index[mc.UserID]
	found     []candidate // by the last search, and not yet looked at
	sending   due.Queue[Delivery]

	reachable   map[mc.UserID]time.Time // until when each user who was heard from counts as reachable
	reconnected map[site]reconnection   // up to maxSystems
}

// entry is a system, and the progress of its notifications.
type entry struct {
	*System
	notified   map[mc.UserID]struct{}
	pending    map[mc.UserID]attempts
	witnesses  map[mc.UserID]struct{}
	unsearched int // of the last places
}

// NewTable returns an empty table.
func NewTable(rules Rules, persister Persister, newKey func() Key) *Table {
	return &Table{
		rules: rules, persister: persister, newKey: newKey, systems: map[Key]*entry{}, locations: geo.NewIndex[mc.UserID](rules.Radius),
		reachable: map[mc.UserID]time.Time{}, reconnected: map[site]reconnection{},
	}
}

func (t *Table) add(s *System) *entry {
	t.systems[s.Key] = &entry{s, map[mc.UserID]struct{}{}, map[mc.UserID]attempts{}, map[mc.UserID]struct{}{}, 0}
	return t.systems[s.Key]
}

func (t *Table) replace(e *entry, next *System) {
	t.persister.System(e.System, next)
	e.System = next
}

func checkTime(now, measured time.Time) error {
	if measured.Sub(now) > maxClockSkew && now.Year() >= firstSetYear {
		return fmt.Errorf("%w: it is %s here", ErrFuture, now.UTC().Format(time.RFC3339))
	}
	return nil
}

// Report merges a report into the system that it is about, or opens one. With an error nothing has changed.
func (t *Table) Report(now time.Time, r Report) (*System, error) {
	if err := checkTime(now, r.Location.Time); err != nil {
		return nil, err
	}
	if t.rules.MaxAge > 0 && now.Sub(r.Location.Time) > t.rules.MaxAge {
		return nil, fmt.Errorf("%w: the limit is %v", ErrTooOld, t.rules.MaxAge)
	}
	// The reporter saw them before it left, and they have come out too.
	r.Users = maps.Clone(r.Users)
	maps.DeleteFunc(r.Users, func(user mc.UserID, _ mc.ServiceID) bool { return now.Before(t.reachable[user]) })
	e := t.subject(r)
	if e == nil {
		if err := t.makeRoom(r.From); err != nil {
			return nil, err
		}
		e = t.add(System{Key: t.newKey(), PLMN: r.PLMN, Server: r.Server, FirstReport: now.UTC()}.merged(now, r))
		if since, over := t.overSince(now, r); over {
			t.end(now, e, BackhaulBack, since)
		} else {
			t.persister.System(nil, e.System)
		}
	} else if e.Ended == "" {
		t.replace(e, e.merged(now, r))
	}
	t.Heard(now, r.From)
	if e.Ended == "" {
		t.ageing.Set(e.Key, now.Add(t.rules.Lifetime))
		e.unsearched = min(e.unsearched+1, len(e.Places))
	}
	return e.System, nil
}

// subject returns the system that a report is about, or nil. Sites often share one PLMN and one server URI,
// so the place counts too. Those who come out after a system was seen to end do not bring it back.
func (t *Table) subject(r Report) (found *entry) {
	nearest, at := t.rules.Radius, pointOf(r.Location)
	var over *entry
	for _, e := range t.systems {
		switch d := pointOf(e.Places[0]).Distance(at); {
		case e.PLMN != r.PLMN || e.Server != r.Server || d > t.rules.Radius:
		case e.Ended == "" && d <= nearest:
			found, nearest = e, d
		case e.Ended != "" && e.Ended != AgedOut && !r.Location.Time.After(e.EndedAt):
			over = e
		}
	}
	if found == nil {
		return over
	}
	return found
}

// makeRoom forgets the system that ended first, if need be.
func (t *Table) makeRoom(reporter mc.UserID) error {
	var oldest *entry
	opened := 0
	for _, e := range t.systems {
		if e.Ended == "" && e.Reporters[0] == reporter {
			opened++
		} else if e.Ended != "" && (oldest == nil || e.EndedAt.Before(oldest.EndedAt)) {
			oldest = e
		}
	}
	switch {
	case opened >= maxOpened:
		return fmt.Errorf("%w: one user may open %d", ErrTooMany, maxOpened)
	case len(t.systems) < maxSystems:
	case oldest == nil:
		return fmt.Errorf("%w: the limit is %d", ErrTooMany, maxSystems)
	default:
		t.forget(oldest)
	}
	return nil
}

// Locate takes a registered user's location.
func (t *Table) Locate(now time.Time, user mc.UserID, l body.Location) error {
	if err := checkTime(now, l.Time); err != nil {
		return err
	}
	at, fresh := pointOf(l), l.Time.IsZero() || now.Sub(l.Time) <= freshFix
	t.locations.Set(user, at)
	t.persister.Location(user, &l)
	t.Heard(now, user)
	for _, e := range t.systems {
		if e.Ended != "" {
			continue
		}
		d := e.Distance(at)
		if d+l.Accuracy > t.rules.Coverage {
			delete(e.witnesses, user)
		} else if fresh {
			e.witnesses[user] = struct{}{}
		}
		if len(e.witnesses) >= t.rules.Witnesses {
			t.end(now, e, Reachable, now)
		} else if d <= t.rules.Radius {
			t.schedule(now, e, user, d)
		}
	}
	return nil
}

// Heard notes that a user is reachable on the primary. What could not be delivered to them is due at once.
func (t *Table) Heard(now time.Time, user mc.UserID) {
	t.reachable[user] = now.Add(freshFix)
	for _, e := range t.systems {
		if _, there := e.There[user]; there {
			next := *e.System
			next.There = maps.Clone(e.There)
			delete(next.There, user)
			t.replace(e, &next)
		}
		if a := e.pending[user]; a.failures > 0 && !a.inFlight {
			t.sending.Set(Delivery{e.Key, user}, now)
		}
	}
}

// Leave forgets the location of a user whose registration has ended.
func (t *Table) Leave(user mc.UserID) {
	t.locations.Remove(user)
	delete(t.reachable, user)
	t.persister.Location(user, nil)
	for _, e := range t.systems {
		delete(e.witnesses, user)
	}
}

// Status is a system, with the number of users who have been told of it and who are still to be.
type Status struct {
	*System
	Notified, Pending int
}

// Systems returns the systems, oldest first.
func (t *Table) Systems() (all []Status) {
	for _, e := range t.systems {
		all = append(all, Status{e.System, len(e.notified), len(e.pending)})
	}
	slices.SortFunc(all, func(a, b Status) int { return a.FirstReport.Compare(b.FirstReport) })
	return all
}

// Restore fills an empty table with what a Persister stored. Each system's lifetime starts again.
func (t *Table) Restore(now time.Time, systems []*System, notified []Delivery, locations map[mc.UserID]body.Location) {
	for _, s := range systems {
		if e := t.add(s); s.Ended == "" {
			e.unsearched = len(s.Places)
		}
		t.ageing.Set(s.Key, now.Add(t.rules.Lifetime))
	}
	for _, d := range notified {
		if e := t.systems[d.System]; e != nil {
			e.notified[d.User] = struct{}{}
		} else {
			t.persister.Notified(d, false)
		}
	}
	for user, l := range locations {
		t.locations.Set(user, pointOf(l))
	}
}
