package eventlog

import (
	"bufio"
	"cmp"
	"encoding/json"
	"io"
	"slices"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// Filter selects events. A zero field selects all.
type Filter struct {
	User         mc.UserID
	Kinds        []api.Kind
	Since, Until time.Time // Until is exclusive
}

// Match also selects each events-lost in the time, since what was lost may have matched.
func (f Filter) Match(e *api.Event) bool {
	chosen := (f.User == "" || e.User == f.User || slices.Contains(e.Parties, f.User)) && (f.Kinds == nil || slices.Contains(f.Kinds, e.Kind))
	return (chosen || e.Kind == api.EventsLost) && !e.Time.Before(f.Since) && (f.Until.IsZero() || e.Time.Before(f.Until))
}

// Format is that of an export, and the ending of its file's name.
type Format string

// The formats.
const (
	JSONLines Format = "jsonl"
	CSV       Format = "csv"
)

// Export writes the events that the filter selects.
func Export(to io.Writer, format Format, events Source, filter Filter) error {
	each := func(write func(api.Event) error) error {
		return events(func(e api.Event) error {
			if !filter.Match(&e) {
				return nil
			}
			return write(e)
		})
	}
	if format == CSV {
		rows := newSheet(to)
		return cmp.Or(each(rows.Write), rows.Close())
	}
	w := bufio.NewWriterSize(to, 32<<10)
	lines := json.NewEncoder(w)
	return cmp.Or(each(func(e api.Event) error { return lines.Encode(e) }), w.Flush())
}
