package radio

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxChannels = 256
	maxEntries  = 500
	noticeTime  = 5 * time.Second
)

// model is what the screen shows: the events so far, summed up.
type model struct {
	self     []string   // the user's own names
	service  mc.Service // in which the user counts as online: MCPTT, if they have it
	online   bool
	priority bool
	refusal  string          // why the site will not have the user, while they are not online
	link     Event           // the latest
	bearers  map[string]bool // the TMGIs that are heard
	channels []*channel
	former   []*channel // groups that the user has left, which are not shown
	untold   bool       // the site has yet to say who the user is
	entries  []entry

	emergencies []raised // the library bounds them

	notice   string
	noticeAt time.Time
}

// channel is a group or a user.
type channel struct {
	name            string
	group, textOnly bool
	presence        string
	call, floor     Event // the latest; a call's is zero once it has ended
	cutOff          time.Time
	lastOver        string // whose emergency was last seen to end here
}

// entry is a line of the log.
type entry struct {
	at       time.Time
	text     string
	severity severity
	id       string // of a message that the user sent
	status   client.MessageStatus
	by       []string // the recipients who said so
}

type severity uint8

const (
	minor severity = iota
	plain
	major
	alarm
)

func newModel(cfg client.Config, n names) *model {
	m := &model{bearers: map[string]bool{}}
	m.setProfile(cfg, n)
	return m
}

// channel finds a channel, or adds it as a user's. One that has no room, or is the user's own, is not shown.
func (m *model) channel(name string) *channel {
	for _, list := range [...][]*channel{m.channels, m.former} {
		if i := slices.IndexFunc(list, func(c *channel) bool { return c.name == name }); i >= 0 {
			return list[i]
		}
	}
	c := &channel{name: name}
	if name != "" && !slices.Contains(m.self, name) && len(m.channels) < maxChannels {
		m.channels = append(m.channels, c)
	}
	return c
}

func (m *model) log(e Event, w severity, format string, args ...any) {
	m.entries = append(m.entries[max(0, len(m.entries)+1-maxEntries):], entry{at: e.At, text: fmt.Sprintf(format, args...), severity: w})
}

// warn logs, and holds the text on the banner for a while.
func (m *model) warn(e Event, text string) {
	m.notice, m.noticeAt = text, e.At
	m.log(e, major, "%s", text)
}

// apply takes an event, and reports whether it calls for the bell.
func (m *model) apply(e Event) (bell bool) {
	c := m.channel(cmp.Or(e.Get("target"), e.Get("user")))
	switch e.Name {
	case "discovered", "lost", "reception", "link":
		return m.applyLink(e)
	case "emergency":
		return m.applyEmergency(e, c)
	case "presence":
		c.presence = map[string]string{"discovered": "here", "not-discovered": "away", "withheld": "hidden"}[e.Get("status")]
	case "group":
		if c.presence = e.Get("others") + " here"; e.Is("withheld") {
			c.presence = "hidden"
		}
	case "call-offered", "call-started", "call-changed":
		return m.applyCall(e, c)
	case "call-ended":
		m.log(e, plain, "%s: call ended, %s", c.name, e.Get("reason"))
		if c.call.Get("state") != string(client.Active) && e.Get("reason") != string(client.HungUp) {
			m.notice, m.noticeAt, bell = c.name+": "+e.Get("reason"), e.At, true
		}
		c.call, c.floor = Event{}, Event{}
	case "floor":
		c.floor, c.cutOff = e, time.Time{}
		if len(m.channels) < maxChannels/2 { // the rest is for those who call
			m.channel(e.Get("talker"))
		}
		if bell = e.Get("reason") != ""; bell {
			m.warn(e, "NOT SENDING: "+e.Get("reason"))
		}
	case "talk-warning":
		left, _ := time.ParseDuration(e.Get("left"))
		c.cutOff, bell = e.At.Add(left), true
	case "hang-warning":
		m.log(e, minor, "%s: the call ends in %s unless somebody talks", c.name, e.Get("left"))
	case "voice-ended":
		m.log(e, minor, "%s spoke on %s", cmp.Or(e.Get("from"), "Somebody"), c.name)
	case "message", "application", "unreadable":
		to := "you"
		if c.group {
			to = c.name
		}
		m.log(e, major, "%s to %s: %s", e.Get("from"), to, content(e))
		return true
	case "sending":
		m.log(e, plain, "You to %s: %s", c.name, content(e))
		m.entries[len(m.entries)-1].id = e.Get("id")
	case "report":
		return m.applyReport(e)
	case "site-reported":
		m.log(e, plain, "The primary system has been told of the site")
	case "site-nearby":
		m.warn(e, nearby(e))
		return true
	case "overflow":
		m.warn(e, "The radio fell behind, and missed some of what happened")
	case "warning", "error":
		m.warn(e, e.Get("reason"))
		return true
	}
	return bell
}

