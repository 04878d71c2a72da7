// Package session is the life of one user's QoS session, over Rx or N5 alike.
package session

import (
	"context"
	"errors"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/sdk/mc"
)

// overlap is how long a session is kept once its replacement is granted. A core answers
// before the radio network has set the new bearer up.
const overlap = time.Second

// Ref is what the core needs to find a session again. Its JSON is a stored format.
type Ref struct {
	Name  string   `json:"name"`            // the core's; empty if there is no session
	Host  string   `json:"host,omitzero"`   // Rx: the PCRF that holds it (RFC 6733 8.17)
	Class [][]byte `json:"class,omitempty"` // Rx: what that wants back in each request (8.20)
}

// Policy is a back end. Its reports name a session by the id given to Create.
type Policy interface {
	reconcile.Link
	reconcile.Relayer
	// Create returns the new session. With an error, the Ref has a name
	// only if a session may exist under it; Create is then retried with the same id.
	Create(ctx context.Context, id string, flow Flow) (Ref, error)
	// Tier returns the lowest class that a session of class can be updated to, and from.
	Tier(class mc.Class) mc.Class
	// Update changes the rate, or the class within its tier, and returns the Ref to use from
	// then on. It wraps reconcile.ErrGone if the core does not know ref.
	Update(ctx context.Context, ref Ref, flow Flow) (Ref, error)
	// Delete succeeds if the core does not know ref.
	Delete(ctx context.Context, ref Ref) error
	// Reclaim is Delete for a session of an earlier run, whose name may be somebody else's by
	// now. It wraps errors.ErrUnsupported if the core gives no way to tell.
	Reclaim(ctx context.Context, id string, ref Ref) error
}

// Session implements reconcile.Resource. It is mostly one session in the core. To reach
// another tier it makes a second one first, and ends the old one after the overlap.
type Session struct {
	tracker *Tracker
	names   reconcile.Names

	flow     Flow                           // as last wanted
	tiers    [mc.Emergency + 1]*coreSession // nil where the core holds nothing
	serving  *coreSession                   // the one that was granted last
	switched time.Time                      // when that became so
}

// NewSession returns a session that holds nothing yet.
func (t *Tracker) NewSession(names reconcile.Names) reconcile.Resource[Flow, struct{}] {
	return &Session{tracker: t, names: names}
}

// Apply implements reconcile.Resource.
func (s *Session) Apply(ctx context.Context, want Flow) (*reconcile.Held[struct{}], error) {
	if !s.flow.sameFilters(want) { // a session is bound to its address, and the old one carries nothing
		if err := s.Release(ctx); err != nil {
			return nil, err
		}
	}
	s.flow = want
	tier := s.tracker.Tier(min(want.Class, mc.Emergency))
	if s.tiers[tier] == nil {
		s.tiers[tier] = newCoreSession(s.tracker)
	}
	next := s.tiers[tier]
	s.claim(next) // reports of an old one no longer count: the new one may pre-empt it
	// An update that changes nothing confirms the session. Just after a switch, there is no need.
	if next != s.serving || next.flow != want || !s.hasSpare() {
		if err := next.apply(ctx, want); err != nil {
			return s.refused(tier, err)
		}
	}
	if next != s.serving {
		s.serving, s.switched = next, time.Now()
	}
	held := &reconcile.Held[struct{}]{}
	if wait := overlap - time.Since(s.switched); wait > 0 && s.hasSpare() {
		held.Renew = wait
		return held, nil
	}
	return held, s.endAllBut(ctx, s.serving)
}

// claim has the core's reports of c, and of no other, reach the table.
func (s *Session) claim(c *coreSession) {
	if !s.names.Taken(c.id) {
		s.names.Claim(c.id)
	}
}

// refused returns what is still held after a failure in tier.
func (s *Session) refused(tier mc.Class, err error) (*reconcile.Held[struct{}], error) {
	failed := s.tiers[tier]
	if errors.Is(err, reconcile.ErrGone) {
		s.drop(tier) // its name may soon be somebody else's
		return nil, err
	}
	if s.serving == nil && failed.open {
		s.serving = failed
	}
	if s.serving == nil {
		return nil, err
	}
	s.claim(s.serving)
	return &reconcile.Held[struct{}]{}, err
}

// hasSpare reports whether the core may hold a session besides the serving one.
func (s *Session) hasSpare() bool {
	for _, c := range s.tiers {
		if c != nil && c != s.serving {
			return true
		}
	}
	return false
}

func (s *Session) endAllBut(ctx context.Context, keep *coreSession) error {
	for tier, c := range s.tiers {
		if c == nil || c == keep {
			continue
		}
		if err := c.end(ctx); err != nil {
			return err
		}
		s.drop(mc.Class(tier))
	}
	return nil
}

func (s *Session) drop(tier mc.Class) {
	if c := s.tiers[tier]; c != nil {
		s.tracker.removeRecord(c.id)
		if s.tiers[tier] = nil; c == s.serving {
			s.serving = nil
		}
	}
}

// Check implements reconcile.Resource.
func (s *Session) Check(ctx context.Context) error {
	if s.serving == nil {
		return reconcile.ErrGone
	}
	return s.serving.update(ctx, s.serving.flow)
}

// Release implements reconcile.Resource.
func (s *Session) Release(ctx context.Context) error { return s.endAllBut(ctx, nil) }

// Forget implements reconcile.Resource.
func (s *Session) Forget() {
	for tier := range s.tiers {
		s.drop(mc.Class(tier))
	}
}
