package radio

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/gdamore/tcell/v2"
	"github.com/rivo/uniseg"

	"example.com/iopsgw/sdk/client"
)

// narrow is the width below which a call leaves no room for presence.
const narrow = 56

// Colour only repeats what the words say.
var (
	normal  = tcell.StyleDefault
	bold    = normal.Bold(true)
	inverse = normal.Reverse(true)
	red     = bold.Background(tcell.ColorMaroon).Foreground(tcell.ColorWhite)
	green   = normal.Background(tcell.ColorGreen).Foreground(tcell.ColorBlack)
	yellow  = normal.Background(tcell.ColorOlive).Foreground(tcell.ColorBlack)
	blue    = bold.Background(tcell.ColorNavy).Foreground(tcell.ColorWhite)

	severityStyles = [...]tcell.Style{minor: normal.Dim(true), plain: normal, major: bold, alarm: red}
)

var help = []string{
	"Space  talk: hold, or tap on/off",
	"!      EMERGENCY",
	"x x    cancel the emergency",
	"1-9    choose (or Up, Down)",
	"m r    message, reply",
	"a h    answer, hang up",
	"c      ring a user, join a group",
	"Esc    stop talking",
	"PgUp   older lines (PgDn: newer)",
	":      command, as :watch medic1",
	"q q    quit",
}

// line is a row of the screen.
type line struct {
	text  string
	style tcell.Style
}

// draw lays the screen out from the top. As it shrinks, the log goes first and the banner last.
func (t *terminal) draw(now time.Time) {
	width, height := t.screen.Size()
	var lines []line
	if height >= 4 {
		lines = append(lines, t.header(now, width))
	}
	lines = append(lines, t.emergencyRows(now, max(0, max(height/3, min(height-1, 2))-len(lines)), width)...)
	banner := t.banner(now)
	if height >= 16 { // a long reason goes on in the row below
		text := append(wrap(Printable(banner.text), max(width, 2)), "", "")
		lines = append(lines, line{"", banner.style}, line{centre(text[0], width), banner.style}, line{centre(text[1], width), banner.style})
	} else {
		lines = append(lines, line{centre(banner.text, width), banner.style})
	}

	if room := height - len(lines) - 1; t.helping {
		for _, text := range help {
			lines = append(lines, line{" " + text, normal})
		}
	} else if room > 0 {
		list := t.list(max(1, room/2), width)
		lines = append(lines, list...)
		if room -= len(list); room >= 3 {
			lines, room = append(lines, line{strings.Repeat("─", width), severityStyles[minor]}), room-1
		}
		lines = append(lines, t.history(room, width)...)
	}

	t.screen.Clear()
	t.screen.HideCursor()
	for y, l := range lines {
		t.put(y, width, l)
	}
	if height >= 3 || t.prompt != nil {
		t.put(height-1, width, t.footer(width, height))
	}
	t.screen.Show()
}

// put is the only way to the screen, so all text is made printable here.
func (t *terminal) put(y, width int, l line) {
	t.screen.PutStrStyled(0, y, pad(l.text, width), l.style)
}

func (t *terminal) header(now time.Time, width int) line {
	left, silent := " "+string(t.radio.cfg.ID), t.link.Get("state") == linkSilent
	for _, flag := range []struct {
		on   bool
		text string
	}{
		{t.online && !silent, "connected"}, {t.online && silent, "NO ANSWER"}, {!t.online, "NO SERVICE"}, {t.online && t.priority, "PRIORITY"},
		{t.online && len(t.bearers) > 0, "broadcast"}, {t.online && len(t.bearers) == 0, "unicast"},
		{!t.radio.mic.live() && t.radio.mic.recorded == nil, "no mic"},
		{t.radio.opts.Speaker == "" && !t.radio.opts.RTPOut.IsValid(), "no speaker"},
	} {
		if flag.on && uniseg.StringWidth(left+flag.text)+2 <= width {
			left += "  " + flag.text
		}
	}
	if clock := now.Format(" 15:04:05 "); uniseg.StringWidth(left+clock) <= width {
		left = pad(left, width-len(clock)) + clock
	}
	return line{left, inverse}
}

// banner says the one thing that matters most now.
func (t *terminal) banner(now time.Time) line {
	find := func(key func(*channel) Event, state string) *channel {
		var found *channel
		for i, c := range t.channels {
			if key(c).Get("state") == state && (found == nil || c.call.Is("emergency") || i == t.selected && !found.call.Is("emergency")) {
				found = c
			}
		}
		return found
	}
	floor := func(s client.FloorState) *channel { return find(func(c *channel) Event { return c.floor }, string(s)) }
	call := func(s client.CallState) *channel { return find(func(c *channel) Event { return c.call }, string(s)) }

	switch {
	case !t.online && t.refusal != "":
		return line{"NO SERVICE: " + t.refusal, red}
	case !t.online:
		return line{"NO SERVICE: looking for the site", red}
	case t.link.Get("reason") != "":
		return line{"NOT GETTING THROUGH: " + t.link.Get("reason"), red}
	}
	if c := floor(client.FloorGranted); c != nil && !c.cutOff.IsZero() {
		return line{fmt.Sprintf("TALK on %s: %.0f s LEFT", c.name, max(0, c.cutOff.Sub(now).Seconds())), yellow}
	} else if c != nil {
		return line{fmt.Sprintf("TALK NOW on %s (%.0f s)", c.name, now.Sub(c.floor.At).Seconds()), green}
	}
	if c := floor(client.FloorQueued); c != nil {
		return line{fmt.Sprintf("WAIT: number %s in the queue, %s", cmp.Or(c.floor.Get("position"), "?"), c.activity()), yellow}
	}
	if t.ptt.down {
		return line{"WAIT", yellow}
	}
	if c := call(client.Offered); c != nil {
		return line{c.name + " CALLING: a answers, h rejects", yellow}
	}
	if t.notice != "" && now.Sub(t.noticeAt) < noticeTime {
		return line{t.notice, yellow}
	}
	if c := floor(client.FloorTaken); c != nil && c.group {
		return line{c.activity() + " on " + c.name, blue}
	} else if c != nil {
		return line{c.name + " is talking to you", blue}
	}
	if c := call(client.Ringing); c != nil {
		return line{"Ringing " + c.name, yellow}
	}
	if t.untold {
		return line{"Waiting for the site to give your groups. ! still raises an emergency", bold}
	}
	if len(t.channels) == 0 {
		return line{"Add somebody with :watch NAME", bold}
	}
	if c := t.channels[t.selected]; c.textOnly {
		return line{"m writes to " + c.name, bold}
	}
	return line{"Space talks to " + t.channels[t.selected].name, bold}
}

