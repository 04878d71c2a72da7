package emergency

import (
	"cmp"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Bounds on the table.
const (
	maxOpenPrivate = 8    // of one user; each of their groups may have one besides
	maxCleared     = 4096 // kept, so that those who were away can be told; the oldest is forgotten
	maxEarlier     = 8

	// A user may cancel, or press again, this many times at once and then once in each interval.
	// A first raise is never refused for its rate, and need not be: it takes a cancellation to allow another.
	changeBurst    = 20
	changeInterval = 500 * time.Millisecond
)

// ErrTooOften means that the same request may succeed a moment later.
var ErrTooOften = errors.New("the user changes their emergencies too often")

// Place is where an emergency is heard: in a group, or between two users, of whom A is the lesser.
type Place struct {
	Group mc.GroupID
	A, B  mc.ServiceID
}

// Place returns where the emergency is heard.
func (k Key) Place() Place {
	if k.Group != "" {
		return Place{Group: k.Group}
	}
	return Place{A: min(k.Owner, k.Peer), B: max(k.Owner, k.Peer)}
}

// Table holds the records. The packet path reads and writes it, so it has a lock of its own, and never waits while it holds that.
type Table struct {
	run  string
	wake func(time.Time)
	open atomic.Int64 // spares the packet path the lock on a quiet site

	mu      sync.Mutex
	records map[Key]*entry
	raisers map[Place][]mc.ServiceID // of the open records, oldest first
	users   map[mc.UserID]*owner     // who have an open record, or have changed one lately
	cleared []Key                    // oldest first
	version uint64
	changes []Change
}

type entry struct {
	*Record
	// ownerKnew is when the owner's handset confirmed that the record is cleared. It is zero until then.
	ownerKnew time.Time
}

type owner struct {
	open      []Key
	heard     time.Time
	busyUntil time.Time // when their allowance of changes is whole again
}

// NewTable returns an empty table. It calls wake, which must not wait, when there is something for Changes.
func NewTable(wake func(now time.Time)) *Table {
	return &Table{
		run: rand.Text()[:8], wake: wake,
		records: map[Key]*entry{}, raisers: map[Place][]mc.ServiceID{}, users: map[mc.UserID]*owner{},
	}
}

// Restore brings back the records from before a restart. Call it before any other method.
func (t *Table) Restore(records []*Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	slices.SortFunc(records, func(a, b *Record) int { return cmp.Compare(a.Version, b.Version) })
	for _, r := range records {
		t.version = r.Version
		t.index(nil, r)
		t.changes = append(t.changes, Change{New: r, Restored: true})
	}
}

// Changes returns what has changed since it was last called, in order.
func (t *Table) Changes() []Change {
	t.mu.Lock()
	defer t.mu.Unlock()
	changes := t.changes
	t.changes = nil
	return changes
}

// Record returns the record of a key, open or cleared, or nil.
func (t *Table) Record(k Key) *Record {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.record(k)
}

func (t *Table) record(k Key) *Record {
	if e := t.records[k]; e != nil {
		return e.Record
	}
	return nil
}

// Records returns every record, open or cleared, in the order of their last changes.
func (t *Table) Records() (all []*Record) {
	t.mu.Lock()
	for e := range maps.Values(t.records) {
		all = append(all, e.Record)
	}
	t.mu.Unlock()
	slices.SortFunc(all, func(a, b *Record) int { return cmp.Compare(a.Version, b.Version) })
	return all
}

// Raisers returns who has an open emergency in a place, oldest first. The slice must not be changed.
func (t *Table) Raisers(p Place) []mc.ServiceID {
	if t.open.Load() == 0 {
		return nil
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.raisers[p]
}

// Has reports whether a user has any open emergency.
func (t *Table) Has(user mc.UserID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.users[user] != nil && len(t.users[user].open) > 0
}

// Heard notes a sign of life from a user who may be in an emergency.
func (t *Table) Heard(now time.Time, user mc.UserID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o := t.users[user]; o != nil {
		o.heard = now
	}
}

// LastHeard returns a raiser's last sign of life, or the zero time if there has been none since the start.
func (t *Table) LastHeard(user mc.UserID) time.Time {
	t.mu.Lock()
	defer t.mu.Unlock()
	if o := t.users[user]; o != nil {
		return o.heard
	}
	return time.Time{}
}

func (t *Table) owner(user mc.UserID) *owner {
	if t.users[user] == nil {
		t.users[user] = new(owner)
	}
	return t.users[user]
}

// spend takes one change from a user's allowance.
func (t *Table) spend(now time.Time, user mc.UserID) error {
	o := t.owner(user)
	if o.busyUntil.Sub(now) >= changeBurst*changeInterval {
		return ErrTooOften
	}
	o.busyUntil = now.Add(max(o.busyUntil.Sub(now), 0) + changeInterval)
	return nil
}

// put replaces a record with one that members must be told of.
func (t *Table) put(now time.Time, r Record) *Record {
	t.version++
	r.Version = t.version
	return t.amend(now, r)
}

// amend replaces a record.
func (t *Table) amend(now time.Time, r Record) *Record {
	old := t.record(r.Key)
	if r.Location != nil && (!old.Open() || old.Location == nil || *old.Location != *r.Location) {
		r.Located = now
	}
	t.changes = append(t.changes, Change{Old: old, New: &r})
	t.index(old, &r)
	t.wake(now)
	return &r
}

func (t *Table) index(old, r *Record) {
	t.records[r.Key] = &entry{Record: r}
	switch place := r.Place(); {
	case r.Open() && !old.Open():
		t.open.Add(1)
		o := t.owner(r.User)
		o.open, t.raisers[place] = append(o.open, r.Key), append(slices.Clip(t.raisers[place]), r.Owner)
	case old.Open() && !r.Open():
		t.open.Add(-1)
		o := t.owner(old.User)
		o.open = without(o.open, r.Key)
		if t.raisers[place] = without(t.raisers[place], r.Owner); len(t.raisers[place]) == 0 {
			delete(t.raisers, place)
		}
	}
	if old != nil && !old.Open() {
		t.cleared = without(t.cleared, r.Key)
	}
	if !r.Open() {
		t.cleared = append(t.cleared, r.Key)
	}
	if len(t.cleared) > maxCleared {
		oldest := t.cleared[0]
		t.changes, t.cleared = append(t.changes, Change{Old: t.record(oldest)}), t.cleared[1:]
		delete(t.records, oldest)
	}
}

// without returns a new slice, since the old one may still be read.
func without[T comparable](all []T, one T) []T {
	return slices.DeleteFunc(slices.Clone(all), func(other T) bool { return other == one })
}
