package client

import (
	"slices"
	"sync"
)

// queue holds the events that the application has yet to read.
type queue struct {
	limit int

	mu      sync.Mutex
	events  []Event
	lost    Overflow
	waiting chan struct{} // closed by the next push, if a reader waits
	closed  bool
}

func (q *queue) push(event Event) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.events = append(q.events, event); len(q.events) > q.limit {
		q.lost.At = event.Time()
		i := slices.IndexFunc(q.events, is[Voice])
		if i >= 0 {
			q.lost.Voice++
		} else {
			q.lost.Others++
			i = max(slices.IndexFunc(q.events, expendable), 0)
		}
		copy(q.events[1:], q.events[:i]) // the oldest are at the front, so this moves few
		q.shift()
	}
	q.wake()
}

// pop returns the next event; or else a channel to wait on, which is nil after close.
func (q *queue) pop() (Event, <-chan struct{}) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.lost != Overflow{}:
		lost := q.lost
		q.lost = Overflow{}
		return lost, nil
	case len(q.events) > 0:
		return q.shift(), nil
	case q.waiting == nil && !q.closed:
		q.waiting = make(chan struct{})
	}
	return nil, q.waiting
}

func (q *queue) close() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.closed = true
	q.wake()
}

func (q *queue) shift() Event {
	first := q.events[0]
	q.events[0], q.events = nil, q.events[1:]
	return first
}

func (q *queue) wake() {
	if q.waiting != nil {
		close(q.waiting)
		q.waiting = nil
	}
}

func expendable(e Event) bool {
	return !is[MessageReceived](e) && !is[EmergencyChanged](e) && !is[ProfileChanged](e)
}

func is[T Event](e Event) bool {
	_, ok := e.(T)
	return ok
}
