package plugintool

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"example.com/iopsgw/plugins"
)

// A row sets what a case expects beside what came.
type row struct {
	what, expected, actual string
	differs                bool
}

type rows []row

func (r *rows) add(what, expected, actual string) {
	*r = append(*r, row{what, expected, actual, expected != actual})
}

func (r rows) differ() bool { return slices.ContainsFunc(r, func(r row) bool { return r.differs }) }

// lines adds a row for each line that differs.
func (r *rows) lines(what string, expected, actual []string) {
	const shown = 5
	at := func(lines []string, i int) string {
		if i < len(lines) {
			return strconv.Quote(lines[i])
		}
		return "nothing"
	}
	for i, n := 0, 0; i < max(len(expected), len(actual)) && n < shown; i++ {
		if want, got := at(expected, i), at(actual, i); want != got {
			r.add(fmt.Sprintf("%s %d", what, i+1), want, got)
			n++
		}
	}
}

func (s *step) compare(o *plugins.Outcome, logs []string) (r rows) {
	e := &s.Expect
	r.add("verdict", e.Verdict.String(), o.Verdict.String())
	if e.Reason != nil {
		r.add("reason", strconv.Quote(*e.Reason), strconv.Quote(o.Reason))
	} else if o.Reason != "" {
		r = append(r, row{what: "reason", actual: strconv.Quote(o.Reason)})
	}
	if e.Payloads != nil {
		r.lines("payload", payloadLines(e.Payloads), payloadLines(o.Payloads))
	}
	if e.Dropped != nil {
		r.add("dropped", fmt.Sprintf("%q", slices.Sorted(slices.Values(e.Dropped))), fmt.Sprintf("%q", droppedIDs(s.Request, o)))
	}
	if e.ContentType != nil {
		r.add("content_type", strconv.Quote(*e.ContentType), strconv.Quote(o.ContentType))
	}
	if e.Body != nil {
		r.lines("body line", slices.Collect(strings.Lines(string(*e.Body))), slices.Collect(strings.Lines(string(o.Body))))
	}
	for _, part := range e.BodyContains {
		if !strings.Contains(string(o.Body), part) {
			r.add("body", "to contain "+strconv.Quote(part), fmt.Sprintf("%.2000q", []byte(o.Body)))
		}
	}
	if e.Logs != nil {
		r.lines("log line", e.Logs, logs)
	}
	if e.AskAgain != nil {
		r.add("ask_again", moment(e.AskAgain.from(*timesOf(s.Request)[0])), moment(o.AskAgain))
	}
	if e.FloorPriority != nil {
		r.add("floor_priority", *e.FloorPriority, floorPriority(o))
	}
	if e.TalkLimit != nil {
		r.add("talk_limit", e.TalkLimit.String(), o.TalkLimit.String())
	}
	if e.Counts != nil {
		r.add("counts", strings.TrimPrefix(fmt.Sprint(e.Counts), "map"), strings.TrimPrefix(fmt.Sprint(o.Counts), "map"))
	}
	if e.MaxFuel != 0 && o.Fuel > e.MaxFuel {
		r.add("fuel", fmt.Sprint("at most ", e.MaxFuel), fmt.Sprint(o.Fuel))
	}
	return r
}

func moment(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.UTC().Format(time.RFC3339Nano)
}

func floorPriority(o *plugins.Outcome) string {
	if o.FloorPriority == nil {
		return "none"
	}
	return fmt.Sprint(*o.FloorPriority)
}

func payloadLines(payloads []plugins.Payload) (lines []string) {
	for _, p := range payloads {
		data, _ := p.Data.MarshalText() // never fails
		lines = append(lines, fmt.Sprintf("%s: %s", p.Type, data))
	}
	return lines
}
