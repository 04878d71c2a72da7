package subscription

import (
	"time"

	"example.com/iopsgw/gateway/internal/directory"
)

// versionBlock is how far ahead versions are reserved. The next block is reserved half-way,
// long before it is needed, so that no notification has to wait for a disk.
const versionBlock = 1024

// Kept is what a subscription needs to outlive a restart. A refresh does not change it.
type Kept struct {
	Watcher  directory.Identity
	Targets  []Target
	Lifetime time.Duration
	Room     int
	Ceiling  uint32 // no version has passed this
}

func (t *Table) keep(s *subscription) {
	if s.ending != "" {
		t.save(s.id, nil)
		return
	}
	if s.version+versionBlock/2 > s.ceiling {
		s.ceiling = s.version + versionBlock
	}
	t.save(s.id, s.kept())
}

// Kept returns what was last saved of a subscription.
func (t *Table) Kept(id ID) *Kept {
	if s := t.byID[id]; s != nil && s.ending == "" {
		return s.kept()
	}
	return nil
}

func (s *subscription) kept() *Kept {
	k := &Kept{Watcher: s.watcher, Lifetime: s.lifetime, Room: s.room, Ceiling: s.ceiling}
	for _, w := range s.watches {
		k.Targets = append(k.Targets, w.Target)
	}
	return k
}

// Restore brings a subscription back. It tells everything again, under a higher version, after its first Review.
func (t *Table) Restore(now time.Time, id ID, k Kept) error {
	r := Request{ID: id, New: true, Watcher: k.Watcher, Targets: k.Targets, Lifetime: k.Lifetime, Room: k.Room}
	s, _, err := t.find(r)
	if err != nil {
		return err
	}
	verdicts := make([]Verdict, len(k.Targets))
	for i, target := range k.Targets {
		verdicts[i].Target = target
	}
	s.version = k.Ceiling
	t.apply(now, s, r, verdicts)
	s.unreviewed, t.reviews.rest = true, append(t.reviews.rest, s)
	t.Answered(now, id)
	return nil
}
