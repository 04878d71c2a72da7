package emergency

import (
	"cmp"
	"time"
)

// Merge takes in the records of the site's other machine. Two tables that merge each
// other's records come to agree, in any order and whatever their clocks say.
func (t *Table) Merge(now time.Time, theirs []*Record) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, r := range theirs {
		if r == nil || r.User == "" {
			continue
		}
		t.version = max(t.version, r.Version) // handsets may have seen that version
		if next, changed := merged(t.record(r.Key), r); changed {
			t.put(now, next).Located = next.Located // an old location is not new for having come only now
		}
	}
}

func merged(ours, theirs *Record) (next Record, changed bool) {
	switch {
	case ours == nil:
		return *theirs, true
	case !samePress(ours, theirs):
		return *theirs, supersedes(theirs, ours)
	}
	next = *ours
	next.Press = cmp.Or(ours.Press, theirs.Press)
	next.Acknowledged, next.Cleared = cmp.Or(ours.Acknowledged, theirs.Acknowledged), cmp.Or(ours.Cleared, theirs.Cleared)
	if theirs.Location != nil && (theirs.Moves > ours.Moves || ours.Location == nil) {
		next.Location, next.Located, next.Moves = theirs.Location, theirs.Located, theirs.Moves
	}
	return next, next.Press != ours.Press || next.Acknowledged != ours.Acknowledged || next.Cleared != ours.Cleared || next.Location != ours.Location
}

func samePress(a, b *Record) bool {
	if a.Press != "" && b.Press != "" {
		return a.Press == b.Press
	}
	return a.Alias == b.Alias && (a.Alias != "" || a.Press == b.Press)
}

// supersedes chooses between the records of two presses. If neither knows of the other, an open one stays.
func supersedes(a, b *Record) bool {
	switch later := a.earlier(b.name()); {
	case later != b.earlier(a.name()):
		return later
	case a.Open() != b.Open():
		return a.Open()
	case (a.Acknowledged == nil) != (b.Acknowledged == nil):
		return a.Acknowledged == nil
	}
	return cmp.Or(cmp.Compare(a.Number, b.Number), cmp.Compare(a.name(), b.name())) > 0
}
