package site

import "time"

// Subscriptions returns how many subscriptions there are.
func (s *Site) Subscriptions() (n int) {
	s.locked(func(time.Time) { n = s.subscriptions.Len() })
	return n
}
