package exercise

import (
	"context"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/cmd/iopsgw/internal/radio"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const head = `version: 1
handsets: [{id: engine1}]
site: {realm: r, users: [{id: engine1, password: p, mcptt_id: "sip:engine1@r"}]}
steps:
`

func load(t testing.TB, text string) (*Exercise, error) {
	path := filepath.Join(t.TempDir(), "x.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return Load(path)
}

func TestTheFileOfTheFirstReleaseOpens(t *testing.T) {
	x, err := Load("testdata/exercise-v1.yaml")
	if err != nil {
		t.Fatal(err)
	}
	var got []string
	for _, s := range allSteps(x.Steps) {
		got = append(got, s.kind.key)
	}
	if want := "do expect expect_no heard power coverage expect_log plugin reload gateway repeat do"; strings.Join(got, " ") != want {
		t.Errorf("the steps are %v", got)
	}
}

func TestFaultsNameTheirLine(t *testing.T) {
	for step, want := range map[string]string{
		"{as: engine2, do: read}":                            `did you mean "engine1"?`,
		"{do: read}":                                         "say which handsets",
		"{as: engine1}":                                      "a step needs one of",
		"{as: engine1, do: read, expect: floor}":             "does not go with do",
		"{as: engine1, do: cal fire}":                        `did you mean "call"?`,
		"{as: engine1, expect_no: mesage}":                   `did you mean "message"?`,
		"{as: engine1, expect_no: message txt=x}":            `did you mean "text"?`,
		"{as: engine1, expect: []}":                          "name an event",
		"{expect_log: []}":                                   "name an event",
		"{as: engine1, power: up}":                           "not one of: on, off",
		"{plugin: p, from: 'builtin:nothing'}":               "there is no builtin:nothing",
		"{clear: engine1}":                                   "give a reason",
		"{bar: engine2}":                                     "not under handsets",
		"{expect_alarm: engine1, state: loud}":               "not one of: sounding",
		"{repeat: 2}":                                        "at least one step",
		"{repeat: 2, steps: [{as: engine1, heard: nobody}]}": "not under handsets",
	} {
		if _, err := load(t, head+"  - "+step); err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "x.yaml:5:") {
			t.Errorf("%s: got %v, want %q", step, err, want)
		}
	}
	if _, err := load(t, head+"  - {repeat: 999, steps: [{repeat: 999, steps: [{gateway: restart}]}]}"); err == nil {
		t.Error("a million steps were accepted")
	}
}

func TestFaultsInWhatIsLaidOver(t *testing.T) {
	for want, edit := range map[string][2]string{
		"x.yaml:3:1: site: users[0].groups[0]: no group":    {"password: p", "password: p, groups: ['sip:x']"},
		"site.sip: an exercise cannot set this":             {"realm: r", "realm: r, sip: {listen: '127.0.0.1:0'}"},
		"handsets[0].config: mcptt.talk_limt: unknown key":  {"[{id: engine1}]", "[{id: engine1, config: {mcptt: {talk_limt: 1s}}}]"},
		"handsets[0]: engine1: the password is not the one": {"[{id: engine1}]", "[{id: engine1, password: q}]"},
	} {
		x, err := load(t, strings.Replace(head, edit[0], edit[1], 1)+"  - {as: engine1, do: read}")
		if err == nil {
			_, err = x.Run(t.Context(), Options{})
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(head + "  - {repeat: 2, steps: [{as: engine1, do: read, refused: x}, {reload: {a: b}}, {expect_log: [a b=c]}]}")
	f.Fuzz(func(t *testing.T, text string) {
		if strings.Contains(text, "from") { // it would read a file
			return
		}
		if x, err := load(t, text); err == nil && slices.ContainsFunc(allSteps(x.Steps), func(s *step) bool { return s.kind == nil }) {
			t.Error("a step of no kind was accepted")
		}
	})
}

func TestOverlayChangesOnlyWhatItNames(t *testing.T) {
	base, err := parseTree([]byte(`users: [&a {id: a, password: 007, groups: [x], handset: {codecs: [opus]}}, {<<: *a, id: b}]`))
	if err != nil {
		t.Fatal(err)
	}
	tree, err := overlay(base, []byte(`{"users": [{"id": "a", "groups": ["y"]}, {"id": "b", "handset": {"floor_priority": 1}}, {"id": "c"}]}`))
	if err != nil {
		t.Fatal(err)
	}
	text, _ := yaml.Marshal(tree)
	const want = "users: - password: 007 handset: codecs: - opus id: a groups: - y " +
		"- password: 007 groups: - x id: b handset: codecs: - opus floor_priority: 1 - id: c"
	if got := strings.Join(strings.Fields(string(text)), " "); got != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
}

func TestDelays(t *testing.T) {
	m := newMeter()
	for _, e := range []struct {
		ms          int64
		user, words string
	}{
		{0, "b", "ready"},
		{0, "c", "ready"},
		{0, "a", "calling target=fire"},
		{0, "a", "pressed target=fire"}, // part of the set-up
		{150, "a", "call-started target=fire by=a"},
		{150, "a", "floor target=fire state=granted"},
		{155, "e", "ready"}, // too late to count
		{156, "e", "call-started target=fire by=a"},
		{160, "b", "call-started target=fire by=a"},
		{190, "c", "call-started target=fire by=a"},
		{1000, "d", "calling target=fire"},
		{1030, "d", "call-started target=fire by=a"},
		{2000, "b", "pressed target=fire"},
		{2001, "b", "floor target=fire state=requested"},
		{2120, "b", "floor target=fire state=granted"},
		{2200, "c", "pressed target=fire"},
		{2201, "c", "floor target=fire state=queued"},
		{9000, "c", "floor target=fire state=granted"},
		{9100, "a", "calling target=b"},
		{9105, "b", "call-offered target=a by=a"},
		{15000, "b", "call-started target=a by=a"},
	} {
		words := strings.Fields(e.words)
		event := radio.Event{At: time.UnixMilli(e.ms), Name: words[0]}
		for _, word := range words[1:] {
			key, value, _ := strings.Cut(word, "=")
			event.Fields = append(event.Fields, radio.Field{Key: key, Value: value})
		}
		m.event(e.user, event)
	}
	for i := range 100 {
		v := client.Voice{Stamp: client.Stamp{At: time.UnixMilli(int64(i + 1))}, Sequence: uint16(i), First: i == 0, Payload: []byte{1}}
		m.voice("b", v, false) // before its sender tells of it
		m.played(v)
		v.At = time.UnixMilli(0)
		m.voice("a", v, true)
	}
	want := []Delay{
		{"access time", 1, 120, 120, 120, 300}, {"call set-up", 2, 5, 160, 160, 1000},
		{"late entry", 1, 30, 30, 30, 350}, {"mouth-to-ear", 100, 70, 115, 119, 300},
	}
	if got := m.delays(); !slices.Equal(got, want) {
		t.Errorf("got  %v\nwant %v", got, want)
	}

	past, cancel := context.WithCancel(t.Context())
	cancel()
	if err := m.heard(past, "b", "a"); err != nil {
		t.Error(err)
	}
	m.voice("b", client.Voice{Payload: []byte{2}}, false)
	if m.heard(past, "b", "a") == nil || m.heard(past, "c", "a") == nil || m.heard(past, "a", "b") == nil {
		t.Error("a changed burst, one unheard or one unsent passed")
	}
}

func TestOnlyWhatTheLinkLostIsExcused(t *testing.T) {
	past, cancel := context.WithCancel(t.Context())
	cancel()
	m, end := newMeter(), netip.MustParseAddrPort("10.0.0.1:5000")
	lose := func(user mc.UserID, sequence byte) {
		wire, _ := packet.Packet{Src: end, Dst: end, Payload: []byte{0x80, 0, 0, sequence, 0, 0, 0, 0, 0, 0, 0, 9}}.AppendBinary(nil)
		m.lost(user, wire)
	}
	lose("a", 1) // before its sender tells of it
	for i := range uint16(3) {
		m.voice("a", client.Voice{SSRC: 9, Sequence: i, Payload: []byte{1}}, true)
	}
	for _, listener := range []mc.UserID{"b", "c"} {
		m.voice(listener, client.Voice{SSRC: 9, Payload: []byte{1}}, false)
	}
	lose("b", 2)
	lose("d", 0)
	lose("d", 2)
	if b, c, d := m.heard(past, "b", "a"), m.heard(past, "c", "a"), m.heard(past, "d", "a"); b != nil || c == nil || d == nil {
		t.Errorf("with the rest lost by links: %v; with one lost elsewhere: %v; with all lost: %v", b, c, d)
	}
}
