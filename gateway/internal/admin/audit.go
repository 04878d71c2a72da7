package admin

import (
	"cmp"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// An action has two lines in the audit log: its request, which is on disk before anything changes, and then its outcome.
// A disk that fails or hangs is shown as a warning. It must not keep a lost handset from being barred.

// describedByBody are the actions whose line would say too little without the call's body. Their handlers call request themselves.
var describedByBody = []string{"clear", "set-period", "install", "shadow", "add-token", "add-visitors", "remove-visitors"}

// begin is called before every handler.
func (s *Server) begin(c *call) {
	if c.audit.Action != "" && !slices.Contains(describedByBody, c.audit.Action) {
		s.request(c)
	}
}

// request records what the call asks for, as far as its path, its query and c.audit say.
func (s *Server) request(c *call) {
	e := c.event()
	e.User, e.Plugin = mc.UserID(c.PathValue("user")), c.PathValue("plugin")
	e.Detail = cmp.Or(e.Detail, c.PathValue("token"), c.PathValue("table"), c.URL.RawQuery)
	s.logAuditFailure(s.journal.Request(e))
}

// record records an action's outcome, once.
func (s *Server) record(c *call, err error) {
	if c.audit.Action == "" || c.audited {
		return
	}
	e := c.event()
	if e.Time, e.Kind = time.Now(), api.ActionDone; err != nil {
		e.Kind, e.Detail = api.ActionRefused, err.Error()
	}
	c.audited = true
	s.journal.Add(e)
	s.logAuditFailure(s.journal.Audit.Flush())
}

func (c *call) event() api.Event {
	peer, _ := netip.ParseAddrPort(c.RemoteAddr)
	e := c.audit
	e.Actor, e.Address = c.token.Name, peer.Addr().Unmap()
	return e
}

func (s *Server) logAuditFailure(err error) {
	if err != nil {
		s.log.Error("the audit log cannot be written", "reason", err)
	}
}
