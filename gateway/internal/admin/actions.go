package admin

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

func (s *Server) onUser(do func(mc.UserID)) func(*call) error {
	return func(c *call) error {
		id := mc.UserID(c.PathValue("user"))
		// A bar outlives the user's entry in the directory, and may still be lifted.
		if !slices.Contains(s.board.SIP.Barred(), id) {
			if id = s.userNamed(string(id)); s.board.Site.Rules().Directory.User(id) == nil {
				return s.noUser(c)
			}
		}
		c.audit.User = id
		do(id)
		return nil
	}
}

func (s *Server) bar(barred bool) func(*call) error {
	return s.onUser(func(user mc.UserID) { s.board.SIP.SetBarred(user, barred) })
}

func (s *Server) setPeriod(c *call) error {
	var p api.Period
	if err := c.decode(&p); err != nil {
		return err
	}
	period := time.Duration(min(max(p.Seconds, 0), 1<<30)) * time.Second
	c.audit.Detail = period.String()
	s.request(c)
	return s.control.SetPeriod(period)
}

func (s *Server) addToken(c *call) error {
	var want api.Token
	if err := c.decode(&want); err != nil {
		return err
	}
	if want.Secret != "" {
		return refuse(http.StatusBadRequest, "leave the secret out: the gateway makes it")
	}
	c.audit.Detail = fmt.Sprintf("%s (%s)", want.Name, want.Role)
	s.request(c)
	made, err := s.tokens.Add(want.Name, want.Role)
	if err != nil {
		return err
	}
	return c.reply(made)
}

func (s *Server) revokeToken(c *call) error {
	c.audit.Detail = c.PathValue("token")
	err := s.tokens.Revoke(c.PathValue("token"))
	if errors.Is(err, apitoken.ErrUnknown) {
		return refuse(http.StatusNotFound, "there is no token %.64q", c.PathValue("token"))
	}
	return err
}
