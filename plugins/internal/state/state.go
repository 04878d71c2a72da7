// Package state is a plugin's bounded key-value store, whose entries may expire.
package state

import (
	"container/heap"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"sync"
	"time"
)

// overhead is what an entry counts for besides its key and value.
const overhead = 128

// A Store is safe for concurrent use. A ttl of zero or less never ends.
type Store struct {
	mu       sync.Mutex
	limit    int
	size     int
	entries  map[string]*entry
	expiring byExpiry
	journal  Journal // or nil
}

// A Journal is told of each change, under the store's lock. It must not keep the value.
type Journal interface {
	Set(key string, value []byte, ttl time.Duration)
	Delete(key string)
}

// Follow tells a journal of every entry, and from then on of every change.
func (s *Store) Follow(now time.Time, j Journal) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.journal = j
	for _, e := range s.entries {
		s.note(now, e)
	}
}

// Sweep removes what has expired, which a journal would otherwise go on holding.
func (s *Store) Sweep(now time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for len(s.expiring) > 0 && s.expiring[0].expired(now) {
		s.drop(s.expiring[0])
	}
}

func (s *Store) note(now time.Time, e *entry) {
	var ttl time.Duration
	if !e.expires.IsZero() {
		ttl = max(e.expires.Sub(now), 1)
	}
	if s.journal != nil {
		s.journal.Set(e.key, e.value, ttl)
	}
}

// drop removes an entry for good.
func (s *Store) drop(e *entry) {
	if s.remove(e); s.journal != nil {
		s.journal.Delete(e.key)
	}
}

type entry struct {
	key     string
	value   []byte
	expires time.Time // zero: never
	index   int       // in expiring, if it expires
}

func (e *entry) size() int { return overhead + len(e.key) + len(e.value) }

func (e *entry) expired(now time.Time) bool { return !e.expires.IsZero() && !now.Before(e.expires) }

// New returns an empty store that holds up to limit bytes.
func New(limit int) *Store { return &Store{limit: limit, entries: map[string]*entry{}} }

// SetLimit changes the bound. Entries beyond a lower one stay, but none can be added.
func (s *Store) SetLimit(limit int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.limit = limit
}

// Size returns the bytes in use.
func (s *Store) Size() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.size
}

// Limit returns the bound on Size.
func (s *Store) Limit() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.limit
}

// Clear removes the entries whose keys start with prefix, and returns their number.
func (s *Store) Clear(prefix string) (removed int) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for key, e := range s.entries {
		if strings.HasPrefix(key, prefix) {
			s.drop(e)
			removed++
		}
	}
	return removed
}

// An Item is a copy of an entry.
type Item struct {
	Key     string
	Value   []byte
	Expires time.Time
}

// List returns, by key, up to limit of the entries whose keys start with prefix, and how many there are.
func (s *Store) List(now time.Time, prefix string, limit int) (items []Item, total int) {
	s.mu.Lock()
	for key, e := range s.entries {
		if strings.HasPrefix(key, prefix) && !e.expired(now) {
			items = append(items, Item{key, slices.Clone(e.value), e.expires})
		}
	}
	s.mu.Unlock()
	slices.SortFunc(items, func(a, b Item) int { return strings.Compare(a.Key, b.Key) })
	return items[:min(len(items), max(limit, 0))], len(items)
}

// Clone returns a copy that shares nothing with s.
func (s *Store) Clone() *Store {
	s.mu.Lock()
	defer s.mu.Unlock()
	clone := New(s.limit)
	for _, e := range s.entries {
		clone.insert(&entry{key: e.key, value: slices.Clone(e.value), expires: e.expires})
	}
	return clone
}

// Get returns the length of a value, or -1, and copies it into dst if it fits.
func (s *Store) Get(now time.Time, key, dst []byte) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.find(now, key)
	if e == nil {
		return -1
	}
	if len(e.value) <= len(dst) {
		copy(dst, e.value)
	}
	return len(e.value)
}

// Set stores a value. If there is no room it changes nothing and returns false.
func (s *Store) Set(now time.Time, key, value []byte, ttl time.Duration) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.set(now, key, value, ttl)
}

// Delete removes a value.
func (s *Store) Delete(key []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if e := s.entries[string(key)]; e != nil {
		s.drop(e)
	}
}

// Add adds to a counter and returns the sum, which saturates. Only a new counter
// takes the ttl. If there is no room for one, the result is the largest int64.
func (s *Store) Add(now time.Time, key []byte, delta int64, ttl time.Duration) int64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	e := s.find(now, key)
	if e == nil || len(e.value) != 8 {
		if !s.set(now, key, binary.LittleEndian.AppendUint64(nil, uint64(delta)), ttl) {
			return math.MaxInt64
		}
		return delta
	}
	old := int64(binary.LittleEndian.Uint64(e.value))
	sum := old + delta
	if delta > 0 && sum < old {
		sum = math.MaxInt64
	} else if delta < 0 && sum > old {
		sum = math.MinInt64
	}
	binary.LittleEndian.PutUint64(e.value, uint64(sum))
	s.note(now, e)
	return sum
}

func (s *Store) find(now time.Time, key []byte) *entry {
	e := s.entries[string(key)]
	if e != nil && e.expired(now) {
		s.drop(e)
		return nil
	}
	return e
}

func (s *Store) set(now time.Time, key, value []byte, ttl time.Duration) bool {
	growth := overhead + len(key) + len(value)
	old := s.find(now, key)
	if old != nil {
		growth -= old.size()
	}
	for growth > 0 && s.size+growth > s.limit {
		if len(s.expiring) == 0 || !s.expiring[0].expired(now) {
			return false
		}
		s.drop(s.expiring[0])
	}
	if old != nil {
		s.remove(old)
	}
	e := &entry{key: string(key), value: slices.Clone(value)}
	if ttl > 0 {
		e.expires = now.Add(ttl)
	}
	s.insert(e)
	s.note(now, e)
	return true
}

func (s *Store) insert(e *entry) {
	s.entries[e.key] = e
	s.size += e.size()
	if !e.expires.IsZero() {
		heap.Push(&s.expiring, e)
	}
}

func (s *Store) remove(e *entry) {
	delete(s.entries, e.key)
	s.size -= e.size()
	if !e.expires.IsZero() {
		heap.Remove(&s.expiring, e.index)
	}
}

// byExpiry is a heap with the first entry to expire on top.
type byExpiry []*entry

func (h byExpiry) Len() int           { return len(h) }
func (h byExpiry) Less(i, j int) bool { return h[i].expires.Before(h[j].expires) }

func (h byExpiry) Swap(i, j int) {
	h[i], h[j] = h[j], h[i]
	h[i].index, h[j].index = i, j
}

func (h *byExpiry) Push(e any) {
	e.(*entry).index = len(*h)
	*h = append(*h, e.(*entry))
}

func (h *byExpiry) Pop() any {
	last := len(*h) - 1
	e := (*h)[last]
	*h = slices.Delete(*h, last, last+1)
	return e
}
