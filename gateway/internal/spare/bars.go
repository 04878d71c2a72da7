package spare

import (
	"cmp"
	"crypto/rand"
	"maps"
	"slices"
	"sync"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/sdk/mc"
)

// maxLifted bounds the lifted bars that are remembered. If the other machine has missed one that is forgotten, the bar comes back.
const maxLifted = 4096

// Bar is one barring of a user. Its ID tells a bar that was lifted from a later one, without a clock. It is a stored format.
type Bar struct {
	ID     string    `json:"id"`
	User   mc.UserID `json:"user"`
	Lifted bool      `json:"lifted,omitzero"`
	Change uint64    `json:"change"` // this machine's count, at the bar's last change
}

// registrar holds the bars that are in force.
type registrar interface {
	Barred() []mc.UserID
	SetBarred(user mc.UserID, barred bool)
}

// bars gives the registrar's bars their IDs. A user is barred while any bar of theirs, made on either machine, is not lifted.
type bars struct {
	registrar registrar
	stored    store.Table[string, Bar]

	mu      sync.Mutex
	all     map[string]Bar
	changes uint64
}

func newBars(r registrar, s *store.Store) *bars {
	b := &bars{registrar: r, stored: store.NewTable[string, Bar](s, "spare_bars"), all: map[string]Bar{}}
	for id, bar := range b.stored.All() {
		b.all[id], b.changes = bar, max(b.changes, bar.Change)
	}
	return b
}

func (b *bars) put(bar Bar) {
	b.changes++
	bar.Change = b.changes
	b.all[bar.ID] = bar
	b.stored.Put(bar.ID, bar)
}

// refresh notes what this machine's operators have changed.
func (b *bars) refresh() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.catchUp()
}

// catchUp returns how many bars stand for each user.
func (b *bars) catchUp() map[mc.UserID]int {
	standing := map[mc.UserID]int{}
	for _, user := range b.registrar.Barred() {
		standing[user] = 0
	}
	var lifted []Bar
	for _, bar := range b.all {
		if _, barred := standing[bar.User]; bar.Lifted {
			lifted = append(lifted, bar)
		} else if barred {
			standing[bar.User]++
		} else {
			bar.Lifted = true
			b.put(bar)
		}
	}
	for user, n := range standing {
		if n == 0 {
			b.put(Bar{ID: rand.Text()[:16], User: user})
			standing[user] = 1
		}
	}
	if len(lifted) > maxLifted {
		slices.SortFunc(lifted, func(a, b Bar) int { return cmp.Compare(a.Change, b.Change) })
		for _, bar := range lifted[:len(lifted)-maxLifted] {
			delete(b.all, bar.ID)
			b.stored.Delete(bar.ID)
		}
	}
	return standing
}

func (b *bars) changedAfter(change uint64) (changed []Bar, latest uint64) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.catchUp()
	for bar := range maps.Values(b.all) {
		if bar.Change > change {
			changed = append(changed, bar)
		}
	}
	return changed, b.changes
}

// merge takes in the other machine's bars, and calls audit before each change of who is barred.
// The writes are in such an order that a loss of power between two of them leaves the user barred.
func (b *bars) merge(theirs []Bar, audit func(user mc.UserID, barred bool)) {
	if len(theirs) == 0 {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	standing := b.catchUp()
	for _, bar := range theirs { // the new ones first, so that a user who was barred again is never let in between
		if _, known := b.all[bar.ID]; known || bar.Lifted || bar.ID == "" || bar.User == "" {
			continue
		}
		if standing[bar.User]++; standing[bar.User] == 1 {
			audit(bar.User, true)
			b.registrar.SetBarred(bar.User, true)
		}
		b.put(bar)
	}
	for _, bar := range theirs {
		ours, known := b.all[bar.ID]
		if !known || ours.Lifted || !bar.Lifted {
			continue
		}
		ours.Lifted = true
		b.put(ours)
		if standing[ours.User]--; standing[ours.User] == 0 {
			audit(ours.User, false)
			b.registrar.SetBarred(ours.User, false)
		}
	}
}
