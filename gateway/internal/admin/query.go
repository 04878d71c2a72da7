package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/sdk/mc"
)

const (
	defaultLimit = 100
	maxLimit     = 10_000 // of decisions or events
)

func (s *Server) users(c *call) error {
	q := board.UserQuery{
		Text: c.text("q"), Group: mc.GroupID(c.text("group")),
		State:  api.UserState(c.choice("state", string(api.Present), string(api.Absent), string(api.InPriority), string(api.Barred), string(api.InEmergency))),
		Offset: c.number("offset", 0, 0, directory.MaxUsers), Limit: c.number("limit", defaultLimit, 0, directory.MaxUsers),
	}
	if c.URL.Query().Has("agency") { // an empty one selects the users who have none
		q.Agency = new(mc.Agency(c.text("agency")))
	}
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(s.board.Users(q))
}

func (s *Server) user(c *call) error {
	u, known := s.board.User(s.userNamed(c.PathValue("user")))
	if !known {
		return s.noUser(c)
	}
	return c.reply(u)
}

// userNamed returns whom any of a user's names stands for. An unknown name is kept.
func (s *Server) userNamed(name string) mc.UserID {
	if u := s.board.Site.Rules().Directory.Find(s.board.Realm, name); u != nil {
		return u.ID
	}
	return mc.UserID(name)
}

// userInRecords reads the user parameter. Records outlive a user's entry, so a name that could be a former user's ID is taken as that.
func (s *Server) userInRecords(c *call) mc.UserID {
	if name := c.text("user"); !strings.ContainsAny(name, ":@") {
		return mc.UserID(name)
	}
	return s.userNamed(c.text("user"))
}

func (s *Server) noUser(c *call) error {
	var known []mc.UserID
	users := s.board.Site.Rules().Directory.Users
	for i := range users {
		known = append(known, users[i].ID)
	}
	id := mc.UserID(c.PathValue("user"))
	return refuse(http.StatusNotFound, "there is no user %.60q; %s", id, conf.Hint(id, known))
}

func (s *Server) decisions(c *call) error {
	q := board.DecisionQuery{
		User: s.userInRecords(c), Plugin: c.text("plugin"),
		Refused: c.flag("refused"), Shadow: c.flag("shadow"), Limit: c.number("limit", defaultLimit, 0, maxLimit),
	}
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(s.board.Decisions(q))
}

// selection reads the parameters that the journal and its export share.
func (s *Server) selection(c *call) (log *journal.Log, filter eventlog.Filter) {
	log = s.journal.Incident
	if c.flag("audit") {
		log = s.journal.Audit
	}
	filter = eventlog.Filter{User: s.userInRecords(c), Since: c.time("since"), Until: c.time("until")}
	for _, name := range c.URL.Query()["kind"] {
		kind := api.Kind(name)
		if filter.Kinds = append(filter.Kinds, kind); !slices.Contains(api.Kinds, kind) {
			c.invalid = cmp.Or(c.invalid, refuse(http.StatusBadRequest, "unknown kind %.40q; %s", kind, conf.Hint(kind, api.Kinds)))
		}
	}
	return log, filter
}

func (s *Server) latestEvents(c *call) error {
	log, filter := s.selection(c)
	limit := c.number("limit", defaultLimit, 0, maxLimit)
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(log.Latest(limit, filter.Match))
}
