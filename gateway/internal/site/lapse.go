package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
)

// lapseBatch is how many lapsed verdicts are asked for again before new calls get a turn.
const lapseBatch = 64

// lapseKey says what a verdict of the priority hook is about. There are at most two for each identity, and one for each call.
type lapseKey struct {
	kind lapseKind
	user directory.Identity
	call calls.Key
}

type lapseKind uint8

const (
	priorityState lapseKind = iota
	floorRights
	callClass
)

// askAgain says when the latest verdict for a key lapses: never, if that is the zero time. The lock must be held.
func (s *Site) askAgain(key lapseKey, at time.Time) {
	if s.lapses.Remove(key); !at.IsZero() {
		s.lapses.Set(key, at)
		s.decisions.By(at)
	}
}

// reviewLapsed asks again for each verdict that has lapsed, if its user or call still needs one.
func (s *Site) reviewLapsed() {
	for range lapseBatch {
		var key lapseKey
		var lapsed bool
		var p *discovery.Presence
		s.locked(func(now time.Time) {
			key, lapsed = s.lapses.Pop(now)
			p = s.present.Presence(key.user)
		})
		switch {
		case !lapsed:
			return
		case key.kind == callClass:
			if c, stands := s.Calls.Call(key.call); stands {
				s.reviewCall(c)
			}
		case key.kind == floorRights:
			s.decideFloor(key.user, true, true)
		case p != nil && p.SeeksPriority():
			s.decidePriority(p, true)
		}
	}
}
