package signalling

import (
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Presences is what signalling keeps of the discovered users, so that a refresh need not ask the site. It is a site.Observer.
type Presences struct {
	mu        sync.Mutex
	priority  map[mc.UserID]int // in how many services each user is in priority state
	responses map[directory.Identity]marshalled
}

// marshalled is the discovery response that each refresh gets, for as long as nothing changes.
type marshalled struct {
	presence *discovery.Presence
	period   time.Duration
	profiles *Profiles
	body     []byte
}

// NewPresences returns one that knows of nobody.
func NewPresences() *Presences {
	return &Presences{priority: map[mc.UserID]int{}, responses: map[directory.Identity]marshalled{}}
}

// Presence implements site.Observer.
func (s *Presences) Presence(_ time.Time, c discovery.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.New != nil && c.New.Priority() {
		count(s.priority, c.New.User.ID, +1)
	}
	if c.Old != nil && c.Old.Priority() {
		count(s.priority, c.Old.User.ID, -1)
	}
	if c.Old != nil {
		delete(s.responses, c.Old.Identity)
	}
}

// Call implements site.Observer.
func (*Presences) Call(time.Time, calls.Change) {}

func (s *Presences) inPriority(user mc.UserID) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.priority[user] > 0
}

// response returns the body that build gives, which is marshalled only after a change.
func (s *Presences) response(p *discovery.Presence, period time.Duration, profiles *Profiles, build func(*discovery.Presence, time.Duration) *body.DiscoveryResponse) []byte {
	s.mu.Lock()
	m := s.responses[p.Identity]
	s.mu.Unlock()
	if m.presence != p || m.period != period || m.profiles != profiles {
		m = marshalled{p, period, profiles, body.Marshal(build(p, period))}
		s.mu.Lock()
		defer s.mu.Unlock()
		s.responses[p.Identity] = m
	}
	return m.body
}
