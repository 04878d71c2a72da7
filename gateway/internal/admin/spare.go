package admin

import "net/http"

// spareState answers the site's other machine.
func (s *Server) spareState(c *call) error {
	if s.pair == nil {
		return refuse(http.StatusNotFound, "this gateway's config has no spare.machines")
	}
	return c.reply(s.pair.State(c.text("after")))
}
