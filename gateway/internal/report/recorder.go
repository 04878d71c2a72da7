package report

import (
	"cmp"
	"maps"
	"slices"
	"strconv"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on one isolation's record. What is beyond them is counted.
const (
	maxNames       = 32_768 // users, and as many groups
	maxEmergencies = 4096
)

// isolation is a stored format.
type isolation struct {
	Key     string    `json:"key"`
	From    time.Time `json:"from"`
	Misses  int       `json:"misses"`
	Omitted int       `json:"omitted,omitzero"`
}

// recorder follows the site all the time, and records from the first probe that is missed.
// It is given the time, and is not safe for concurrent use.
type recorder struct {
	present map[directory.Identity]*discovery.Presence
	ongoing map[emergency.Key]*period

	isolation   *isolation // nil while a receiver answers
	users       names[mc.ServiceID]
	groups      names[mc.GroupID]
	emergencies []*period

	storedIsolation   store.Table[string, isolation]
	storedEmergencies store.Table[string, body.Emergency]
}

// period is one emergency, from its start to its end.
type period struct {
	body.Emergency
	name string // in the store; empty unless it is part of the record
}

func (p *period) same(o *period) bool {
	return p.User == o.User && p.Group == o.Group && p.Start.Equal(o.Start)
}

const current = "current" // the one stored isolation

// newRecorder goes on with a stored isolation. An emergency that was under way ends now, unless its record is restored.
func newRecorder(now time.Time, s *store.Store) *recorder {
	r := &recorder{
		present: map[directory.Identity]*discovery.Presence{}, ongoing: map[emergency.Key]*period{},
		users: newNames[mc.ServiceID](s, "isolation-users"), groups: newNames[mc.GroupID](s, "isolation-groups"),
		storedIsolation:   store.NewTable[string, isolation](s, "isolation"),
		storedEmergencies: store.NewTable[string, body.Emergency](s, "isolation-emergencies"),
	}
	for name, stored := range r.storedEmergencies.All() {
		stored.End = cmp.Or(stored.End, &now)
		r.storedEmergencies.Put(name, stored)
		r.emergencies = append(r.emergencies, &period{stored, name})
	}
	for _, stored := range r.storedIsolation.All() {
		r.isolation = &stored
	}
	if r.isolation == nil {
		r.discard() // what a loss of power left of the last one
	}
	return r
}

func (r *recorder) presence(c discovery.Change) {
	if c.New == nil {
		delete(r.present, c.Old.Identity)
		return
	}
	if r.present[c.New.Identity] = c.New; r.isolation != nil {
		r.notePresence(c.New)
	}
}

func (r *recorder) notePresence(p *discovery.Presence) {
	if !r.users.add(p.ID) {
		r.omit()
	}
	for _, g := range p.Groups {
		if !r.groups.add(g.ID) {
			r.omit()
		}
	}
}

func (r *recorder) emergency(now time.Time, c emergency.Change) {
	switch e := r.ongoing[c.New.Key]; {
	case c.New.Open() && e == nil:
		e = &period{Emergency: body.Emergency{User: c.New.Owner, Group: c.New.Group, Start: c.New.Since}}
		// After a restart the record of the isolation may have it already.
		if i := slices.IndexFunc(r.emergencies, e.same); c.Restored && i >= 0 {
			e = r.emergencies[i]
			e.End = nil
			r.storedEmergencies.Put(e.name, e.Emergency)
		} else if r.isolation != nil {
			r.noteEmergency(e)
		}
		r.ongoing[c.New.Key] = e
	case !c.New.Open() && e != nil:
		if e.End = &now; e.name != "" {
			r.storedEmergencies.Put(e.name, e.Emergency)
		}
		delete(r.ongoing, c.New.Key)
	}
}

func (r *recorder) noteEmergency(e *period) {
	if len(r.emergencies) >= maxEmergencies {
		r.omit()
		return
	}
	e.name = strconv.Itoa(len(r.emergencies))
	r.emergencies = append(r.emergencies, e)
	r.storedEmergencies.Put(e.name, e.Emergency)
}

func (r *recorder) omit() {
	r.isolation.Omitted++
	r.storedIsolation.Put(current, *r.isolation)
}

// miss takes a probe that nobody answered, and reports whether it is the one that makes an isolation.
func (r *recorder) miss(sent time.Time, enough int) bool {
	if r.isolation == nil {
		r.isolation = &isolation{Key: sipnet.Token(), From: sent}
		for _, p := range r.present {
			r.notePresence(p)
		}
		for _, e := range r.ongoing {
			r.noteEmergency(e)
		}
	}
	if r.isolation.Misses >= enough {
		return false
	}
	r.isolation.Misses++
	r.storedIsolation.Put(current, *r.isolation)
	return r.isolation.Misses == enough
}

// isolated reports whether there is a gap, and one long enough to count.
func (r *recorder) isolated(enough int) bool {
	return r.isolation != nil && r.isolation.Misses >= enough
}

// corrected counts back from now by the monotonic clock, since the wall clock is often set when the backhaul returns.
func corrected(now, t time.Time) time.Time {
	return now.Add(t.Sub(now)).UTC().Truncate(time.Millisecond)
}

// summary returns the record up to now, if the site is isolated.
func (r *recorder) summary(now time.Time, enough int) (p part, counts bool) {
	if !r.isolated(enough) {
		return part{}, false
	}
	p = part{
		Key: r.isolation.Key, From: corrected(now, r.isolation.From), Until: corrected(now, now), Omitted: r.isolation.Omitted,
		Groups: slices.Sorted(maps.Keys(r.groups.all)), Users: slices.Sorted(maps.Keys(r.users.all)),
	}
	for _, e := range r.emergencies {
		told := body.Emergency{User: e.User, Group: e.Group, Start: corrected(now, e.Start)}
		if e.End != nil {
			told.End = new(corrected(now, *e.End))
		}
		p.Emergencies = append(p.Emergencies, told)
	}
	slices.SortStableFunc(p.Emergencies, func(a, b body.Emergency) int { return a.Start.Compare(b.Start) })
	return p, true
}

// reset ends the record, if there is one.
func (r *recorder) reset() {
	if r.isolation != nil {
		r.isolation = nil
		r.storedIsolation.Delete(current)
		r.discard()
	}
}

func (r *recorder) discard() {
	r.users.clear()
	r.groups.clear()
	for _, e := range r.emergencies {
		r.storedEmergencies.Delete(e.name)
		e.name = ""
	}
	r.emergencies = nil
}

// names is a stored set.
type names[ID ~string] struct {
	all    map[ID]struct{}
	stored store.Table[ID, struct{}]
}

func newNames[ID ~string](s *store.Store, table string) names[ID] {
	stored := store.NewTable[ID, struct{}](s, table)
	return names[ID]{maps.Collect(stored.All()), stored}
}

func (n names[ID]) add(id ID) (fits bool) {
	if _, have := n.all[id]; have || len(n.all) >= maxNames {
		return have
	}
	n.all[id] = struct{}{}
	n.stored.Put(id, struct{}{})
	return true
}

func (n names[ID]) clear() {
	for id := range n.all {
		n.stored.Delete(id)
	}
	clear(n.all)
}
