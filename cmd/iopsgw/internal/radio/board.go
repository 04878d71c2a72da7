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

// board is what the screen shows: the events so far, summed up.
type board struct {
	self     []string   // the user's own names
	service  mc.Service // in which the user counts as online: MCPTT, if they have it
	online   bool
	priority bool
	bearers  map[string]bool // the TMGIs that are heard
	channels []*channel
	entries  []entry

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
}

// entry is a line of the log.
type entry struct {
	at     time.Time
	text   string
	weight weight
	id     string // of a message that the user sent
	fate   client.MessageStatus
	by     []string // the recipients who said so
}

type weight uint8

const (
	minor weight = iota
	plain
	major
	alarm
)

func newBoard(cfg client.Config, n names) *board {
	b := &board{self: []string{n.user(cfg.MCPTTID), n.user(cfg.MCDataID)}, service: mainService(cfg), bearers: map[string]bool{}}
	for _, g := range cfg.Groups {
		b.channels = append(b.channels, &channel{name: n.of(client.Group(g.ID)), group: true, textOnly: g.Service == mc.MCData})
	}
	return b
}

// channel finds a channel, or adds it as a user's. One that has no room, or is the user's own, is not shown.
func (b *board) channel(name string) *channel {
	if i := slices.IndexFunc(b.channels, func(c *channel) bool { return c.name == name }); i >= 0 {
		return b.channels[i]
	}
	c := &channel{name: name}
	if name != "" && !slices.Contains(b.self, name) && len(b.channels) < maxChannels {
		b.channels = append(b.channels, c)
	}
	return c
}

func (b *board) log(e Event, w weight, format string, args ...any) {
	b.entries = append(b.entries[max(0, len(b.entries)+1-maxEntries):], entry{at: e.At, text: fmt.Sprintf(format, args...), weight: w})
}

// warn logs, and holds the text on the banner for a while.
func (b *board) warn(e Event, text string) {
	b.notice, b.noticeAt = text, e.At
	b.log(e, major, "%s", text)
}

// apply takes an event, and reports whether it calls for the bell.
func (b *board) apply(e Event) (bell bool) {
	c := b.channel(cmp.Or(e.Get("target"), e.Get("user")))
	switch e.Name {
	case "discovered", "lost", "reception":
		return b.applyLink(e)
	case "presence":
		c.presence = map[string]string{"discovered": "here", "not-discovered": "away", "withheld": "hidden"}[e.Get("status")]
	case "group":
		if c.presence = e.Get("others") + " here"; e.Is("withheld") {
			c.presence = "hidden"
		}
	case "call-offered", "call-started", "call-changed":
		return b.applyCall(e, c)
	case "call-ended":
		b.log(e, plain, "%s: call ended, %s", c.name, e.Get("reason"))
		if c.call.Get("state") != string(client.Active) && e.Get("reason") != string(client.HungUp) {
			b.notice, b.noticeAt, bell = c.name+": "+e.Get("reason"), e.At, true
		}
		c.call, c.floor = Event{}, Event{}
	case "floor":
		c.floor, c.cutOff = e, time.Time{}
		if len(b.channels) < maxChannels/2 { // the rest is for those who call
			b.channel(e.Get("talker"))
		}
		if bell = e.Get("reason") != ""; bell {
			b.warn(e, "NOT SENDING: "+e.Get("reason"))
		}
	case "talk-warning":
		left, _ := time.ParseDuration(e.Get("left"))
		c.cutOff, bell = e.At.Add(left), true
	case "hang-warning":
		b.log(e, minor, "%s: the call ends in %s unless somebody talks", c.name, e.Get("left"))
	case "voice-ended":
		b.log(e, minor, "%s spoke on %s", cmp.Or(e.Get("from"), "Somebody"), c.name)
	case "message", "application":
		to := "you"
		if c.group {
			to = c.name
		}
		b.log(e, major, "%s to %s: %s", e.Get("from"), to, content(e))
		return true
	case "sending":
		b.log(e, plain, "You to %s: %s", c.name, content(e))
		b.entries[len(b.entries)-1].id = e.Get("id")
	case "report":
		return b.applyReport(e)
	case "site-reported":
		b.log(e, plain, "The primary system has been told of the site")
	case "site-nearby":
		b.warn(e, nearby(e))
		return true
	case "overflow":
		b.warn(e, "The radio fell behind, and missed some of what happened")
	case "error":
		b.warn(e, e.Get("reason"))
		return true
	}
	return bell
}

