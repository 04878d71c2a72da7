package admin

import (
	"net/http"
	"slices"
	"strings"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

func (s *Server) emergencies(c *call) error {
	limit := c.number("limit", defaultLimit, 0, maxLimit)
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(s.board.Emergencies(limit))
}

func (s *Server) acknowledge(c *call) error {
	return s.onAlarm(c, func(user mc.UserID) bool { return s.board.Site.AcknowledgeEmergency(user, c.token.Name) })
}

func (s *Server) clear(c *call) error {
	var q api.Clearing
	if err := c.decode(&q); err != nil {
		return err
	}
	q.Reason = strings.TrimSpace(q.Reason)
	if err := q.Check(); err != nil {
		return refuse(http.StatusBadRequest, "%v", err)
	}
	c.audit.Detail = q.Reason
	s.request(c)
	return s.onAlarm(c, func(user mc.UserID) bool { return s.board.Site.ClearEmergency(user, c.token.Name, q.Reason) })
}

// onAlarm does not ask the directory, since an alarm outlives its user's entry there.
func (s *Server) onAlarm(c *call, do func(mc.UserID) (found bool)) error {
	user := s.userNamed(c.PathValue("user"))
	for _, id := range slices.Compact([]mc.UserID{mc.UserID(c.PathValue("user")), user}) {
		if do(id) {
			c.audit.User = id
			return nil
		}
	}
	var raisers []mc.UserID
	for _, a := range s.board.Emergencies(0).Alarms {
		raisers = append(raisers, a.User)
	}
	switch {
	case raisers == nil:
		return refuse(http.StatusNotFound, "%.60q is not in an emergency, and nor is anyone else", user)
	case s.board.Site.Rules().Directory.User(user) != nil: // no slip of the finger, so suggest nobody else's
		return refuse(http.StatusNotFound, "%.60q is not in an emergency", user)
	}
	return refuse(http.StatusNotFound, "%.60q is not in an emergency; %s", user, conf.Hint(user, raisers))
}
