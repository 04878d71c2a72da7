package plugins

import (
	"bytes"
	"fmt"
	"os"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/plugins/internal/guest"
)

func (s *site) onDisk() (text []byte) {
	for _, path := range must(LogFiles(s.opts.StateDir)) {
		text = append(text, guest.Read(s.tb, path)...)
	}
	return text
}

func TestTheLogsLines(t *testing.T) {
	s := newSite(t).withState().with(only("p"), "priority=one", "content=redact").start()
	s.Priority(&PriorityRequest{Time: noon, User: engine1})
	s.Content(&ContentRequest{Time: noon, Payloads: []Payload{{TextPayload, Bytes("secret")}}, Recipients: []User{medic1}})
	check(t, s.Close())
	head := `{"version":1,"plugin":"p","hash":"` + hashOf(guest.Read(t, s.path("p.wasm"))) + `","request":`
	equal(t, string(s.onDisk()),
		head+`{"priority":{"time":"2026-01-01T12:00:00Z","user":{"id":"engine1","agency":"fire"},"trigger":"request","builtin":"routine"}},`+
			`"verdict":"high","reason":"because","fuel":120}`+"\n"+
			head+`{"content":{"time":"2026-01-01T12:00:00Z","payloads":[{"type":"text"}],"recipients":[{"id":"medic1","agency":"ems"}]}},`+
			`"verdict":"amend","fuel":124,"payloads":[{"type":"text"}],"payload_sizes":[6]}`+"\n")
}

func TestPayloadsAreLoggedIfAskedFor(t *testing.T) {
	s := newSite(t).with(only("p"), "content=redact")
	s.opts.DecisionLog.Payloads = true
	s.start().Content(&ContentRequest{Payloads: []Payload{{TextPayload, Bytes("secret")}}, Recipients: manyUsers(10_000)})
	r := s.Recent(1)[0]
	equal(t, []string{string(r.Request.Content.Payloads[0].Data), string(r.Payloads[0].Data)}, []string{"secret", "[redacted]"})
	equal(t, []any{r.Truncated, r.Request.Content.Recipients}, []any{true, manyUsers(256)})
}

// ask makes a decision whose record has 10 KB, and is known by its number.
func (s *site) ask(n int) {
	s.Format(&FormatRequest{ID: fmt.Sprint(n), Server: strings.Repeat("s", 10_000)})
}

func TestTheLogRotatesAndStaysInOrder(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).withState().with(only("p"), "format=none")
		s.opts.DecisionLog = LogOptions{FileMiB: 1, Files: 3}
		s.start()
		for n := range 700 {
			s.ask(n)
			synctest.Wait()
		}
		check(t, s.Close())
		text := s.onDisk()
		if len(text) < 2<<20 || len(text) > 3<<20+30_000 {
			t.Errorf("the log has %d bytes", len(text))
		}
		n := 700 - bytes.Count(text, []byte("\n"))
		for r, err := range ReadLog(bytes.NewReader(text)) {
			check(t, err)
			equal(t, r.Request.Format.ID, fmt.Sprint(n))
			n++
		}
		equal(t, must(ReadReport(s.opts.StateDir)).LogLost, 0)
	})
}

func TestAStalledDiskLosesRecordsAndSaysHowMany(t *testing.T) {
	s := newSite(t).with(only("p"), "format=none").start()
	for n := range 1000 {
		s.ask(n)
	}
	encoded, next, lost := s.log.since(position{})
	kept := s.Recent(1000)
	if len(encoded) > 2*generationSize+30_000 || lost == 0 {
		t.Errorf("%d bytes kept, %d records lost", len(encoded), lost)
	}
	equal(t, []any{len(kept) + int(lost), kept[0].Request.Format.ID, next.entries}, []any{1000, fmt.Sprint(lost), uint64(1000)})
}

func TestAnUnwritableLogStopsNoDecision(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).withState().with(only("p"), "priority=one").start()
		check(t, os.Mkdir(s.path("state/plugins/decisions.jsonl"), 0o700))
		equal(t, s.Priority(&PriorityRequest{}).Verdict, High)
		time.Sleep(2 * writeInterval)
		equal(t, must(ReadReport(s.opts.StateDir)).LogLost, 1)
		contains(t, s.logged(), "plugin records could not be written")
	})
}

func TestACutLineSpoilsOnlyItself(t *testing.T) {
	s := newSite(t).withState().with(only("p"), "priority=one").start()
	s.write("state/plugins/decisions.jsonl", []byte("{\"version\":2}\n\n{\"version\":1,\"plu"))
	s.class(engine1)
	check(t, s.Close())
	var got []string
	for r, err := range ReadLog(bytes.NewReader(s.onDisk())) {
		got = append(got, fmt.Sprint(r.Verdict, " ", err))
	}
	equal(t, got, []string{
		"no_opinion line 1: the record has version 2, and this program reads version 1",
		"no_opinion line 3: unexpected end of JSON input",
		"high <nil>",
	})
}

func TestAnotherProcessCanReadTheStatus(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).withState().with(only("p", "fire"), "priority=one").start()
		s.class(engine1)
		time.Sleep(time.Minute)
		report := must(ReadReport(s.opts.StateDir))
		equal(t, []any{report.Running, report.Plugins}, []any{true, s.Status()})
		equal(t, report.Plugins[0].Hooks, []HookStatus{{Hook: PriorityHook, Verdicts: map[Verdict]uint64{High: 1}, Fuel: 120, MaxFuel: 120}})

		killed := guest.Read(t, s.path("state/plugins/status.json"))
		check(t, s.Close())
		equal(t, must(ReadReport(s.opts.StateDir)).Running, false)
		s.write("state/plugins/status.json", killed)
		time.Sleep(2 * heartbeat)
		equal(t, must(ReadReport(s.opts.StateDir)).Running, false)
	})
}