// applyLink takes news of the link to the site.
func (b *board) applyLink(e Event) (bell bool) {
	switch {
	case e.Name == "reception" && e.Is("listening"):
		b.bearers[e.Get("tmgi")] = true
		b.log(e, minor, "Hearing the broadcast %s", e.Get("tmgi"))
	case e.Name == "reception":
		delete(b.bearers, e.Get("tmgi"))
		b.log(e, minor, "Unicast in place of the broadcast %s: %s", e.Get("tmgi"), e.Get("reason"))
	case e.Get("service") != b.service.String():
	case e.Name == "lost":
		b.online, bell = false, true
		b.log(e, alarm, "Lost the site: %s", e.Get("reason"))
	default:
		if !b.online {
			b.log(e, minor, "Connected to the site")
		}
		if b.online, b.priority = true, e.Is("priority"); e.Get("availability") != "" {
			b.warn(e, "The site does not let you hide: others can see your address")
		}
	}
	if refused := e.Get("refused"); refused != "" {
		b.warn(e, "The site refuses you on "+refused)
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

func (b *board) applyCall(e Event, c *channel) (bell bool) {
	before := c.call
	c.call = e
	where := ""
	if e.Get("location") != "" {
		where = " at " + e.Get("location")
	}
	switch {
	case e.Is("emergency") && e.Get("emergency_by") != before.Get("emergency_by"):
		b.log(e, alarm, "EMERGENCY %s%s", c.emergency(), where)
		return true
	case before.Is("emergency") && !e.Is("emergency"):
		b.log(e, major, "%s: the emergency is over", c.name)
	case e.Name == "call-offered":
		b.log(e, major, "%s is calling%s", c.name, where)
		return true
	case e.Name == "call-started":
		b.log(e, minor, "%s: call set up by %s%s", c.name, e.Get("by"), where)
	}
	return false
}

func (b *board) applyReport(e Event) (failed bool) {
	status := client.MessageStatus(e.Get("status"))
	if i := slices.IndexFunc(b.entries, func(n entry) bool { return n.id == e.Get("id") }); i >= 0 {
		sent := &b.entries[i]
		if sent.fate != status {
			sent.fate, sent.by = status, nil
		}
		if from := e.Get("from"); from != "" && status != client.Prevented && len(sent.by) < maxChannels {
			sent.by = append(sent.by, from)
		}
	}
	if failed = !slices.Contains([]client.MessageStatus{client.Held, client.Sent, client.Delivered, client.Read}, status); failed {
		b.warn(e, fmt.Sprintf("Message to %s NOT delivered: %s", e.Get("target"), status))
	}
	return failed
}

func (e entry) String() string {
	switch {
	case e.fate == "":
		return e.text
	case len(e.by) == 0:
		return fmt.Sprintf("%s (%s)", e.text, e.fate)
	case len(e.by) > 3:
		return fmt.Sprintf("%s (%s: %d users)", e.text, e.fate, len(e.by))
	}
	return fmt.Sprintf("%s (%s: %s)", e.text, e.fate, strings.Join(e.by, ", "))
}

func content(message Event) string {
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

// emergency says who raised the channel's emergency, and where.
func (c *channel) emergency() string {
	if c.group {
		return c.call.Get("emergency_by") + " on " + c.name
	}
	return c.call.Get("emergency_by") + ", private call"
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
