package site

import (
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
)

// lapseBatch is how many matters are decided again before new calls get a turn.
const lapseBatch = 64

// A matter stands on a verdict of the priority hook. There are at most two for each identity, and one for each call.
type matter struct {
	kind matterKind
	user directory.Identity
	call calls.Key
}

type matterKind uint8

const (
	priorityState matterKind = iota
	floorRights
	callClass
)

// askAgain says when a matter's latest verdict lapses: never, if that is the zero time. The lock must be held.
func (s *Site) askAgain(m matter, at time.Time) {
	if s.lapses.Remove(m); !at.IsZero() {
		s.lapses.Set(m, at)
		s.decisions.By(at)
	}
}

// reviewLapsed decides again the matters whose verdicts have lapsed, if they still stand.
func (s *Site) reviewLapsed() {
	for range lapseBatch {
		var m matter
		var lapsed bool
		var p *discovery.Presence
		s.locked(func(now time.Time) {
			m, lapsed = s.lapses.Pop(now)
			p = s.present.Presence(m.user)
		})
		switch {
		case !lapsed:
			return
		case m.kind == callClass:
			if c, stands := s.Calls.Call(m.call); stands {
				s.reviewCall(c)
			}
		case m.kind == floorRights:
			s.decideFloor(m.user, true, true)
		case p != nil && p.SeeksPriority():
			s.decidePriority(p, true)
		}
	}
}
