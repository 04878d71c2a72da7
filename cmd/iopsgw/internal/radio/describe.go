package radio

import (
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

var callFields = []string{"target", "state", "id", "by", "codec", "encrypted", "emergency", "emergency_by", "participants", "location"}

var messageFields = []string{"from", "target", "id", "conversation", "in_reply_to", "app", "location", "hex", "text"}

// eventFields is the vocabulary: a pattern outside it is a typing mistake, and could never match.
var eventFields = map[string][]string{
	"ready":         {"user", "address", "rtp_in"},
	"discovered":    {"service", "priority", "refused", "availability"},
	"profile":       {"joined", "left"},
	"lost":          {"service", "reason", "authorised"},
	"link":          {"state", "reason"},
	"emergency":     {"user", "target", "state", "cancelling", "age", "location", "by", "reason"},
	"reception":     {"tmgi", "listening", "reason"},
	"presence":      {"user", "service", "status"},
	"group":         {"target", "others", "withheld"},
	"calling":       {"target"},
	"call-offered":  callFields,
	"call-started":  callFields,
	"call-changed":  callFields,
	"call-ended":    append([]string{"reason"}, callFields...),
	"hang-warning":  {"target", "left"},
	"pressed":       {"target"},
	"released":      {"target", "packets"},
	"floor":         {"target", "state", "talker", "position", "reason"},
	"talk-warning":  {"target", "left"},
	"voice-started": {"target", "from", "codec"},
	"voice-ended":   {"target", "from", "packets", "lost", "first"},
	"sending":       messageFields,
	"message":       messageFields,
	"application":   messageFields,
	"unreadable":    {"from", "target", "id"},
	"report":        {"target", "status", "from", "id"},
	"conversation":  {"target", "conversation"},
	"site-reported": systemFields,
	"site-nearby":   append([]string{"type", "text", "omitted"}, systemFields...),
	"overflow":      {"voice", "others"},
	"warning":       {"reason"},
	"error":         {"reason"},
}

// names turns IDs into what people say, and back: sip:engine1@REALM is engine1.
type names struct {
	realm  string
	groups *knownGroups
}

func newNames(cfg client.Config) names {
	n := names{cfg.Realm, new(knownGroups)}
	n.groups.add(cfg.Groups)
	return n
}

// target takes a name for one of the user's groups if it can be, and else for a user.
func (n names) target(name string) client.Target {
	if name == "" {
		return client.Target{}
	}
	id := name
	if !strings.Contains(name, ":") {
		id = "sip:" + name + "@" + n.realm
	}
	if n.groups.service(mc.GroupID(id)) != 0 {
		return client.Group(mc.GroupID(id))
	}
	return client.User(mc.ServiceID(id))
}

func (n names) of(t client.Target) string {
	short := strings.TrimSuffix(strings.TrimPrefix(t.String(), "sip:"), "@"+n.realm)
	if n.target(short) == t {
		return short
	}
	return t.String()
}

func (n names) user(id mc.ServiceID) string { return n.of(client.User(id)) }

// describe puts the library's event into words. Voice is told by the burst, elsewhere.
func (n names) describe(event client.Event) (events []Event) {
	add := func(name string, pairs ...any) { events = append(events, newEvent(event.Time(), name, pairs...)) }
	switch e := event.(type) {
	case client.Discovered:
		pairs := []any{"service", e.Service.String(), "priority", e.Priority, "refused", n.list(slices.Sorted(maps.Keys(e.Refused)))}
		if e.AvailabilityRefused {
			pairs = append(pairs, "availability", "refused")
		}
		add("discovered", pairs...)
	case client.ProfileChanged:
		add("profile", "joined", n.list(e.Joined), "left", n.list(e.Left))
	case client.Lost:
		add("lost", "service", e.Service.String(), "reason", fmt.Sprint(e.Cause), "authorised", !errors.Is(e.Cause, client.ErrNotAuthorised))
	case client.LinkChanged:
		add("link", link(e.Problem)...)
	case client.EmergencyChanged:
		add("emergency", n.emergency(e)...)
	case client.Reception:
		reason := ""
		if e.Cause != nil {
			reason = e.Cause.Error()
		}
		add("reception", "tmgi", e.TMGI, "listening", e.Listening, "reason", reason)
	case client.Presence:
		add("presence", "user", n.user(e.User), "service", e.Service.String(), "status", string(e.Status))
	case client.GroupCount:
		add("group", "target", n.of(client.Group(e.Group)), "others", e.Others, "withheld", e.Withheld)
	case client.CallOffered:
		add("call-offered", n.call(e.Call)...)
	case client.CallStarted:
		add("call-started", n.call(e.Call)...)
	case client.CallChanged:
		add("call-changed", n.call(e.Call)...)
	case client.CallEnded:
		add("call-ended", append(n.call(e.Call), "reason", string(e.Reason))...)
	case client.FloorChanged:
		pairs := []any{"target", n.of(e.Target), "state", string(e.State), "talker", n.user(e.Talker), "reason", string(e.Cause)}
		if e.Position > 0 {
			pairs = append(pairs, "position", e.Position)
		}
		add("floor", pairs...)
	case client.TalkWarning:
		add("talk-warning", "target", n.of(e.Target), "left", e.Left.String())
	case client.HangWarning:
		add("hang-warning", "target", n.of(e.Target), "left", e.Left.String())
	case client.MessageReceived:
		events = append(events, n.message(e.At, "message", e.Message))
	case client.MessageUnreadable:
		add("unreadable", "from", n.user(e.From), "target", n.of(e.To), "id", e.ID.String())
	case client.MessageReport:
		add("report", "target", n.of(e.To), "status", string(e.Status), "from", n.user(e.From), "id", e.ID.String())
	case client.Conversations:
		for _, c := range e.Recent {
			add("conversation", "target", n.of(client.Group(c.Group)), "conversation", c.ID.String())
		}
	case client.Overflow:
		add("overflow", "voice", e.Voice, "others", e.Others)
	}
	return events
}

func (n names) call(c client.Call) []any {
	var participants []string
	for _, id := range c.Participants {
		participants = append(participants, n.user(id))
	}
	return []any{
		"target", n.of(c.Target), "state", string(c.State), "id", int(c.ID), "by", n.user(c.Originator), "codec", string(c.Codec),
		"encrypted", c.Encrypted, "emergency", c.Emergency, "emergency_by", n.user(c.EmergencyBy),
		"participants", strings.Join(participants, ","), "location", place(c.Location),
	}
}

func (n names) message(at time.Time, name string, m client.Message) Event {
	var location, inReplyTo string
	var binary []byte
	for _, p := range m.Payloads {
		if l := p.Location(); l != nil {
			location = place(l)
		} else if (client.Message{Payloads: []client.Payload{p}}).Text() == "" {
			binary = append(binary, p.Data...)
		}
	}
	if m.InReplyTo != (client.MessageID{}) {
		inReplyTo = m.InReplyTo.String()
	}
	return newEvent(at, name, "from", n.user(m.From), "target", n.of(m.To), "text", m.Text(), "location", location,
		"hex", hex.EncodeToString(binary), "app", m.Application,
		"id", m.ID.String(), "conversation", m.Conversation.String(), "in_reply_to", inReplyTo)
}

func place(l *client.Location) string {
	if l == nil {
		return ""
	}
	return fmt.Sprintf("%.5f,%.5f", l.Lat, l.Lon)
}

// NameOf returns what events call a handset's user in calls.
func NameOf(cfg client.Config) string { return newNames(cfg).user(cfg.MCPTTID) }
