package admin

import (
	"net/http"
	"strings"

	"example.com/iopsgw/gateway/internal/admin/console"
	"example.com/iopsgw/internal/api"
)

// A route is one call of the API. Its path ends with the parameters that it takes.
// One with an action needs the admin role, and is audited under that name.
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
		{"GET", "/plugins/{plugin}", "", s.onPlugin(s.pluginDetails)},
		{"GET", "/plugins/{plugin}/state?prefix&limit", "", s.onPlugin(s.listState)},
		{"GET", "/tokens", "", func(c *call) error { return c.reply(s.tokens.List()) }},
		{"GET", "/emergencies?limit", "", s.emergencies},
		{"GET", "/users?q&state&agency&group&offset&limit", "", s.users},
		{"GET", "/users/{user}", "", s.user},
		{"GET", "/visitors", "", func(c *call) error { return c.reply(s.control.Visitors()) }},
		{"GET", "/users/{user}/all-call", "", s.withRadio(s.lastAllCall)},
		{"GET", "/decisions?user&plugin&refused&shadow&limit", "", s.decisions},
		{"GET", "/journal?audit&user&kind&since&until&limit", "", s.latestEvents},
		{"GET", "/export?format&audit&user&kind&since&until", "", s.export},
		{"GET", "/events", "", s.events},
		{"GET", "/spare?after", "", s.spareState},

		{"POST", "/emergencies/{user}/acknowledge", "acknowledge", s.acknowledge},
		{"POST", "/emergencies/{user}/clear", "clear", s.clear},
		{"DELETE", "/users/{user}/registration", "remove", s.onUser(s.board.SIP.Unregister)},
		{"PUT", "/users/{user}/bar", "bar", s.bar(true)},
		{"DELETE", "/users/{user}/bar", "unbar", s.bar(false)},
		{"POST", "/visitors?preview&digest", "add-visitors", s.addVisitors},
		{"DELETE", "/visitors?user&agency", "remove-visitors", s.removeVisitors},
		{"PUT", "/period", "set-period", s.setPeriod},
		{"POST", "/reload", "reload", func(*call) error { return s.control.Reload() }},
		{"PUT", "/plugins/{plugin}/module?bundle", "install", s.upload(s.control.Install)},
		{"PUT", "/plugins/{plugin}/shadow?bundle", "shadow", s.upload(s.control.Shadow)},
		{"DELETE", "/plugins/{plugin}/shadow", "discard", s.onPlugin(s.discard)},
		{"POST", "/plugins/{plugin}/promote", "promote", s.swap(s.control.Promote)},
		{"POST", "/plugins/{plugin}/rollback?to", "rollback", s.rollback},
		{"PUT", "/plugins/{plugin}/data/{table}", "set-data", s.onPlugin(s.uploadTable)},
		{"DELETE", "/plugins/{plugin}/state?prefix", "clear-state", s.onPlugin(s.clearState)},
		{"POST", "/tokens", "add-token", s.addToken},
		{"DELETE", "/tokens/{token}", "revoke-token", s.revokeToken},
		{"POST", "/capture?seconds&packets&from", "capture", s.capture},
		{"POST", "/invitations", "invite", s.withRadio(s.invite)},
		{"POST", "/users/{user}/all-call", "all-call", s.withRadio(s.allCall)},
	}
}

func (s *Server) addRoutes() {
	for _, r := range s.routes() {
		path, query, _ := strings.Cut(r.path, "?")
		parameters := strings.FieldsFunc(query, func(r rune) bool { return r == '&' })
		s.mux.Handle(r.method+" "+api.Root+path, s.guard(r.action, func(c *call) (err error) {
			c.audit.Action = r.action
			if err = c.checkParameters(parameters); err == nil {
				s.begin(c)
				err = r.serve(c)
			}
			s.record(c, err)
			return err
		}))
	}
	s.mux.Handle("GET /metrics", s.guard("", s.metrics()))
	s.mux.Handle("GET /{$}", console.Handler)
	s.mux.Handle("GET /console/{file}", http.StripPrefix("/console", console.Handler))
	if s.radio != nil {
		s.mux.Handle("/radio/", s.radio.Handler())
	}
}
