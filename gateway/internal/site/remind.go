package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/discovery"
)

// Remind has users sent their discovery response again, if they are still discovered.
func (s *Site) Remind(users []*discovery.Presence) {
	s.locked(func(time.Time) {
		for _, p := range users {
			s.tell[p.Identity] = struct{}{}
		}
	})
}
