package admin

import (
	"fmt"
	"net/http"
	"strings"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// Radio is the radio for browsers.
type Radio interface {
	Handler() http.Handler // of /radio/, which has tokens of its own
	Invite(api.Invite) (api.Invitations, error)
	AllCall(from mc.UserID, q api.AllCallRequest) error
	LastAllCall(from mc.UserID) (api.AllCall, bool)
}

func (s *Server) withRadio(serve func(*call) error) func(*call) error {
	return func(c *call) error {
		if s.radio == nil {
			return refuse(http.StatusConflict, `the browser radio is off: add radio: {listen: "ADDRESS:8443"} to the config, and restart`)
		}
		return serve(c)
	}
}

func (s *Server) invite(c *call) error {
	var q api.Invite
	if err := c.decode(&q); err != nil {
		return err
	}
	made, err := s.radio.Invite(q)
	if err != nil {
		return err
	}
	var users []string
	for _, i := range made.Invitations {
		users = append(users, string(i.User))
	}
	if len(users) == 1 {
		c.audit.User = made.Invitations[0].User
	}
	if q.Agency != nil {
		c.audit.Agency = *q.Agency
	}
	c.audit.Detail = fmt.Sprintf("%d minutes: %s", made.Minutes, strings.Join(users, " "))
	return c.reply(made)
}

func (s *Server) allCall(c *call) error {
	var q api.AllCallRequest
	if err := c.decode(&q); err != nil {
		return err
	}
	if c.audit.User, c.audit.Detail = mc.UserID(c.PathValue("user")), q.Text; q.Again {
		c.audit.Detail = "again"
	}
	return s.radio.AllCall(c.audit.User, q)
}

func (s *Server) lastAllCall(c *call) error {
	last, found := s.radio.LastAllCall(mc.UserID(c.PathValue("user")))
	if !found {
		return refuse(http.StatusNotFound, "%.60q has made no all-call", c.PathValue("user"))
	}
	return c.reply(last)
}
