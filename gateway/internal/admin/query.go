package admin

import (
	"cmp"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

const (
	defaultLimit = 100
	maxLimit     = 10_000 // of decisions or events
)

func (c *call) text(name string) string { return c.URL.Query().Get(name) }

func (c *call) fault(name, want string) {
	c.invalid = cmp.Or(c.invalid, refuse(http.StatusBadRequest, "%s is %.40q: use %s", name, c.text(name), want))
}

func (c *call) number(name string, preset, least, most int) int {
	if c.text(name) == "" {
		return preset
	}
	n, err := strconv.Atoi(c.text(name))
	if err != nil || n < least || n > most {
		c.fault(name, "a whole number from "+strconv.Itoa(least)+" to "+strconv.Itoa(most))
	}
	return n
}

// choice returns one of the choices, or "".
func (c *call) choice(name string, choices ...string) string {
	text := c.text(name)
	if text != "" && !slices.Contains(choices, text) {
		c.fault(name, strings.Join(choices, " or "))
	}
	return text
}

func (c *call) flag(name string) bool { return c.choice(name, "true", "false") == "true" }

func (c *call) time(name string) time.Time {
	t, err := time.Parse(time.RFC3339, c.text(name))
	if err != nil && c.text(name) != "" {
		c.fault(name, "a time such as 2026-01-01T10:00:00Z")
	}
	return t
}

func (s *Server) users(c *call) error {
	q := board.UserQuery{
		Text: c.text("q"), Group: mc.GroupID(c.text("group")),
		State:  api.UserState(c.choice("state", string(api.Present), string(api.Absent), string(api.InPriority), string(api.Barred))),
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
	u, known := s.board.User(mc.UserID(c.PathValue("user")))
	if !known {
		return noUser(c)
	}
	return c.reply(u)
}

func noUser(c *call) error {
	return refuse(http.StatusNotFound, "there is no user %.60q", c.PathValue("user"))
}

func (s *Server) decisions(c *call) error {
	q := board.DecisionQuery{
		User: mc.UserID(c.text("user")), Plugin: c.text("plugin"),
		Refused: c.flag("refused"), Shadow: c.flag("shadow"), Limit: c.number("limit", defaultLimit, 0, maxLimit),
	}
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(s.board.Decisions(q))
}

// selection reads the parameters that the journal and its export share.
func (s *Server) selection(c *call) (log *journal.Log, match func(*api.Event) bool) {
	log = s.journal.Incident
	if c.flag("audit") {
		log = s.journal.Audit
	}
	user, kinds, since, until := mc.UserID(c.text("user")), c.URL.Query()["kind"], c.time("since"), c.time("until")
	return log, func(e *api.Event) bool {
		chosen := (user == "" || e.User == user || slices.Contains(e.Parties, user)) && (kinds == nil || slices.Contains(kinds, string(e.Kind)))
		return (chosen || e.Kind == api.EventsLost) && !e.Time.Before(since) && (until.IsZero() || e.Time.Before(until))
	}
}

func (s *Server) latestEvents(c *call) error {
	log, match := s.selection(c)
	limit := c.number("limit", defaultLimit, 0, maxLimit)
	if c.invalid != nil {
		return c.invalid
	}
	return c.reply(log.Latest(limit, match))
}
