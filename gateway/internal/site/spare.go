package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/sdk/mc"
)

// MergeEmergencies takes in the records of the site's other machine.
func (s *Site) MergeEmergencies(theirs []*emergency.Record) {
	s.locked(func(now time.Time) { s.Emergencies.Merge(now, theirs) })
}

// AnyPresence returns a user's presence in one of the services, or nil, and the discovery period.
func (s *Site) AnyPresence(user mc.UserID) (p *discovery.Presence, period time.Duration) {
	s.locked(func(time.Time) {
		rules := s.present.Rules()
		u := rules.Directory.User(user)
		if period = rules.Period; u == nil {
			return
		}
		for _, id := range u.Identities() {
			if p = s.present.Presence(id); p != nil {
				return
			}
		}
	})
	return p, period
}
