package radio

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/rivo/uniseg"

	"example.com/iopsgw/sdk/client"
)

// raised is an emergency on the screen.
type raised struct {
	Event   // the latest of it, or none if only a call's packets name the user
	user    string
	channel *channel
	own     bool
}

func (r raised) state() client.EmergencyState { return client.EmergencyState(r.Get("state")) }

func (r raised) where() string {
	switch {
	case r.channel.name == "": // the site has yet to name the user's groups
		return ""
	case r.channel.group:
		return " in group " + r.channel.name // "on fire" would be misread
	case r.own:
		return " to " + r.channel.name
	}
	return ", private call"
}

func (r raised) String() string { return r.user + r.where() }

func (m *model) raisedBy(user string, c *channel, e Event) raised {
	return raised{e, user, c, slices.Contains(m.self, user)}
}

// recorded returns the place in m.emergencies of a user's emergency in a channel, or -1.
func (m *model) recorded(user string, c *channel) int {
	return slices.IndexFunc(m.emergencies, func(r raised) bool { return r.user == user && r.channel.name == c.name })
}

// applyEmergency keeps an emergency until it ends, and a refused one until the user has dismissed it.
func (m *model) applyEmergency(e Event, c *channel) (bell bool) {
	now, before := m.raisedBy(e.Get("user"), c, e), raised{}
	if i := m.recorded(now.user, c); i < 0 {
		m.emergencies = append(m.emergencies, now)
	} else {
		before, m.emergencies[i] = m.emergencies[i], now
	}
	switch state, isNew := now.state(), before.Name == "" || before.state() == client.EmergencyRefused; {
	case state == client.EmergencyEnded:
		m.dismiss(now)
		c.lastOver = now.user
		m.log(e, major, "%v: the emergency is over%s%s", now, prefixed(", ended by ", e.Get("by")), prefixed(": ", e.Get("reason")))
	case state == client.EmergencyRefused:
		c.lastOver = now.user
		m.log(e, alarm, "Your emergency%s is REFUSED: %s", now.where(), e.Get("reason"))
		return true
	case isNew && (c.call.Get("emergency_by") != now.user || e.Get("location") != c.call.Get("location")): // or else the call has said it all
		m.log(e, alarm, "EMERGENCY %v%s", now, prefixed(" at ", e.Get("location")))
		return true
	case before.Is("cancelling") && !e.Is("cancelling") && e.Get("reason") != "":
		m.warn(e, "NOT cancelled: "+e.Get("reason"))
		return true
	case state == before.state():
	case state == client.EmergencyAcknowledged:
		m.log(e, major, "%v: the emergency is acknowledged by %s", now, e.Get("by"))
		return now.own
	case state == client.EmergencyConfirmed && now.own:
		m.log(e, major, "The site has your emergency%s", now.where())
	case state == client.EmergencyConfirmed && before.state() == client.EmergencyAcknowledged:
		m.log(e, alarm, "EMERGENCY %v, pressed again", now)
		return true
	}
	return false
}

func (m *model) dismiss(r raised) {
	if i := m.recorded(r.user, r.channel); i >= 0 {
		m.emergencies = slices.Delete(m.emergencies, i, i+1)
	}
}

func prefixed(prefix, text string) string {
	if text == "" {
		return ""
	}
	return prefix + text
}

// raisers returns the user's own emergencies, and then the others. A gateway of the first release tells of them only through calls.
func (m *model) raisers() (own, others []raised) {
	all := slices.Clone(m.emergencies)
	for _, c := range m.channels {
		if user := c.call.Get("emergency_by"); c.call.Is("emergency") && m.recorded(user, c) < 0 {
			all = append(all, m.raisedBy(user, c, Event{}))
		}
	}
	for _, r := range all {
		if r.own {
			own = append(own, r)
		} else {
			others = append(others, r)
		}
	}
	return own, others
}

func (m *model) inEmergency(c *channel) bool {
	return c.call.Is("emergency") || slices.ContainsFunc(m.emergencies, func(r raised) bool { return r.channel == c && r.state() != client.EmergencyRefused })
}

// toCancel returns what the cancel key would act on: the user's own before others', and the chosen channel's before the rest.
func (m *model) toCancel(chosen *channel) []raised {
	candidates, others := m.raisers()
	if candidates == nil {
		candidates = others
	}
	if here := slices.DeleteFunc(slices.Clone(candidates), func(r raised) bool { return r.channel != chosen }); len(here) > 0 {
		candidates = here
	}
	if len(candidates) > 1 && candidates[0].own {
		return candidates[:1]
	}
	return candidates
}

// emergencyRows has a row for each emergency. Where there are too many for that, the others' rows hold only names.
func (m *model) emergencyRows(now time.Time, room, width int) (lines []line) {
	own, others := m.raisers()
	for _, r := range own[:min(len(own), max(room-min(len(others), 1), 1), room)] {
		lines = append(lines, ownRow(r))
	}
	if room -= len(lines); len(others) > room {
		lines = append(lines, nameRows(others, room, width)...)
	} else {
		for _, r := range others {
			lines = append(lines, otherRow(r, now))
		}
	}
	for i := range lines {
		lines[i].text = centre(lines[i].text, width)
	}
	return lines
}

// ownRow starts with the state, which a narrow screen must not cut off.
func ownRow(r raised) line {
	what, reason := "your EMERGENCY"+r.where(), prefixed(": ", r.Get("reason"))
	switch state := r.state(); {
	case r.Is("cancelling"):
		return line{"CANCELLING " + what, yellow}
	case state == client.EmergencyRefused:
		return line{"REFUSED: " + what + reason, yellow}
	case state == client.EmergencyAcknowledged:
		return line{"ACKNOWLEDGED by " + r.Get("by") + ": " + what, red}
	case state == client.EmergencyConfirmed:
		return line{"CONFIRMED by the site: " + what, red}
	case reason == "":
		reason = " has not reached the site yet"
	}
	return line{"PENDING: " + what + reason, yellow}
}

func otherRow(r raised, now time.Time) line {
	text := "EMERGENCY " + r.String()
	if seconds, err := strconv.Atoi(r.Get("age")); err == nil {
		seconds += int(max(now.Sub(r.At), 0) / time.Second)
		text += fmt.Sprintf(" (%d:%02d)", seconds/60, seconds%60)
	}
	if text += prefixed(" at ", r.Get("location")); r.Is("cancelling") {
		text += ", cancelling"
	} else if r.state() == client.EmergencyAcknowledged {
		text += ", acknowledged"
	}
	return line{text, red}
}

// nameRows fills rows with names, and counts those for whom there is no room.
func nameRows(all []raised, room, width int) (lines []line) {
	var names []string
	for _, r := range all {
		if name := Printable(r.user); !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for ; room > 0 && len(names) > 0; room-- {
		row := func(n int) string {
			text := "EMERGENCY " + strings.Join(names[:n], ", ")
			if room == 1 && n < len(names) {
				text += fmt.Sprintf(" +%d", len(names)-n)
			}
			return text
		}
		n := 1
		for n < len(names) && uniseg.StringWidth(row(n+1)) <= width {
			n++
		}
		lines, names = append(lines, line{row(n), red}), names[n:]
	}
	return lines
}
