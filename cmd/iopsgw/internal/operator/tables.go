package operator

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Plain makes other people's text safe for one line of a terminal.
func Plain(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) || r == '\ufffd' }) {
		return strconv.Quote(text)
	}
	return text
}

// table aligns rows. Every cell goes through Plain.
type table struct{ *tabwriter.Writer }

func newTable(out io.Writer, headings ...any) table {
	t := table{tabwriter.NewWriter(out, 0, 0, 2, ' ', 0)}
	if headings != nil {
		t.row(headings...)
	}
	return t
}

func (t table) row(cells ...any) {
	texts := make([]string, len(cells))
	for i, cell := range cells {
		texts[i] = cmp.Or(Plain(fmt.Sprint(cell)), "-")
	}
	fmt.Fprintln(t, strings.Join(texts, "\t"))
}

func say(out io.Writer, text string) error {
	_, err := fmt.Fprintln(out, text)
	return err
}

func join[S ~string](items []S, separator string) string {
	texts := make([]string, len(items))
	for i, item := range items {
		texts[i] = string(item)
	}
	return strings.Join(texts, separator)
}

func callName(c api.Call) string { return cmp.Or(string(c.Group), join(c.Parties, " and ")) }

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprint(n, " ", noun)
}

func clock(t time.Time) string { return t.Local().Format(time.TimeOnly) }

// Status is the body of the status route.
type Status struct {
	api.Status
	Plugins []plugins.Status `json:"plugins"`
}

// PrintStatus puts what needs attention first.
func PrintStatus(out io.Writer, s Status) error {
	t := newTable(out)
	t.emergencyRows(s.Status)
	for _, warning := range s.Warnings {
		t.row("WARNING", warning)
	}
	t.row("Site", fmt.Sprintf("%s, up %v, iopsgw %s", s.Realm, s.Time.Sub(s.StartedAt).Round(time.Second), s.Version))
	t.row("Listening", fmt.Sprintf("SIP %s, media %s", s.SIP, s.Media))
	if s.Radio != "" {
		t.row("Radio", s.Radio)
	}
	t.row("Users", fmt.Sprintf("%d of %d present, %d in priority state, %d barred", s.Users.Present, s.Users.Total, s.Users.Priority, s.Users.Barred))
	t.row("Discovery", fmt.Sprintf("every %d s, %s", s.PeriodSeconds, count(s.Subscriptions, "subscription")))
	t.row("Calls", s.CallCount)
	sent := s.Traffic.Sent
	t.row("Packets", fmt.Sprintf("%d in; copies out: %d routine, %d high, %d emergency, %d broadcast",
		s.Traffic.Received, sent[mc.Routine], sent[mc.High], sent[mc.Emergency], s.Traffic.Broadcast))
	if s.Traffic.Path != "" { // an older gateway does not say
		t.row("Packet path", because(s.Traffic.Path, s.Traffic.PathReason))
	}
	for _, reason := range slices.Sorted(maps.Keys(s.Traffic.Dropped)) {
		if n := s.Traffic.Dropped[reason]; n > 0 {
			t.row("Dropped", fmt.Sprint(n, " ", reason))
		}
	}
	for _, l := range s.Core.Links {
		t.row("Core link", because(fmt.Sprintf("%s to %s, %s, %d of %d granted", l.Interface, l.Peer, upOrDown(l.Up), l.Held, l.Wanted), l.Problem))
	}
	for _, b := range s.Core.Bearers {
		t.row("Bearer", fmt.Sprintf("%s, %s, %d listening: %s",
			cmp.Or(b.TMGI, "no TMGI yet"), because(upOrDown(b.Up), b.Reason), b.Listeners, cmp.Or(join(b.Groups, " "), "no groups")))
	}
	if s.Report != nil {
		if since := s.Report.IsolatedSince; !since.IsZero() {
			t.row("Isolated", fmt.Sprintf("since %s; the report goes out when a receiver answers", clock(since)))
		}
		for _, r := range s.Report.Receivers {
			t.row("Report to", receiverState(r))
		}
	}
	for _, p := range s.Plugins {
		t.row("Plugin", fmt.Sprintf("%s, %s, %.12s", p.Name, p.Health, p.Hash))
	}
	return t.Flush()
}

func receiverState(r api.Receiver) string {
	text := fmt.Sprintf("%s, %s, %d waiting", r.Name, upOrDown(r.Up), r.Waiting)
	if !r.Delivered.IsZero() {
		text += ", last told " + clock(r.Delivered)
	}
	return because(text, r.Reason)
}

func because(text, reason string) string {
	if reason == "" {
		return text
	}
	return text + ": " + reason
}

func upOrDown(up bool) string {
	if up {
		return "up"
	}
	return "down"
}

// PrintUsers writes a row for each user.
func PrintUsers(out io.Writer, page api.Users) error {
	if page.Total == 0 {
		return say(out, "Nobody matches.")
	}
	t := newTable(out, "USER", "AGENCY", "STATE", "CLASS", "ADDRESS", "SINCE", "GROUPS")
	for _, u := range page.Users {
		var address, since string
		var groups []mc.GroupID
		state := "absent"
		for _, p := range u.Presence {
			state, address, since, groups = "present", p.Address.Addr().String(), clock(p.Since), append(groups, p.Groups...)
		}
		if u.Presence == nil {
			groups = u.Groups
		}
		if u.Barred {
			state = "barred"
		} else if u.Presence == nil && u.RegisteredFrom != "" {
			state = "registered"
		}
		if u.Emergency {
			state += ", EMERGENCY"
		}
		t.row(u.ID, u.Agency, state, u.Class, address, since, join(groups, " "))
	}
	if more := page.Total - len(page.Users); more > 0 {
		fmt.Fprintf(t, "and %d more\n", more)
	}
	return t.Flush()
}

// PrintCalls writes a row for each call.
func PrintCalls(out io.Writer, calls []api.Call) error {
	if len(calls) == 0 {
		return say(out, "No calls.")
	}
	t := newTable(out, "CALL", "TYPE", "CLASS", "TALKING", "STARTED BY", "SINCE")
	for _, c := range calls {
		t.row(callName(c), c.Type, c.Class, c.Talker, c.Originator, clock(c.Since))
	}
	return t.Flush()
}

// PrintDecisions writes a row for each decision, the latest last, where a terminal leaves it in view.
func PrintDecisions(out io.Writer, decisions []api.Decision) error {
	if len(decisions) == 0 {
		return say(out, "No such decision is on record.")
	}
	t := newTable(out, "TIME", "USER", "ASKED", "TARGET", "VERDICT", "BY", "REASON")
	for _, d := range slices.Backward(decisions) {
		verdict := string(d.Answer.Verdict)
		if d.Dropped != nil {
			verdict += ", not to " + join(d.Dropped, " ")
		}
		if d.Live != nil {
			verdict += fmt.Sprintf(" (running: %s)", d.Live.Verdict)
		}
		t.row(clock(d.Time), d.User, d.Question, d.Target, verdict, cmp.Or(d.Plugin, "gateway"), d.Answer.Reason)
	}
	return t.Flush()
}

// PrintTokens writes a row for each token.
func PrintTokens(out io.Writer, tokens []api.Token) error {
	t := newTable(out, "TOKEN", "ROLE")
	for _, token := range tokens {
		t.row(token.Name, token.Role)
	}
	return t.Flush()
}
