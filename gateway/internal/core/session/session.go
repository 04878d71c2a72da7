// Package session is the life of one user's QoS session, over Rx or N5 alike.
package session

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/sdk/mc"
)

// Flow is the traffic between one handset and the gateway.
type Flow struct {
	UE netip.Addr
	// Ports are the handset's tunnel ports, one for each discovered service; zero is
	// unused. With none the handset is routed, and all its UDP is covered.
	Ports [2]uint16
	// Gateway is the media address. If it is a wildcard, only its port is matched.
	Gateway netip.AddrPort
	Class   mc.Class
}

// Filters returns a downlink and an uplink IPFilterRule (TS 29.214 5.3.8) for each port.
func (f Flow) Filters() [][2]string {
	pair := func(far, near string) [2]string {
		return [2]string{"permit out 17 from " + far + " to " + near, "permit in 17 from " + near + " to " + far}
	}
	gateway := "any"
	if ip := f.Gateway.Addr().Unmap().WithZone(""); ip.BitLen() == f.UE.BitLen() && !ip.IsUnspecified() {
		gateway = ip.String()
	}
	var filters [][2]string
	for _, port := range slices.Compact(f.Ports[:]) {
		if port != 0 {
			filters = append(filters, pair(fmt.Sprint(gateway, " ", f.Gateway.Port()), fmt.Sprint(f.UE, " ", port)))
		}
	}
	if filters == nil {
		return [][2]string{pair("any", f.UE.String())}
	}
	return filters
}

// Profile is the quality that every session asks of a core.
type Profile struct {
	Bitrate  uint32 `koanf:"bitrate" default:"128000"` // each way, in bit/s
	MCPTTID  string `koanf:"mcptt_identifier" default:"mcpttp"`
	Priority struct {
		Routine   uint8 `koanf:"routine" default:"0"`
		High      uint8 `koanf:"high" default:"8"`
		Emergency uint8 `koanf:"emergency" default:"15"`
	} `koanf:"priority"` // 0 to 15 (top), as in RFC 8101
}

// Level returns the reservation priority of class.
func (p Profile) Level(class mc.Class) uint8 {
	levels := [...]uint8{mc.Routine: p.Priority.Routine, mc.High: p.Priority.High, mc.Emergency: p.Priority.Emergency}
	return levels[min(class, mc.Emergency)]
}

// Ref is what the core needs to find a session again. Its JSON is a stored format.
type Ref struct {
	Name  string   `json:"name"`            // the core's; empty if there is no session
	Host  string   `json:"host,omitzero"`   // Rx: the PCRF that holds it (RFC 6733 8.17)
	Class [][]byte `json:"class,omitempty"` // Rx: what that wants back in each request (8.20)
}

// Policy is a back end. Its reports name a session by the id given to Create.
type Policy interface {
	reconcile.Link
	// Create returns the new session. With an error, the Ref has a name
	// only if a session may exist under it; Create is then retried with the same id.
	Create(ctx context.Context, id string, flow Flow) (Ref, error)
	// Update changes the class, and returns the Ref to use from then on. It wraps
	// reconcile.ErrGone if the core does not know ref.
	Update(ctx context.Context, ref Ref, flow Flow) (Ref, error)
	// Delete succeeds if the core does not know ref.
	Delete(ctx context.Context, ref Ref) error
	// Reclaim is Delete for a session of an earlier run, whose name may be somebody else's by
	// now. It wraps errors.ErrUnsupported if the core gives no way to tell.
	Reclaim(ctx context.Context, id string, ref Ref) error
}

// Session implements reconcile.Resource.
type Session struct {
	policy  *Tracker
	names   reconcile.Names
	timeout time.Duration

	creation reconcile.Late[Ref]
	id       string
	ref      Ref
	flow     Flow // as last created or updated
	open     bool
}

// NewSession returns a session that holds nothing yet.
func (t *Tracker) NewSession(names reconcile.Names) reconcile.Resource[Flow, struct{}] {
	return &Session{policy: t, names: names, timeout: t.opts.Timeout}
}

// Apply implements reconcile.Resource.
func (s *Session) Apply(ctx context.Context, want Flow) (*reconcile.Held[struct{}], error) {
	reclassed := s.flow
	reclassed.Class = want.Class
	if reclassed != want { // a session is bound to its address
		if err := s.Release(ctx); err != nil {
			return nil, err
		}
	}
	held := &reconcile.Held[struct{}]{}
	if !s.open {
		if err := s.create(ctx, want); err != nil {
			return nil, fmt.Errorf("creating the session: %w", err)
		}
		if s.flow == want {
			return held, nil
		}
	}
	err := s.update(ctx, want)
	if errors.Is(err, reconcile.ErrGone) {
		s.Forget() // its name may soon be somebody else's
		return nil, err
	}
	return held, err
}

func (s *Session) create(ctx context.Context, want Flow) error {
	if s.id == "" {
		s.id = rand.Text() // hard to guess, since whoever knows it can report the session lost
		s.names.Claim(s.id)
	}
	if !s.creation.Pending() {
		policy, id := s.policy, s.id
		s.flow = want
		s.creation.Start(s.timeout, func(ctx context.Context) (Ref, error) {
			ref, err := policy.Create(ctx, id, want)
			if ref.Name != "" {
				policy.addRecord(id, ref)
			}
			return ref, err
		})
	}
	return s.collect(ctx)
}

func (s *Session) collect(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, s.timeout)
	defer cancel()
	ref, err := s.creation.Wait(ctx)
	if ref.Name != "" {
		s.ref = ref
	}
	s.open = err == nil
	return err
}

func (s *Session) update(ctx context.Context, want Flow) error {
	ctx, cancel := reconcile.WithTimeout(ctx, s.timeout)
	defer cancel()
	ref, err := s.policy.Update(ctx, s.ref, want)
	if err != nil {
		return fmt.Errorf("updating the session: %w", err)
	}
	s.ref, s.flow = ref, want
	s.policy.addRecord(s.id, ref)
	return nil
}

// Check implements reconcile.Resource.
func (s *Session) Check(ctx context.Context) error {
	if !s.open {
		return reconcile.ErrGone
	}
	return s.update(ctx, s.flow)
}

// Release implements reconcile.Resource.
func (s *Session) Release(ctx context.Context) error {
	if s.creation.Pending() {
		if err := s.collect(ctx); s.creation.Pending() {
			return err
		}
	}
	if s.ref.Name != "" {
		ctx, cancel := reconcile.WithTimeout(ctx, s.timeout)
		defer cancel()
		if err := s.policy.Delete(ctx, s.ref); err != nil {
			return fmt.Errorf("ending the session: %w", err)
		}
	}
	s.Forget()
	return nil
}

// Forget implements reconcile.Resource.
func (s *Session) Forget() {
	s.policy.removeRecord(s.id)
	*s = Session{policy: s.policy, names: s.names, timeout: s.timeout}
}