// applyLink takes news of the link to the site.
func (m *model) applyLink(e Event) (bell bool) {
	switch {
	case e.Name == "reception" && e.Is("listening"):
		m.bearers[e.Get("tmgi")] = true
		m.log(e, minor, "Hearing the broadcast %s", e.Get("tmgi"))
	case e.Name == "reception":
		delete(m.bearers, e.Get("tmgi"))
		m.log(e, minor, "Not hearing the broadcast %s, so its groups come by unicast: %s", e.Get("tmgi"), e.Get("reason"))
	case e.Name == "link":
		if m.link, bell = e, e.Get("state") != linkUp; bell {
			m.log(e, alarm, "NOT GETTING THROUGH: %s", e.Get("reason"))
		} else {
			m.log(e, major, "Getting through again")
		}
	case e.Get("service") != m.service.String():
	case e.Name == "lost":
		if m.online, m.refusal, bell = false, "", true; e.Get("authorised") == "false" {
			m.refusal = e.Get("reason")
		}
		m.log(e, alarm, "Lost the site: %s", e.Get("reason"))
	default:
		if !m.online {
			m.log(e, minor, "Connected to the site")
		}
		if m.online, m.priority = true, e.Is("priority"); e.Get("availability") != "" {
			m.warn(e, "The site does not let you hide: others can see your address")
		}
	}
	if refused := e.Get("refused"); refused != "" {
		m.warn(e, "The site does not let you use "+refused)
	}
	return bell
}

func nearby(e Event) string {
	text := "An isolated site is near"
	for _, key := range []string{"location", "groups", "users", "text"} {
		if value := e.Get(key); value != "" {
			text += fmt.Sprintf("; %s %.300s", key, value)
		}
	}
	return text
}

func (m *model) applyCall(e Event, c *channel) (bell bool) {
	before := c.call
	c.call = e
	where := ""
	if e.Get("location") != "" {
		where = " at " + e.Get("location")
	}
	switch {
	case e.Is("emergency") && e.Get("emergency_by") != before.Get("emergency_by") && m.recorded(e.Get("emergency_by"), c) < 0:
		m.log(e, alarm, "EMERGENCY %v%s", m.raisedBy(e.Get("emergency_by"), c, e), where)
		return true
	case before.Is("emergency") && !e.Is("emergency") && before.Get("emergency_by") != c.lastOver:
		m.log(e, major, "%s: the emergency is over", c.name)
	case e.Name == "call-offered":
		m.log(e, major, "%s is calling%s", c.name, where)
		return true
	case e.Name == "call-started":
		m.log(e, minor, "%s: call set up by %s%s", c.name, e.Get("by"), where)
	}
	return false
}

func (m *model) applyReport(e Event) (failed bool) {
	status := client.MessageStatus(e.Get("status"))
	if i := slices.IndexFunc(m.entries, func(n entry) bool { return n.id == e.Get("id") }); i >= 0 {
		sent := &m.entries[i]
		if sent.status != status && (status != client.Taken || sent.by == nil) { // a recipient's word may overtake the gateway's
			sent.status, sent.by = status, nil
		}
		if from := e.Get("from"); from != "" && status != client.Prevented && status != client.Taken && len(sent.by) < maxChannels {
			sent.by = append(sent.by, from)
		}
	}
	if failed = failure(e) != ""; failed {
		m.warn(e, fmt.Sprintf("Message to %s %s", e.Get("target"), failure(e)))
	}
	return failed
}

func (e entry) String() string {
	switch {
	case e.status == "":
		return e.text
	case len(e.by) == 0:
		return fmt.Sprintf("%s (%s)", e.text, e.status)
	case len(e.by) > 3:
		return fmt.Sprintf("%s (%s: %d users)", e.text, e.status, len(e.by))
	}
	return fmt.Sprintf("%s (%s: %s)", e.text, e.status, strings.Join(e.by, ", "))
}

func content(message Event) string {
	if message.Name == "unreadable" {
		return "[a protected message, which this radio has no key to read]"
	}
	text := message.Get("text")
	for _, key := range []string{"app", "location", "hex"} {
		if value := message.Get(key); value != "" {
			text += " [" + key + " " + value + "]"
		}
	}
	return text
}

// takesEmergency reports whether an emergency raised here can reach somebody.
func (c *channel) takesEmergency() bool {
	return !c.textOnly && (c.group || c.call.Name != "" || c.presence != "away")
}

// activity says in a word or two what goes on in the channel.
func (c *channel) activity() string {
	switch state := client.FloorState(c.floor.Get("state")); {
	case c.call.Name == "" && c.textOnly:
		return "messages"
	case c.call.Name == "":
		return ""
	case c.call.Get("state") == string(client.Offered):
		return "CALLING YOU"
	case c.call.Get("state") != string(client.Active):
		return c.call.Get("state")
	case state == client.FloorGranted:
		return "YOU are talking"
	case state == client.FloorTaken || state == client.FloorQueued:
		return cmp.Or(c.floor.Get("talker"), "somebody") + " is talking"
	}
	return "in call"
}

// Printable keeps others' text from moving the cursor, changing the terminal or reversing a line.
func Printable(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case unicode.IsSpace(r):
			return ' '
		case unicode.IsPrint(r) || r == '\u200c' || r == '\u200d': // the joiners spell words in some scripts
			return r
		}
		return unicode.ReplacementChar
	}, text)
}
