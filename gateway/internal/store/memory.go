package store

import (
	"bytes"
	"hash/maphash"
	"maps"
	"slices"
)

// recordBytes is about what a small record takes in the file.
const recordBytes = 256

// table is what memory holds of one table. One that has a source keeps only hashes, once it is on disk.
type table struct {
	values map[string][]byte // nil if there are hashes
	hashes map[string]digest
	source func(name string) []byte
}

// digest stands for a value that memory does not hold.
type digest struct {
	hash uint64
	size int
}

var seed = maphash.MakeSeed()

func digestOf(value []byte) digest { return digest{maphash.Bytes(seed, value), len(value)} }

// table returns the one of that name. The lock must be held.
func (s *Store) table(name string) *table {
	if s.tables[name] == nil {
		s.tables[name] = &table{values: map[string][]byte{}}
	}
	return s.tables[name]
}

// set returns about how many bytes the record that it replaced has in the file. A nil value deletes.
func (t *table) set(name string, value []byte) (changed bool, replaced int) {
	if t.values != nil {
		old, had := t.values[name]
		if t.values[name] = value; value == nil {
			delete(t.values, name)
		}
		if had {
			replaced = max(len(name)+len(old), recordBytes)
		}
		return !bytes.Equal(old, value), replaced
	}
	old, had := t.hashes[name]
	if had {
		replaced = max(len(name)+old.size, recordBytes)
	}
	if value == nil {
		delete(t.hashes, name)
		return had, replaced
	}
	next := digestOf(value)
	t.hashes[name] = next
	return next != old, replaced
}

// release gives up the values that have a source. The lock must be held.
func (s *Store) release() {
	for _, t := range s.tables {
		if t.source != nil && t.values != nil {
			t.hashes = make(map[string]digest, len(t.values))
			for name, value := range t.values {
				t.hashes[name] = digestOf(value)
			}
			t.values = nil
		}
	}
}

func (s *Store) setSource(table string, source func(name string) []byte) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.table(table).source = source
	s.signal()
}

type entry struct {
	name  string
	value []byte
}

func (s *Store) entries(table string) []entry {
	s.mu.Lock()
	defer s.mu.Unlock()
	values := s.table(table).values
	all := make([]entry, 0, len(values))
	for name, value := range values {
		all = append(all, entry{name, value})
	}
	return all
}

// contents are a table as it is to be written anew.
type contents struct {
	table string
	names []string
	value func(name string) []byte
}

func (s *Store) contents() (all []contents) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for name, t := range s.tables {
		if values := maps.Clone(t.values); values != nil {
			all = append(all, contents{name, keys(values), func(name string) []byte { return values[name] }})
		} else {
			all = append(all, contents{name, keys(t.hashes), t.source})
		}
	}
	s.stale = 0
	return all
}

func keys[V any](m map[string]V) []string {
	return slices.AppendSeq(make([]string, 0, len(m)), maps.Keys(m))
}
