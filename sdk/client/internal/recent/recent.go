// Package recent is a map with a bound: when full, it forgets its oldest key.
package recent

// Map keeps the values of the keys that were added last.
type Map[K comparable, V any] struct {
	values map[K]V
	order  []K // a ring, once it has grown to limit
	oldest int
	limit  int
}

// New returns a map of at most limit keys.
func New[K comparable, V any](limit int) *Map[K, V] {
	return &Map[K, V]{values: map[K]V{}, limit: limit}
}

// Get returns the value of key.
func (m *Map[K, V]) Get(key K) (V, bool) {
	value, ok := m.values[key]
	return value, ok
}

// Put sets the value of key, and reports whether the key is new.
func (m *Map[K, V]) Put(key K, value V) bool {
	_, known := m.values[key]
	switch {
	case known:
	case len(m.order) < m.limit:
		m.order = append(m.order, key)
	default:
		delete(m.values, m.order[m.oldest])
		m.order[m.oldest] = key
		m.oldest = (m.oldest + 1) % m.limit
	}
	m.values[key] = value
	return !known
}
