package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// attempt runs iopsgw to its end in dir, and returns all its output and its exit status.
func attempt(t *testing.T, dir, input string, args ...string) (string, int) {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Binary(t), args...)
	command.Dir, command.Stdin = dir, strings.NewReader(input)
	out, err := command.CombinedOutput()
	if command.ProcessState == nil {
		t.Fatal(err)
	}
	return string(out), command.ProcessState.ExitCode()
}

// outcome checks the exit status of iopsgw, and that its output holds all the parts.
func outcome(t *testing.T, dir, input, args string, status int, parts ...string) {
	t.Helper()
	if out, got := attempt(t, dir, input, strings.Fields(args)...); got != status || !holdsAll(out, parts) {
		t.Errorf("iopsgw %s: want status %d and %q, got %d:\n%s", args, status, parts, got, out)
	}
}

func exercisesDir(t *testing.T) string {
	return filepath.Join(testenv.Root(t), "examples", "exercises")
}

func exerciseSite(t *testing.T) string {
	site, err := os.ReadFile(filepath.Join(exercisesDir(t), "site.yaml"))
	must(t, err)
	return string(site) + listeners + "admin: {listen: \"127.0.0.1:0\"}\nlog: {format: json}\n"
}

func TestEveryExercisePasses(t *testing.T) {
	t.Parallel()
	dir := exercisesDir(t)
	files, _ := filepath.Glob(filepath.Join(dir, "*.yaml"))
	if len(files) < 2 {
		t.Fatal("found no exercises")
	}
	var running sync.WaitGroup
	slots := make(chan struct{}, 6) // they mostly wait, so more can run than there are cores
	for _, file := range files {
		if name := filepath.Base(file); name != "site.yaml" {
			running.Go(func() {
				slots <- struct{}{}
				defer func() { <-slots }()
				t.Run(name, func(t *testing.T) { outcome(t, dir, "", "exercise --trace "+name, 0, "Passed in") })
			})
		}
	}
	running.Wait()
}

func TestExerciseFailsAndSaysWhy(t *testing.T) {
	t.Parallel()
	const timeline = `version: 1
site_file: site.yaml
handsets: [{id: engine1}, {id: engine2}, {id: medic1}]
steps:
  - {as: engine1, do: talk fire 100ms}
  - {as: engine2, expect: voice-started}
  - `
	for step, parts := range map[string][]string{
		"{as: engine2, expect: voice-ended packets=6, within: 2s}": {"expected  voice-ended packets=6", "voice-ended target=fire from=engine1 packets=5"},
		"{as: engine2, expect_no: voice-ended, for: 2s}":           {"expected  no voice-ended", "happened  voice-ended"},
		"{as: medic1, heard: engine1, within: 100ms}":              {"all 5 packets", "5 are missing"},
		"{as: engine1, do: hangup fire, refused: no}":              {"it was carried out"},
		"{as: medic1, do: hangup ems}":                             {"expected  success", "no call"},
		"{expect_log: call-ended, within: 100ms}":                  {"expected  call-ended"},
	} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			g := &gateway{t: t, dir: t.TempDir()}
			g.write("site.yaml", []byte(exerciseSite(t)))
			g.write("x.yaml", []byte(timeline+step))
			outcome(t, g.dir, "", "exercise x.yaml", 1, append(parts, "failed  line 7", "x.yaml:7")...)
		})
	}
}

func TestExerciseAgainstARunningGateway(t *testing.T) {
	t.Parallel()
	g, dir := serve(t, exerciseSite(t), nil), exercisesDir(t)
	type step struct{ Outcome string }
	type delay struct {
		Name    string
		Samples int
	}
	var report struct {
		Passed bool
		Steps  []step
		Delays []delay
	}
	must(t, json.Unmarshal([]byte(run(t, dir, testenv.Binary(t), "exercise", "--json", "--server", g.sip.String(), "group-call-emergency.yaml")), &report))
	if !report.Passed || !slices.Contains(report.Steps, step{"skipped"}) || !slices.Contains(report.Delays, delay{"mouth-to-ear", 40}) {
		t.Errorf("%+v", report)
	}
	g.awaitLog("call started", "emergency")
	outcome(t, dir, "", "exercise recovery.yaml --server "+g.sip.String(), 1, "recovery.yaml:", "cannot run with --server")
}

func TestScratchGatewaysIgnoreTheRealOnesVariables(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"demo"}, {"exercise", "sds-group.yaml"}} {
		state := filepath.Join(t.TempDir(), "state")
		command := exec.CommandContext(t.Context(), testenv.Binary(t), args...)
		command.Dir, command.Env = exercisesDir(t), append(os.Environ(), "IOPSGW_STATE_DIR="+state)
		out, err := command.CombinedOutput()
		if _, absent := os.Stat(state); err != nil || absent == nil {
			t.Errorf("%v failed, or used the state directory: %v\n%s", args, err, out)
		}
	}
}
