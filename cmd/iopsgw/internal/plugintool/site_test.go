package plugintool

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
)

// record runs a host through a small incident, and returns its decision log.
func record(t *testing.T, spec plugins.Spec, payloads bool) []string {
	t.Helper()
	opts := plugins.Options{StateDir: t.TempDir(), Builtin: policies.FS, DecisionLog: plugins.LogOptions{Payloads: payloads}}
	spec.Limits = repeatable(spec.Limits)
	host, err := plugins.New([]plugins.Spec{spec, {Name: "other", Path: "builtin:mutual-aid", Limits: spec.Limits}}, opts)
	if err != nil {
		t.Fatal(err)
	}
	patrol, medic := plugins.User{ID: "patrol1", Agency: "police"}, plugins.User{ID: "medic2\x1b", Agency: "ems"}
	for i := range 3 {
		now := epoch.Add(time.Duration(i) * 40 * time.Second)
		host.Subscribe(&plugins.SubscribeRequest{Time: now, Subscriber: patrol, User: medic})
		host.Subscribe(&plugins.SubscribeRequest{Time: now, Subscriber: patrol, User: patrol})
		host.Content(&plugins.ContentRequest{
			Time: now, Sender: medic, Recipients: []plugins.User{patrol},
			Payloads: []plugins.Payload{{Type: plugins.TextPayload, Data: []byte("bed 4")}},
		})
	}
	if err := host.Close(); err != nil {
		t.Fatal(err)
	}
	logs, err := plugins.LogFiles(opts.StateDir)
	if err != nil {
		t.Fatal(err)
	}
	return logs
}

func candidate(t *testing.T, spec plugins.Spec, module string) Candidate {
	t.Helper()
	c, err := ReadCandidate(spec, plugins.Options{Builtin: policies.FS}, module)
	if err != nil {
		t.Fatal(err)
	}
	return c
}

func TestReplayListsWhatChanges(t *testing.T) {
	spec := plugins.Spec{Name: "rules", Path: "builtin:visibility", Shadow: "builtin:mutual-aid"}
	logs := append(record(t, spec, false), write(t, "cut.jsonl", `{"version":1,"plu`))
	var out strings.Builder
	if changed, err := Replay(t.Context(), &out, spec, candidate(t, spec, ""), logs); changed != 3 || err != nil {
		t.Errorf("got %d, %v", changed, err)
	}
	wantOutput(t, &out, `
2026-01-01T00:00:00Z  patrol1 (police) watches "medic2\x1b" (ems), 3 times
    was  deny "police may not see ems"
    now  allow
skipped 1 record: unreadable
the first unreadable one is in `+logs[len(logs)-1]+`: line 1: unexpected end of JSON input
6 decisions of rules replayed through builtin:mutual-aid: 3 changed
`)
	if changed, err := Replay(t.Context(), t.Output(), spec, candidate(t, spec, spec.Path), logs); changed != 0 || err != nil {
		t.Errorf("through the same module: got %d, %v", changed, err)
	}
}

func TestReplayKeepsStateByTheRecordedTime(t *testing.T) {
	spec := plugins.Spec{Name: "rules", Path: "builtin:sds-rules"}
	withPayloads, without := record(t, spec, true), record(t, spec, false)
	spec.Config = []byte(`{"rate": {"messages": 1}, "redact": {"words": "bed"}}`)
	var out strings.Builder
	if _, err := Replay(t.Context(), &out, spec, candidate(t, spec, spec.Path), withPayloads); err != nil {
		t.Error(err)
	}
	_, err := Replay(t.Context(), &out, spec, candidate(t, spec, spec.Path), without)
	wantError(t, err, "no decision of rules")
	wantOutput(t, &out, `
2026-01-01T00:00:00Z  "medic2\x1b" (ems) writes to patrol1 (police), 2 times
    was  allow
    now  amend "redacted", with text: *** 4
2026-01-01T00:00:40Z  "medic2\x1b" (ems) writes to patrol1 (police)
    was  allow
    now  deny "more than 1 messages in 60 s"
3 decisions of rules replayed through builtin:sds-rules: 3 changed
skipped 3 records: logged without payloads; set policy.decision_log.payloads to replay messages
`)
}

