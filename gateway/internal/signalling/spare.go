package signalling

import (
	"context"
	"net/netip"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Reminder lets another machine ask a handset to refresh its discovery (10.2.3 note 3). It grants nothing.
type Reminder struct {
	Source  netip.AddrPort `json:"source"`
	Contact string         `json:"contact"`
	Path    string         `json:"path,omitzero"`
	Body    string         `json:"body"`
}

// Reminder returns one for a user who is discovered and registered by UDP, or else nil. A connection ends with its machine.
func (c *Connectivity) Reminder(user mc.UserID) *Reminder {
	b, _ := c.server.registrar.binding(user)
	p, period := c.site.AnyPresence(user)
	if p == nil || b.source.Transport != sipnet.UDP {
		return nil
	}
	response := c.discovered(p, period)
	response.Service = p.Service
	return &Reminder{b.source.Addr, string(b.contact), b.path, string(body.Marshal(response))}
}

// Remind sends a reminder until it is answered or ctx ends. It does not wait.
func (s *Server) Remind(ctx context.Context, user mc.UserID, r *Reminder) {
	b := binding{source: sipnet.Peer{Transport: sipnet.UDP, Addr: r.Source}, contact: uri(r.Contact), path: r.Path}
	if b.contact.valid() {
		s.send(ctx, user, b, sipnet.Outgoing{ContentType: body.ContentType, Body: []byte(r.Body)}, func(error) {})
	}
}

// UnregisterAll ends every registration, and tells no handset.
func (s *Server) UnregisterAll() {
	g := s.registrar
	g.mu.Lock()
	defer g.mu.Unlock()
	for user := range g.bindings {
		g.end(user, discovery.Unregistered)
	}
}
