package radio

import (
	"context"
	"slices"
	"sync"
)

const maxJournal = 4096 // events that no wait has passed; the oldest go first

// Journal keeps events for one reader who waits for them, so that a wait also finds what came just before it.
// The zero value is empty.
type Journal struct {
	mu      sync.Mutex
	events  []Event
	dropped int           // before events[0]
	grew    chan struct{} // closed by the next Add
}

// Add appends an event.
func (j *Journal) Add(e Event) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.events = append(j.events, e); len(j.events) > maxJournal {
		j.events, j.dropped = j.events[1:], j.dropped+1
	}
	if j.grew != nil {
		close(j.grew)
		j.grew = nil
	}
}

// Pending returns the events that no wait has passed.
func (j *Journal) Pending() []Event {
	events, _, _ := j.since(0)
	return events
}

// since returns the events from a position on, the position of the first, and a channel that tells of more.
func (j *Journal) since(position int) ([]Event, int, <-chan struct{}) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.grew == nil {
		j.grew = make(chan struct{})
	}
	position = max(position, j.dropped)
	return slices.Clone(j.events[position-j.dropped:]), position, j.grew
}

// Wait waits until each pattern has matched an event of its own, in any order, and passes all events up to
// the last of those. If ctx ends first, it passes none and returns the patterns that are left.
func (j *Journal) Wait(ctx context.Context, patterns ...Pattern) (missing []Pattern) {
	missing = slices.Clone(patterns)
	for position := 0; len(missing) > 0; {
		events, first, grew := j.since(position)
		position = first
		for _, e := range events {
			position++
			if i := slices.IndexFunc(missing, func(p Pattern) bool { return p.Matches(e) }); i >= 0 {
				missing = slices.Delete(missing, i, i+1)
			}
			if len(missing) == 0 {
				j.pass(position)
				return nil
			}
		}
		select {
		case <-grew:
		case <-ctx.Done():
			return missing
		}
	}
	return nil
}

func (j *Journal) pass(position int) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if position > j.dropped {
		j.events, j.dropped = j.events[position-j.dropped:], position
	}
}

// Skip passes all events so far.
func (j *Journal) Skip() {
	events, first, _ := j.since(0)
	j.pass(first + len(events))
}
