// Package due keeps one deadline for each key, for state machines that are given the time.
package due

import (
	"container/heap"
	"time"
)

// Queue orders keys by deadline. The zero value is empty. It is not safe for concurrent use.
type Queue[K comparable] struct {
	order order[K]
	byKey map[K]*item[K]
}

type item[K comparable] struct {
	key   K
	at    time.Time
	index int
}

// Set gives key the deadline at, in place of any it had.
func (q *Queue[K]) Set(key K, at time.Time) {
	if it, ok := q.byKey[key]; ok {
		it.at = at
		heap.Fix(&q.order, it.index)
		return
	}
	if q.byKey == nil {
		q.byKey = map[K]*item[K]{}
	}
	q.byKey[key] = &item[K]{key: key, at: at}
	heap.Push(&q.order, q.byKey[key])
}

// Remove forgets key's deadline, if it has one.
func (q *Queue[K]) Remove(key K) {
	if it, ok := q.byKey[key]; ok {
		heap.Remove(&q.order, it.index)
		delete(q.byKey, key)
	}
}

// Pop removes and returns the key with the earliest deadline, if that is not after now.
func (q *Queue[K]) Pop(now time.Time) (key K, ok bool) {
	if len(q.order) == 0 || q.order[0].at.After(now) {
		return key, false
	}
	key = q.order[0].key
	q.Remove(key)
	return key, true
}

// Next returns the earliest deadline, or the zero time if there is none.
func (q *Queue[K]) Next() time.Time {
	if len(q.order) == 0 {
		return time.Time{}
	}
	return q.order[0].at
}

// Earliest returns the first of the deadlines, where the zero time is none.
func Earliest(deadlines ...time.Time) time.Time {
	var first time.Time
	for _, at := range deadlines {
		if first.IsZero() || !at.IsZero() && at.Before(first) {
			first = at
		}
	}
	return first
}

type order[K comparable] []*item[K]

func (o order[K]) Len() int           { return len(o) }
func (o order[K]) Less(i, j int) bool { return o[i].at.Before(o[j].at) }

func (o order[K]) Swap(i, j int) {
	o[i], o[j] = o[j], o[i]
	o[i].index, o[j].index = i, j
}

func (o *order[K]) Push(x any) {
	it := x.(*item[K])
	it.index = len(*o)
	*o = append(*o, it)
}

func (o *order[K]) Pop() any {
	last := len(*o) - 1
	it := (*o)[last]
	(*o)[last], *o = nil, (*o)[:last]
	return it
}

// Latest returns the later of two times.
func Latest(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