func TestStatus(t *testing.T) {
	dir := t.TempDir()
	wantError(t, Status(t.Output(), dir, "", false), "no gateway has written")
	wantError(t, Status(t.Output(), "", "", false), "no state_dir")
	writeReport := func(at time.Time) {
		if err := os.MkdirAll(filepath.Join(dir, "plugins"), 0o700); err != nil {
			t.Fatal(err)
		}
		report := fmt.Appendf(nil, `{"version": 1, "time": %q, "running": true, "log_lost": 2, "plugins": [
			{"name": "good", "health": "healthy"},
			{"name": "rules", "path": "r.wasm", "agencies": ["fire"], "health": "backing_off", "hash": "0123456789abcdef",
			 "loaded_at": "2026-01-01T00:00:00Z", "refused_hash": "ff", "refused_reason": "cut\u001b short",
			 "hooks": [{"hook": "content", "verdicts": {"failed": 3, "allow": 5}, "max_fuel": 900,
			            "last_failure": "out of fuel", "backoff_until": "2026-01-01T00:01:00Z"}],
			 "shadow": {"path": "s.wasm", "health": "healthy", "hooks": [{"hook": "content"}], "compared": 8, "differed": 3}}]}`, stamp(at))
		if err := os.WriteFile(filepath.Join(dir, "plugins", "status.json"), report, 0o600); err != nil {
			t.Fatal(err)
		}
	}

	writeReport(time.Now().Add(time.Hour))
	var out strings.Builder
	wantError(t, Status(&out, dir, "rules", false), "rules is backing_off")
	wantOutput(t, &out, `
rules: backing_off
  file      r.wasm
  running   0123456789ab since 2026-01-01T00:00:00Z
  refused   ff: "cut\x1b short"
  content   5 allow, 3 failed; fuel at most 900
            last failure: out of fuel
            not asked until 2026-01-01T00:01:00Z
  agencies  fire
rules, shadow: healthy
  file      s.wasm
  content   not asked yet
  differed  in 3 of 8 decisions; skipped 0
2 decisions did not reach the log on disk
`)
	if err := Status(&out, dir, "good", true); err != nil || !strings.Contains(out.String(), `"name": "good"`) {
		t.Errorf("got %v and:\n%s", err, &out)
	}
	wantError(t, Status(t.Output(), dir, "absent", false), `not loaded a plugin "absent"`)
	writeReport(epoch.AddDate(-10, 0, 0))
	wantError(t, Status(t.Output(), dir, "good", false), "not running")
}

func TestFind(t *testing.T) {
	specs := []plugins.Spec{{Name: "fire-rules"}, {Name: "sds"}}
	for name, among := range map[string][]plugins.Spec{"sds": specs, "": specs[1:]} {
		if spec, err := Find(among, name); spec.Name != "sds" || err != nil {
			t.Errorf("%q: got %q, %v", name, spec.Name, err)
		}
	}
	for name, want := range map[string]string{"": "fire-rules, sds", "fire": "no plugin", "fire-rule": `did you mean "fire-rules"?`} {
		_, err := Find(specs, name)
		wantError(t, err, want)
	}
}

func TestReplayShowsWhatOtherDataWouldChange(t *testing.T) {
	log := write(t, "log.jsonl", `{"version":1,"plugin":"p","request":{"priority":{"time":"2026-01-01T12:00:00Z","user":{"id":"a"}}},`+
		`"verdict":"no_opinion","ask_again":"2026-01-01T20:00:00Z"}`)
	for end, want := range map[string]int{"20:00": 0, "18:00": 1} {
		spec := plugins.Spec{Name: "p", Path: "builtin:shifts", Data: map[string]string{"shifts": write(t, "shifts.csv", "id,start,end\na,08:00,"+end)}}
		var out strings.Builder
		changed, err := Replay(t.Context(), &out, spec, candidate(t, spec, ""), []string{log})
		if changed != want || err != nil || strings.Contains(out.String(), "now  no_opinion, until 2026-01-01T18:00:00Z") != (want == 1) {
			t.Errorf("until %s: got %d, %v and:\n%s", end, changed, err, &out)
		}
	}
}

func TestAStepCannotBeAskedAgainUnlessItsVerdictSaidSo(t *testing.T) {
	var out strings.Builder
	err := Test(t.Context(), &out, "builtin:mutual-aid", write(t, "cases.yaml",
		"cases: [{steps: [{subscribe: {service: mcptt}, expect: {verdict: allow}}, {again: true, expect: {verdict: allow}}]}]"))
	if err == nil || !strings.Contains(out.String(), "the previous step gave none") {
		t.Errorf("got %v and:\n%s", err, &out)
	}
	wantError(t, Test(t.Context(), &out, "builtin:mutual-aid", write(t, "cases.yaml", "cases: [{again: true, expect: {verdict: allow}}]")), "it needs a step before it")
}
