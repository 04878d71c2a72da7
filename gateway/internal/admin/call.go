package admin

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
)

const maxJSONSize = 4 << 10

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

// checkParameters refuses one that the call does not take: a misspelt filter would select everything.
func (c *call) checkParameters(known []string) error {
	given, err := url.ParseQuery(c.URL.RawQuery)
	if err != nil {
		return refuse(http.StatusBadRequest, "the query cannot be read: %v", err)
	}
	for _, name := range slices.Sorted(maps.Keys(given)) {
		if !slices.Contains(known, name) {
			return refuse(http.StatusBadRequest, "unknown parameter %.40q; %s", name, conf.Hint(name, known))
		}
	}
	return nil
}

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

func (c *call) decode(into any) error {
	decoder := json.NewDecoder(http.MaxBytesReader(c.w, c.Body, maxJSONSize))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(into); err != nil {
		return refuse(http.StatusBadRequest, "the body is not the JSON expected: %v", err)
	}
	return nil
}
