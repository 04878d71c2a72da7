package site

import "time"

// Subscriptions returns how many subscriptions there are.
func (s *Site) Subscriptions() (n int) {
	s.locked(func(time.Time) { n = s.subscriptions.Len() })
	return n
}

// SetPeriod changes the discovery period, and tells everyone. Unlike SetRules it judges nobody again.
func (s *Site) SetPeriod(period time.Duration) {
	s.locked(func(time.Time) {
		s.present.SetPeriod(period)
		for p := range s.present.All() {
			s.tell[p.Identity] = struct{}{}
		}
	})
}
