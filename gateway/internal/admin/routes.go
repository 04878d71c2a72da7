package admin

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/admin/console"
	"example.com/iopsgw/internal/api"
)

const contentSecurityPolicy = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'"

// A route is one call of the API. One with an action needs the admin role, and is audited under that name.
type route struct {
	method, path, action string
	serve                func(*call) error
}

func (s *Server) routes() []route {
	return []route{
		{"GET", "/session", "", func(c *call) error { return c.reply(c.token) }},
		{"GET", "/status", "", func(c *call) error { return c.reply(s.board.Status()) }},
		{"GET", "/census", "", func(c *call) error { return c.reply(s.board.Census()) }},
		{"GET", "/calls", "", func(c *call) error { return c.reply(s.board.Calls()) }},
		{"GET", "/plugins", "", func(c *call) error { return c.reply(s.board.Host.Status()) }},
		{"GET", "/tokens", "", func(c *call) error { return c.reply(s.tokens.List()) }},
		{"GET", "/users", "", s.users},
		{"GET", "/users/{user}", "", s.user},
		{"GET", "/decisions", "", s.decisions},
		{"GET", "/journal", "", s.latestEvents},
		{"GET", "/export", "", s.export},
		{"GET", "/events", "", s.events},

		{"DELETE", "/users/{user}/registration", "remove", s.onUser(s.board.SIP.Unregister)},
		{"PUT", "/users/{user}/bar", "bar", s.bar(true)},
		{"DELETE", "/users/{user}/bar", "unbar", s.bar(false)},
		{"PUT", "/period", "set-period", s.setPeriod},
		{"POST", "/reload", "reload", func(*call) error { return s.control.Reload() }},
		{"PUT", "/plugins/{plugin}/module", "install", s.upload(s.control.Install)},
		{"PUT", "/plugins/{plugin}/shadow", "shadow", s.upload(s.control.Shadow)},
		{"DELETE", "/plugins/{plugin}/shadow", "discard", s.discard},
		{"POST", "/plugins/{plugin}/promote", "promote", s.swap(s.control.Promote)},
		{"POST", "/plugins/{plugin}/rollback", "rollback", s.swap(s.control.Rollback)},
		{"POST", "/tokens", "add-token", s.addToken},
		{"DELETE", "/tokens/{token}", "revoke-token", s.revokeToken},
		{"POST", "/capture", "capture", s.capture},
	}
}

func (s *Server) handler() http.Handler {
	mux := http.NewServeMux()
	for _, r := range s.routes() {
		mux.Handle(r.method+" "+api.Root+r.path, s.guard(r))
	}
	mux.Handle("GET /metrics", s.guard(route{serve: s.metrics()}))
	mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ready") })
	mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		s.Probe()
		fmt.Fprintln(w, "healthy")
	})
	mux.Handle("GET /{$}", console.Handler)
	mux.Handle("GET /console/", http.StripPrefix("/console", console.Handler))

	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h := w.Header()
		h.Set("Content-Security-Policy", contentSecurityPolicy)
		h.Set("X-Content-Type-Options", "nosniff")
		h.Set("Cross-Origin-Resource-Policy", "same-origin")
		h.Set("Cross-Origin-Opener-Policy", "same-origin")
		h.Set("Referrer-Policy", "no-referrer")
		h.Set("Cache-Control", "no-store")
		mux.ServeHTTP(w, r)
	})
}

// call is a request with a valid token.
type call struct {
	*http.Request
	w       http.ResponseWriter
	token   api.Token
	audit   api.Event // of an action; its handler adds to it
	audited bool
	answer  any   // sent once the action is in the audit log
	started bool  // the handler has written the answer itself
	invalid error // the first fault among the parameters
}

func (c *call) reply(answer any) error {
	c.answer = answer
	return nil
}

func refuse(status int, format string, args ...any) error {
	return &api.Error{Status: status, Message: fmt.Sprintf(format, args...)}
}

var sameOrigin http.CrossOriginProtection

// guard checks a call's token, origin and role, and audits it.
func (s *Server) guard(r route) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		c := &call{Request: request, w: w}
		var known bool
		var err error
		switch c.token, known = s.tokenOf(request); {
		case !known:
			s.log.Warn("API token refused", "peer", request.RemoteAddr)
			w.Header().Set("WWW-Authenticate", `Bearer realm="iopsgw"`)
			c.finish(refuse(http.StatusUnauthorized, "the token is missing, wrong or revoked"))
			return
		case sameOrigin.Check(request) != nil:
			err = refuse(http.StatusForbidden, "a page from another origin may change nothing")
		case r.action != "" && c.token.Role != api.Admin:
			err = refuse(http.StatusForbidden, "the token %s is read-only", c.token.Name)
		}
		if r.action != "" && err != nil {
			// Not audited, or a read-only token could flood the audit log until its history was gone.
			s.log.Warn("API call forbidden", "token", c.token.Name, "action", r.action, "peer", request.RemoteAddr)
		}
		if err == nil {
			c.audit.Action = r.action
			err = r.serve(c)
			s.record(c, err)
		}
		c.finish(err)
	}
}

func (s *Server) tokenOf(r *http.Request) (api.Token, bool) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	t, known := s.tokens.Find(strings.TrimSpace(secret))
	return t, known && strings.EqualFold(scheme, "Bearer")
}

// record puts an action in the audit log, once. A disk that fails is shown as a warning: it must not keep a lost handset from being barred.
func (s *Server) record(c *call, err error) {
	if c.audit.Action == "" || c.audited {
		return
	}
	peer, _ := netip.ParseAddrPort(c.RemoteAddr)
	e := c.audit
	e.Time, e.Kind, e.Actor, e.Address = time.Now(), api.ActionDone, c.token.Name, peer.Addr().Unmap()
	if err != nil {
		e.Kind, e.Detail = api.ActionRefused, err.Error()
	}
	c.audited = true
	s.journal.Add(e)
	if err := s.journal.Audit.Flush(); err != nil {
		s.log.Error("the audit log cannot be written", "reason", err)
	}
}

// finish answers. An error with no status of its own is a change that could not be made.
func (c *call) finish(err error) {
	status := http.StatusOK
	switch refusal, ok := errors.AsType[*api.Error](err); {
	case c.started && err != nil:
		panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
	case c.started:
		return
	case ok:
		status, c.answer = refusal.Status, refusal
	case err != nil:
		status, c.answer = http.StatusUnprocessableEntity, api.Error{Message: err.Error()}
	case c.answer == nil:
		c.w.WriteHeader(http.StatusNoContent)
		return
	}
	c.w.Header().Set("Content-Type", "application/json")
	c.w.WriteHeader(status)
	_ = json.NewEncoder(c.w).Encode(c.answer) // the client has gone
}
