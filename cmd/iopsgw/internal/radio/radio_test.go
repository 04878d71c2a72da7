package radio

import (
	"context"
	"encoding/json"
	"io"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"github.com/gdamore/tcell/v2"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const hostile = "a\x1b[2J\x1b]0;x\a\r\nfloor state=granted\u009b\u202e\x7f\xff \"火事\""

func pattern(t *testing.T, text string) (p Pattern) {
	t.Helper()
	if err := p.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return p
}

func TestSplit(t *testing.T) {
	for line, want := range map[string][]string{
		"  send\tfire  don't use 6\" hose\r": {"send", "fire", "don't", "use", `6"`, "hose"},
		`send fire "two  spaces\n" x`:        {"send", "fire", "two  spaces\n", "x"},
		`message text~"a b" from=`:           {"message", "text~a b", "from="},
		`send fire "open`:                    nil,
	} {
		if got, err := split(line); !slices.Equal(got, want) || (err != nil) != (want == nil) {
			t.Errorf("%q: got %q, %v", line, got, err)
		}
	}
}

func TestBadCommandsNameTheCause(t *testing.T) {
	for line, want := range map[string]string{
		"cal fire":                    `did you mean "call"?`,
		"call":                        "use: call TARGET",
		"call fire --urgent":          "not defined: -urgent",
		"call fire ems":               "wrong arguments",
		"call medic1 --location 91,0": "not within 90 degrees",
		"send fire":                   "the message is empty",
		"send fire --hex xyz":         "invalid byte",
		"talk fire -1s":               "a tone lasts",
		"priority maybe":              "use: priority on|off",
	} {
		if err := new(Command).UnmarshalText([]byte(line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", line, err, want)
		}
	}
}

func FuzzCommand(f *testing.F) {
	f.Add(`send fire --location 1,2 --hex 00 "a\n" &`)
	f.Add(`floor state="granted" talker~`)
	f.Fuzz(func(t *testing.T, line string) {
		var c Command
		if err := c.UnmarshalText([]byte(line)); err == nil && c.run == nil {
			t.Error("a command was accepted, and does nothing")
		}
		var p Pattern
		if p.UnmarshalText([]byte(line)) == nil {
			_ = p.Check()
		}
	})
}

// Whatever a sender writes, its event is one printable line in both formats, and nothing is lost.
func FuzzEventStaysText(f *testing.F) {
	f.Add(hostile)
	f.Add(`x="y`)
	f.Fuzz(func(t *testing.T, text string) {
		e := newEvent(time.Unix(0, 0), "message", "text", text, "from", "engine1")
		object, err := e.MarshalJSON()
		if err != nil {
			t.Fatal(err)
		}
		if line := e.String() + string(object); !utf8.ValidString(line) || strings.ContainsFunc(line, func(r rune) bool { return r <= 0xffff && !strconv.IsPrint(r) }) {
			t.Errorf("not printable: %q", line)
		}
		if !pattern(t, e.String()).Matches(e) {
			t.Errorf("%v does not match itself", e)
		}
		var got struct{ Text, From string }
		if err := json.Unmarshal(object, &got); err != nil || got.From != "engine1" || utf8.ValidString(text) && got.Text != text {
			t.Errorf("%s: %v", object, err)
		}
	})
}

func TestWaitFindsEachEventOnce(t *testing.T) {
	var j Journal
	for _, from := range []string{"engine1", "engine2", "medic1"} {
		j.Add(newEvent(time.Time{}, "report", "from", from))
	}
	past, cancel := context.WithCancel(t.Context())
	cancel()
	wait := func(texts ...string) int {
		var patterns []Pattern
		for _, text := range texts {
			patterns = append(patterns, pattern(t, text))
		}
		return len(j.Wait(past, patterns...))
	}
	for i, missing := range [][2]int{
		{wait("report from=engine"), 1},
		{wait("report from=medic1", "report from=medic1"), 1},
		{wait("report from=engine2", "report from~1"), 0},
		{wait("report from~engine"), 1},
		{wait("report status="), 0},
		{wait("report"), 1},
	} {
		if missing[0] != missing[1] {
			t.Errorf("wait %d: %d missing, want %d", i, missing[0], missing[1])
		}
	}
}

func TestTalkKey(t *testing.T) {
	held := func(from, to int) (strokes []int) {
		for strokes = []int{from}; from+500 <= to; from += 30 {
			strokes = append(strokes, from+500)
		}
		return strokes
	}
	for name, c := range map[string]struct {
		strokes []int // in ms
		cutAt   int
		want    []int // presses and releases
	}{
		"tap and tap":              {[]int{0, 3000}, -1, []int{0, 3200}},
		"held":                     {held(0, 2000), -1, []int{0, 2200}},
		"held though refused":      {append(held(0, 2000), 3000), 100, []int{0, 3000}},
		"held past the time limit": {held(0, 2000), 1000, []int{0}},
		"tapped, refused, tapped":  {[]int{0, 1000}, 100, []int{0, 1000}},
	} {
		var key ptt
		var got []int
		for ms := 0; ms < 5000; ms += 10 {
			now := time.UnixMilli(int64(ms))
			if ms == c.cutAt {
				key.over(now)
			}
			if slices.Contains(c.strokes, ms) && key.keystroke(now) || key.due(now) {
				got = append(got, ms)
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}

func TestALongBurstIsCounted(t *testing.T) {
	b := burst{Voice: client.Voice{Sequence: 9}, high: 70000}
	if got := b.place(client.Voice{Sequence: (9 + 70001) % 65536}); got != 70001 {
		t.Errorf("the next packet is number %d", got)
	}
}

func TestThePrimaryIsNotReachedInTheClearUnasked(t *testing.T) {
	if _, err := newRoamer(client.Config{Transport: "tls"}, Roaming{Primary: netip.MustParseAddrPort("127.0.0.1:1")}); err == nil {
		t.Error("accepted")
	}
}

func newTerminal(t *testing.T) (*terminal, tcell.SimulationScreen) {
	cfg := client.Config{ID: "engine1", MCPTTID: "sip:engine1@r", Realm: "r", Groups: []client.GroupConfig{{ID: "sip:fire@r"}}}
	r := &Radio{names: newNames(cfg), cfg: cfg, mic: &microphone{}}
	screen := tcell.NewSimulationScreen("UTF-8")
	if err := screen.Init(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(screen.Fini)
	return &terminal{model: newModel(cfg, r.names), radio: r, screen: screen}, screen
}

func textOf(screen tcell.SimulationScreen) string {
	cells, _, _ := screen.GetContents()
	var shown []rune
	for _, cell := range cells {
		shown = append(shown, cell.Runes...)
	}
	return string(shown)
}

func TestTheHeaderShowsTheLink(t *testing.T) {
	term, screen := newTerminal(t)
	for _, c := range []struct {
		event client.Event
		want  string
	}{
		{client.Discovered{Service: mc.MCData}, "NO SERVICE"},
		{client.Discovered{Service: mc.MCPTT}, "connected  unicast"},
		{client.Reception{TMGI: "00000100F110", Listening: true}, "connected  broadcast"},
		{client.Reception{TMGI: "00000200F110", Cause: io.EOF}, "connected  broadcast"},
		{client.Reception{TMGI: "00000100F110", Cause: io.EOF}, "connected  unicast"},
		{client.Lost{Service: mc.MCPTT, Cause: io.EOF}, "NO SERVICE"},
		{client.Discovered{Service: mc.MCPTT, Priority: true}, "connected  PRIORITY"},
	} {
		for _, e := range term.radio.describe(c.event) {
			if err := pattern(t, e.String()).Check(); err != nil {
				t.Error(err)
			}
			term.apply(e)
		}
		if term.draw(time.Time{}); !strings.HasPrefix(textOf(screen), " engine1  "+c.want) {
			t.Errorf("after %+v: %.80q", c.event, textOf(screen))
		}
	}
}

func TestACallerIsShownHoweverManyHaveTalked(t *testing.T) {
	term, _ := newTerminal(t)
	term.apply(newEvent(time.Time{}, "discovered", "service", "mcptt"))
	for i := range maxChannels {
		term.apply(newEvent(time.Time{}, "floor", "target", "fire", "state", "taken", "talker", strconv.Itoa(i)))
	}
	term.apply(newEvent(time.Time{}, "call-offered", "target", "medic1", "state", "offered"))
	if got := term.banner(time.Time{}).text; !strings.HasPrefix(got, "medic1 CALLING") {
		t.Errorf("the banner is %q", got)
	}
}

func TestScreenAtEverySize(t *testing.T) {
	term, screen := newTerminal(t)
	now := time.Unix(0, 0)
	term.apply(newEvent(now, "discovered", "service", "mcptt"))
	term.apply(newEvent(now, "call-started", "target", "fire", "state", "active", "emergency", true, "emergency_by", "engine2"))
	term.apply(newEvent(now, "floor", "target", "fire", "state", "taken", "talker", hostile))
	term.apply(newEvent(now, "message", "target", "fire", "from", hostile, "text", strings.Repeat(hostile, 9)))

	for _, width := range []int{0, 1, 2, 8, 9, 20, 80} {
		for height := range 25 {
			term.prompt, term.scrolled = nil, height%3*50
			if height%4 == 3 {
				term.prompt = &prompt{label: hostile}
			}
			screen.SetSize(width, height)
			term.draw(now)
			if text := textOf(screen); Printable(text) != text || width >= 20 && height >= 2 && !strings.Contains(text, "EMERGENCY engine2") {
				t.Errorf("%dx%d: %q", width, height, text)
			}
		}
	}
}
