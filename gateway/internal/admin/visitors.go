package admin

import (
	"cmp"
	"fmt"
	"net/http"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/api"
)

const maxCrewSize = 4 << 20

// VisitorControl is the part of Control for visiting crews.
type VisitorControl interface {
	Visitors() api.Visitors
	// ChangeVisitors adds the users of a roster, and removes those that match. Either may be nil.
	// It shows approve what would change, and makes the change only if that returns true.
	ChangeVisitors(add []byte, remove func(*directory.User) bool, approve func(api.VisitorsPlan) bool) error
}

func (s *Server) addVisitors(c *call) error {
	preview := c.flag("preview")
	if c.invalid != nil {
		return c.invalid
	} else if preview {
		c.audit.Action = "" // it changes nothing
	}
	crew, err := c.readBody("a crew's roster", maxCrewSize)
	if err != nil {
		return err
	}
	var refusal error
	err = s.control.ChangeVisitors(crew, nil, func(plan api.VisitorsPlan) bool {
		if seen := c.text("digest"); seen != "" && seen != plan.Digest {
			refusal = refuse(http.StatusConflict, "the visitors have changed since the preview; look at it again")
			return false
		}
		if c.answer = plan; !preview {
			s.requestPlan(c, plan)
		}
		return !preview
	})
	return cmp.Or(err, refusal)
}

func (s *Server) removeVisitors(c *call) error {
	query := c.URL.Query()
	if query.Has("user") == query.Has("agency") {
		return refuse(http.StatusBadRequest, "give a user or an agency")
	}
	found := false
	remove := func(u *directory.User) bool {
		matches := query.Has("user") && string(u.ID) == query.Get("user") || query.Has("agency") && string(u.Agency) == query.Get("agency")
		found = found || matches
		return matches
	}
	err := s.control.ChangeVisitors(nil, remove, func(plan api.VisitorsPlan) bool {
		// Whoever has been taken out of the file by hand matches nothing, but is removed all the same.
		if found = found || len(plan.Changes) > 0; found {
			c.answer = plan
			s.requestPlan(c, plan)
		}
		return found
	})
	if err == nil && !found {
		return refuse(http.StatusNotFound, "there is no such visitor; the site's own users are removed from its roster")
	}
	return err
}

// requestPlan puts a change in the audit log before it is made: every user, and what they are given.
// Neighbours who are given the same share it. A large crew takes several lines, since a line is bounded.
func (s *Server) requestPlan(c *call, plan api.VisitorsPlan) {
	const usersPerLine = 20
	if len(plan.Changes) == 1 {
		c.audit.User = plan.Changes[0].User
	}
	for rest := plan.Changes; len(rest) > 0; {
		what, names := describe(rest[0]), []string{}
		for ; len(rest) > 0 && len(names) < usersPerLine && describe(rest[0]) == what; rest = rest[1:] {
			names = append(names, string(rest[0].User))
		}
		c.audit.Detail = strings.Join(names, ", ") + " " + what
		s.request(c)
	}
	names := make([]string, len(plan.Changes))
	for i, change := range plan.Changes {
		names[i] = string(change.User)
	}
	c.audit.Detail = fmt.Sprintf("%d in all: %s", len(names), strings.Join(names, ", "))
}

// describe leaves out the service IDs that follow from the user's ID, and free text.
func describe(change api.UserChange) string {
	what := string(change.Effect)
	for _, k := range change.Keys {
		isDerived := strings.HasSuffix(k.Key, "_id") && strings.HasPrefix(k.New, "sip:"+string(change.User)+"@")
		if !isDerived && !strings.HasPrefix(k.Key, "attributes.") {
			what += fmt.Sprintf(" %s=%q", k.Key, k.New)
		}
	}
	return what
}
