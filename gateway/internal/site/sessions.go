package site

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/sdk/mc"
)

// QoS is the part of core.QoS that Sessions uses.
type QoS interface {
	Set(mc.UserID, core.Flow) error
	Remove(mc.UserID)
}

// Sessions is an Observer that keeps a QoS session for each discovered user, or for each active one. Its class is
// the highest of the user's own, those of their groups' calls and those of their private calls. A raiser's is Emergency.
type Sessions struct {
	qos    QoS
	config core.QoSConfig
	media  netip.AddrPort
	log    *slog.Logger
	alarm  *due.Alarm

	mu        sync.Mutex
	present   map[mc.UserID]*sessionUser
	users     byParty[mc.UserID, *sessionUser]
	calls     byParty[calls.Key, callNeeds]
	lingering due.Queue[mc.UserID]
	hidden    map[mc.UserID]struct{} // behind a NAT that hides their address at the core
}

type sessionUser struct {
	in     presences
	active bool      // when last looked at
	held   bool      // active, or lingering
	rate   core.Rate // of the latest calls
}

// presences is a user in each service; nil where they are not discovered.
type presences [mc.MCData + 1]*discovery.Presence

// callNeeds is what a session depends on in a call.
type callNeeds struct {
	class mc.Class
	voice calls.Voice
}

// party is a group, or one end of a private call. Users and calls meet at it.
type party struct {
	group mc.GroupID
	user  mc.ServiceID
}

type byParty[K comparable, V any] map[party]map[K]V

func (b byParty[K, V]) put(p party, key K, value V) {
	if b[p] == nil {
		b[p] = map[K]V{}
	}
	b[p][key] = value
}

func (b byParty[K, V]) remove(p party, key K) {
	if delete(b[p], key); len(b[p]) == 0 {
		delete(b, p)
	}
}

func partiesOfCall(key calls.Key) []party {
	if key.Group != "" {
		return []party{{group: key.Group}}
	}
	return []party{{user: key.A}, {user: key.B}}
}

func (u *sessionUser) parties() []party {
	p := u.in[mc.MCPTT]
	if p == nil {
		return nil
	}
	parties := []party{{user: p.ID}}
	for _, g := range p.Groups {
		parties = append(parties, party{group: g.ID})
	}
	return parties
}

// NewSessions returns the observer for a gateway whose packet path is at media.
func NewSessions(qos QoS, config core.QoSConfig, media netip.AddrPort, log *slog.Logger) *Sessions {
	return &Sessions{
		qos: qos, config: config, media: media, log: throttle.Logger(log), alarm: due.NewAlarm(), present: map[mc.UserID]*sessionUser{},
		users: byParty[mc.UserID, *sessionUser]{}, calls: byParty[calls.Key, callNeeds]{}, hidden: map[mc.UserID]struct{}{},
	}
}

// Presence implements Observer.
func (s *Sessions) Presence(now time.Time, c discovery.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	p := cmp.Or(c.New, c.Old)
	id := p.User.ID
	u := cmp.Or(s.present[id], new(sessionUser))
	for _, party := range u.parties() {
		s.users.remove(party, id)
	}
	delete(s.hidden, id)
	if u.in[p.Service] = c.New; u.in == (presences{}) {
		s.end(id, u)
		delete(s.present, id)
		return
	}
	s.present[id] = u
	for _, party := range u.parties() {
		s.users.put(party, id, u)
	}
	s.set(now, id, u)
}

// Call implements Observer.
func (s *Sessions) Call(now time.Time, c calls.Change) {
	s.mu.Lock()
	defer s.mu.Unlock()
	needs := callNeeds{c.Class, c.Voice}
	matters := !c.Ended && (c.Class > mc.Routine || s.config.Hold == core.HoldActive)
	for _, party := range partiesOfCall(c.Key) {
		switch before, known := s.calls[party][c.Key]; {
		case matters && (!known || before != needs):
			s.calls.put(party, c.Key, needs)
		case !matters && known:
			s.calls.remove(party, c.Key)
		default: // such as a new talker
			continue
		}
		for id, u := range s.users[party] {
			s.set(now, id, u)
		}
	}
}

// set asks for what a user needs now.
func (s *Sessions) set(now time.Time, id mc.UserID, u *sessionUser) {
	flow := u.in.flow(s.media)
	if !flow.UE.IsValid() {
		if p := u.in.first(); p.Origin != p.Local.Addr() { // or else it runs on the gateway's machine, and needs no bearer
			s.hidden[id] = struct{}{}
		}
		s.end(id, u)
		return
	}
	var voices []calls.Voice
	for _, party := range u.parties() {
		for _, call := range s.calls[party] {
			flow.Class, voices = max(flow.Class, call.class), append(voices, call.voice)
		}
	}
	if s.config.Hold == core.HoldActive {
		if !s.hold(now, id, u, len(voices) > 0 || flow.Class > mc.Routine) {
			return
		}
		if len(voices) > 0 {
			u.rate = callRate(voices, flow.UE, u.in[mc.MCPTT].Addr.Port() != 0, s.config.Bitrate)
		}
		flow.Rate = u.rate
	}
	if err := s.qos.Set(id, flow); err != nil && !errors.Is(err, core.ErrClosed) {
		s.log.Warn("no QoS session is asked for", "user", id, "reason", err)
	}
}

// hold records whether a user is active, and reports whether they are to have a session.
func (s *Sessions) hold(now time.Time, id mc.UserID, u *sessionUser, active bool) bool {
	switch {
	case active:
		u.held = true
		s.lingering.Remove(id)
	case u.active && s.config.Linger == 0:
		s.end(id, u)
	case u.active:
		s.lingering.Set(id, now.Add(s.config.Linger))
		s.alarm.By(now.Add(s.config.Linger))
	}
	u.active = active
	return u.held
}

func (s *Sessions) end(id mc.UserID, u *sessionUser) {
	*u = sessionUser{in: u.in}
	s.lingering.Remove(id)
	s.qos.Remove(id)
}

// Run ends the sessions that have lingered long enough, until ctx ends.
func (s *Sessions) Run(ctx context.Context) { s.alarm.Run(ctx, s.advance) }

func (s *Sessions) advance(now time.Time) time.Time {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, ok := s.lingering.Pop(now); ok; id, ok = s.lingering.Pop(now) {
		s.end(id, s.present[id])
	}
	return s.lingering.Next()
}

// Warnings tells of the users for whom no session can be asked.
func (s *Sessions) Warnings() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.hidden) == 0 {
		return nil
	}
	who := string(slices.Min(slices.Collect(maps.Keys(s.hidden))))
	if len(s.hidden) > 1 {
		who += fmt.Sprintf(" and %d more", len(s.hidden)-1)
	}
	return []string{"no QoS can be asked for " + who + ": the handset is behind a NAT, and neither its own address nor the NAT's is in media.ue_networks"}
}
