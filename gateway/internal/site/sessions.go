package site

import (
	"cmp"
	"errors"
	"log/slog"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/sdk/mc"
)

// QoS is the part of core.QoS that Sessions uses.
type QoS interface {
	Set(mc.UserID, core.Flow) error
	Remove(mc.UserID)
}

// Sessions is an Observer that keeps a QoS session for each discovered user. Its class is the
// highest of the user's own, those of their groups' calls and those of their private calls. A raiser's is Emergency.
type Sessions struct {
	qos   QoS
	media netip.AddrPort
	log   *slog.Logger

	present map[mc.UserID]*presences
	raised  map[calls.Key]mc.Class // the calls above routine
}

// presences is a user in each service; nil where they are not discovered.
type presences [mc.MCData + 1]*discovery.Presence

// NewSessions returns the observer for a gateway whose packet path is at media.
func NewSessions(qos QoS, media netip.AddrPort, log *slog.Logger) *Sessions {
	return &Sessions{qos, media, throttle.Logger(log), map[mc.UserID]*presences{}, map[calls.Key]mc.Class{}}
}

// Presence implements Observer.
func (s *Sessions) Presence(_ time.Time, c discovery.Change) {
	p := cmp.Or(c.New, c.Old)
	user := cmp.Or(s.present[p.User.ID], new(presences))
	if user[p.Service] = c.New; *user == (presences{}) {
		delete(s.present, p.User.ID)
		s.qos.Remove(p.User.ID)
		return
	}
	s.present[p.User.ID] = user
	s.set(user)
}

// Call implements Observer.
func (s *Sessions) Call(_ time.Time, c calls.Change) {
	if c.Ended {
		c.Class = mc.Routine
	}
	if c.Class == s.raised[c.Key] {
		return
	}
	if s.raised[c.Key] = c.Class; c.Class == mc.Routine {
		delete(s.raised, c.Key)
	}
	for _, user := range s.present {
		if user.in(c.Key) {
			s.set(user)
		}
	}
}

func (user *presences) in(call calls.Key) bool {
	p := user[mc.MCPTT]
	return p != nil && (p.ID == call.A || p.ID == call.B || p.In(call.Group))
}

func atCore(p *discovery.Presence) netip.AddrPort {
	if p.Crosses() {
		return p.AtCore
	}
	return p.Addr
}

// set describes a user's traffic. A session has one address, so if the services differ in theirs, voice has it.
func (s *Sessions) set(user *presences) {
	first := cmp.Or(user[mc.MCPTT], user[mc.MCData])
	flow := core.Flow{UE: atCore(first).Addr(), Gateway: s.media}
	if !flow.UE.IsValid() { // it is behind more than one NAT
		s.qos.Remove(first.User.ID)
		return
	}
	for i, p := range user[mc.MCPTT:] {
		if p != nil && atCore(p).Addr() == flow.UE {
			flow.Class, flow.Ports[i] = max(flow.Class, p.Class), atCore(p).Port()
		}
		if p != nil && p.InEmergency {
			flow.Class = mc.Emergency
		}
	}
	// One port reads the same whichever services use it, so that a second discovery keeps the session.
	if flow.Ports[0] == 0 || flow.Ports[0] == flow.Ports[1] {
		flow.Ports = [2]uint16{flow.Ports[1]}
	}
	for call, class := range s.raised {
		if user.in(call) {
			flow.Class = max(flow.Class, class)
		}
	}
	if err := s.qos.Set(first.User.ID, flow); err != nil && !errors.Is(err, core.ErrClosed) {
		s.log.Warn("no QoS session is asked for", "user", first.User.ID, "reason", err)
	}
}
