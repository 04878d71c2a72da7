package operator

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/internal/api"
)

// emergencyRows has a row for each person, and one for each emergency call that is nobody's, as when a plugin has made it one.
func (t table) emergencyRows(s api.Status) {
	for _, a := range s.Alarms {
		parts := []string{fmt.Sprintf("%s, raised by %s %v ago", targets(a.Targets...), a.User, age(a)), acknowledgement(a.Acknowledged)}
		if a.LastHeard.IsZero() {
			parts = append(parts, "not heard since the gateway started")
		} else {
			parts = append(parts, fmt.Sprintf("last heard %v ago", max(s.Time.Sub(a.LastHeard), 0).Truncate(time.Second)))
		}
		if a.Standing != api.Present {
			parts = append(parts, string(a.Standing))
		}
		if a.Location != nil {
			parts = append(parts, "at "+position(a))
		}
		t.row("EMERGENCY", strings.Join(parts, "; "))
	}
	for _, c := range s.Calls {
		if c.Emergency && !slices.ContainsFunc(s.Alarms, func(a api.Alarm) bool { return raisedIn(a, c) }) {
			t.row("EMERGENCY", fmt.Sprintf("%s, raised by %s; call began %s", callName(c), cmp.Or(c.Changer, c.Originator), clock(c.Since)))
		}
	}
}

func raisedIn(a api.Alarm, c api.Call) bool {
	return slices.ContainsFunc(a.Targets, func(t api.Target) bool {
		return t.Group == c.Group && (t.Group != "" || slices.Contains(c.Parties, a.User) && slices.Contains(c.Parties, t.Peer))
	})
}

func targets(all ...api.Target) string {
	var names []string
	for _, t := range all {
		names = append(names, cmp.Or(string(t.Group), "private to "+string(t.Peer)))
	}
	return strings.Join(names, " and ")
}

func age(a api.Alarm) time.Duration { return time.Duration(a.AgeSeconds) * time.Second }

func acknowledgement(a *api.Act) string {
	if a == nil {
		return "NOT acknowledged"
	}
	return "acknowledged by " + a.By
}

func position(a api.Alarm) string {
	if a.Location == nil {
		return ""
	}
	return fmt.Sprintf("%.5f,%.5f (%s)", a.Location.Lat, a.Location.Lon, clock(a.LocatedAt))
}

// PrintEmergencies writes a row for each person who is in one, and then a row for each that is over.
func PrintEmergencies(out io.Writer, all api.Emergencies) error {
	t := newTable(out)
	if len(all.Alarms) == 0 {
		fmt.Fprintln(t, "Nobody is in an emergency.")
	} else {
		t.row("EMERGENCY", "AGENCY", "STATE", "AGE", "LAST HEARD", "ALARM", "WHERE", "LOCATION")
	}
	for _, a := range all.Alarms {
		heard := ""
		if !a.LastHeard.IsZero() {
			heard = clock(a.LastHeard)
		}
		t.row(a.User, a.Agency, a.Standing, age(a), heard, acknowledgement(a.Acknowledged), targets(a.Targets...), position(a))
	}
	if len(all.Cleared) > 0 {
		fmt.Fprintln(t)
		t.row("OVER", "WHERE", "RAISED", "CLEARED", "BY", "REASON")
	}
	for _, e := range all.Cleared {
		t.row(e.User, targets(e.Target), clock(e.Since), clock(e.Cleared.At), e.Cleared.By, e.Cleared.Reason)
	}
	return t.Flush()
}