// list returns the channels around the selected one.
func (t *terminal) list(room, width int) (lines []line) {
	nameWidth := 0
	for _, c := range t.channels {
		nameWidth = min(max(nameWidth, uniseg.StringWidth(Printable(c.name))), width/3)
	}
	first := max(0, min(t.selected-room/2, len(t.channels)-room))
	for i := first; i < min(first+room, len(t.channels)); i++ {
		c, mark, number, style := t.channels[i], " ", " ", normal
		if i < 9 {
			number = fmt.Sprint(i + 1)
		}
		if i == t.selected {
			mark, style = ">", inverse
		} else if i == first && first > 0 || i == first+room-1 && i < len(t.channels)-1 {
			mark = "+" // there are more
		}
		var notes []string
		if width >= narrow || c.call.Name == "" {
			notes = append(notes, pad(c.presence, len("99 here")))
		}
		if width >= narrow && t.inEmergency(c) { // it has a row of its own too
			notes = append(notes, "EMERGENCY")
		}
		notes = append(notes, c.activity())
		if c.call.Is("encrypted") {
			notes = append(notes, "encrypted")
		}
		lines = append(lines, line{mark + number + " " + pad(c.name, nameWidth) + "  " + strings.Join(notes, "  "), style})
	}
	return lines
}

// history returns the end of the log, wrapped. A wrapped line is indented, so that no message can pose as another entry.
func (t *terminal) history(room, width int) (lines []line) {
	const indent = len(" 15:04 ")
	for _, e := range slices.Backward(t.entries) {
		if len(lines) >= room+t.scrolled {
			break
		}
		prefix := e.at.Format(" 15:04 ")
		var wrapped []line
		for _, part := range wrap(Printable(e.String()), max(2, width-indent)) {
			wrapped, prefix = append(wrapped, line{prefix + part, severityStyles[e.severity]}), strings.Repeat(" ", indent)
		}
		lines = append(wrapped, lines...)
	}
	t.scrolled = max(0, min(t.scrolled, len(lines)-room))
	end := len(lines) - t.scrolled
	return lines[min(end, max(0, end-room)):end]
}

func (t *terminal) footer(width, height int) line {
	switch {
	case t.prompt != nil:
		text := []rune(Printable(t.prompt.label + string(t.prompt.text)))
		text = text[max(0, len(text)-width):]
		for len(text) > 0 && uniseg.StringWidth(string(text)) >= width {
			text = text[1:]
		}
		t.screen.ShowCursor(uniseg.StringWidth(string(text)), height-1)
		return line{string(text), bold}
	case t.asked == 'q':
		return line{" q again to quit", yellow}
	case t.asked == 'x':
		return line{" " + t.cancelQuestion(), yellow}
	case t.scrolled > 0:
		return line{" Older lines: Esc returns", yellow}
	case t.ptt.down:
		return line{" Let go, or tap Space, to stop", inverse}
	}
	const last = " ? help"
	text := ""
	for _, key := range []string{"Space talk", "! emergency", "m message", "r reply", "1-9 choose", "h hang up"} {
		if len(text+key+last)+2 > width {
			break
		}
		text += " " + key + " "
	}
	return line{text + last, inverse}
}

// cut splits text after as many cells as fit into width.
func cut(text string, width int) (head, rest string) {
	for rest = text; rest != ""; {
		_, after, cells, _ := uniseg.FirstGraphemeClusterInString(rest, -1)
		if width -= max(cells, 1); width < 0 {
			break
		}
		rest = after
	}
	return text[:len(text)-len(rest)], rest
}

// pad makes text printable, and exactly width cells wide.
func pad(text string, width int) string {
	text, _ = cut(Printable(text), width)
	return text + strings.Repeat(" ", max(0, width-uniseg.StringWidth(text)))
}

func centre(text string, width int) string {
	return strings.Repeat(" ", max(0, width-uniseg.StringWidth(text))/2) + text
}

func wrap(text string, width int) (lines []string) {
	for text != "" {
		head, rest := cut(text, width)
		if space := strings.LastIndexByte(head, ' '); rest != "" && rest[0] != ' ' && space > 0 {
			head, rest = head[:space], text[space:]
		} else if head == "" { // one character is wider than the screen
			head, rest = text, ""
		}
		lines, text = append(lines, head), strings.TrimLeft(rest, " ")
	}
	return lines
}
