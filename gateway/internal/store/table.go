package store

import (
	"encoding/json"
	"iter"
	"sync"
)

// Table is the records of one kind. V is stored as JSON, so its field names are a stored format:
// add fields freely, and change none without a new version and a migration.
type Table[K ~string, V any] struct {
	store *Store
	name  string
}

// NewTable returns the table of that name. The store may be nil.
func NewTable[K ~string, V any](s *Store, name string) Table[K, V] { return Table[K, V]{s, name} }

// Put stores a record without waiting. If it is what is stored already, nothing is written.
func (t Table[K, V]) Put(name K, record V) {
	if t.store == nil {
		return
	}
	value, err := json.Marshal(record)
	if err != nil {
		t.store.log.Error("a record cannot be stored", "table", t.name, "reason", err)
		return
	}
	t.store.set(t.name, string(name), value)
}

// Delete removes a record without waiting.
func (t Table[K, V]) Delete(name K) {
	if t.store != nil {
		t.store.set(t.name, string(name), nil)
	}
}

// decodeBatch is how many records All decodes ahead of its loop. It does so on another goroutine, since a restart waits for both.
const decodeBatch = 256

type decoded[K, V any] struct {
	name   K
	record V
}

// All yields the records, in no order. The loop may change the table. Call it before SetSource.
func (t Table[K, V]) All() iter.Seq2[K, V] {
	return func(yield func(K, V) bool) {
		if t.store == nil {
			return
		}
		var decoding sync.WaitGroup
		defer decoding.Wait()
		var current, next []decoded[K, V]
		for entries := t.store.entries(t.name); len(entries)+len(current) > 0; current, next = next, current {
			batch := entries[:min(len(entries), decodeBatch)]
			decoding.Go(func() { next = t.decode(batch, next[:0]) })
			for _, d := range current {
				if !yield(d.name, d.record) {
					return
				}
			}
			entries = entries[len(batch):]
			decoding.Wait()
		}
	}
}

func (t Table[K, V]) decode(entries []entry, into []decoded[K, V]) []decoded[K, V] {
	for _, e := range entries {
		into = append(into, decoded[K, V]{name: K(e.name)})
		if err := json.Unmarshal(e.value, &into[len(into)-1].record); err != nil {
			t.store.log.Error("a stored record cannot be read", "table", t.name, "reason", err)
			into = into[:len(into)-1]
		}
	}
	return into
}

// SetSource says that the owner can give any of the records again, so that the store need not hold a copy of a large
// table. It asks, with no lock of its own held, whenever it writes the file anew. Source reports false for a record that is gone.
func (t Table[K, V]) SetSource(source func(K) (V, bool)) {
	if t.store == nil {
		return
	}
	t.store.setSource(t.name, func(name string) (value []byte) {
		if record, ok := source(K(name)); ok {
			value, _ = json.Marshal(record) // Put has told of any error
		}
		return value
	})
}
