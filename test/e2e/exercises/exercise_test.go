package exercises

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestEveryExercisePasses(t *testing.T) {
	t.Parallel()
	runExamples(t, "")
}

func runExamples(t *testing.T, flags string) {
	dir := e2e.ExercisesDir(t)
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
				t.Run(name, func(t *testing.T) { e2e.Outcome(t, dir, "", "exercise --trace "+flags+name, 0, "Passed in") })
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
		"{expect_alarm: engine1, within: 2s}":                      {"expected  the alarm of engine1, sounding", "happened  no alarm for engine1"},
		"{acknowledge: engine1}":                                   {"is not in an emergency"},
		"{expect_log: call-ended, within: 100ms}":                  {"expected  call-ended"},
	} {
		t.Run(step, func(t *testing.T) {
			t.Parallel()
			g := e2e.NewGateway(t)
			g.Write("site.yaml", []byte(e2e.ExerciseSite(t)))
			g.Write("x.yaml", []byte(timeline+step))
			e2e.Outcome(t, g.Dir, "", "exercise x.yaml", 1, append(parts, "failed  line 7", "x.yaml:7")...)
		})
	}
}

func TestExerciseAgainstARunningGateway(t *testing.T) {
	t.Parallel()
	g, dir := e2e.Serve(t, e2e.ExerciseSite(t), nil), e2e.ExercisesDir(t)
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
	e2e.Must(t, json.Unmarshal([]byte(e2e.Run(t, dir, testenv.Binary(t), "exercise", "--json", "--server", g.SIP.String(), "group-call-emergency.yaml")), &report))
	if !report.Passed || !slices.Contains(report.Steps, step{"skipped"}) || !slices.Contains(report.Delays, delay{"mouth-to-ear", 40}) {
		t.Errorf("%+v", report)
	}
	g.AwaitLog("call started", "emergency")
	e2e.Outcome(t, dir, "", "exercise recovery.yaml --server "+g.SIP.String(), 1, "recovery.yaml:", "cannot run with --server")
}

func TestScratchGatewaysIgnoreTheRealOnesVariables(t *testing.T) {
	t.Parallel()
	for _, args := range [][]string{{"demo"}, {"exercise", "sds-group.yaml"}} {
		state := filepath.Join(t.TempDir(), "state")
		command := exec.CommandContext(t.Context(), testenv.Binary(t), args...)
		command.Dir, command.Env = e2e.ExercisesDir(t), append(os.Environ(), "IOPSGW_STATE_DIR="+state)
		out, err := command.CombinedOutput()
		if _, absent := os.Stat(state); err != nil || absent == nil {
			t.Errorf("%v failed, or used the state directory: %v\n%s", args, err, out)
		}
	}
}

func TestTheLinkModelDelaysAndLoses(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(e2e.ExerciseSite(t)))
	g.Write("x.yaml", []byte(`version: 1
site_file: site.yaml
link: delay=400ms
handsets: [{id: engine1}, {id: engine2}]
steps:
  - {as: engine1, do: talk fire 1s}
  - {as: engine2, heard: engine1}
`))
	type report struct {
		Link   string
		Delays []struct {
			Name    string
			Samples int
			P50     float64 `json:"p50_ms"`
		}
	}
	run := func(flags ...string) (r report) {
		e2e.Must(t, json.Unmarshal([]byte(e2e.Run(t, g.Dir, testenv.Binary(t), append([]string{"exercise", "--json", "x.yaml"}, flags...)...)), &r))
		return r
	}
	// A busy machine can only add to the delay and the loss. The packet, the link and the buffer make 460 ms at the least.
	if r := run(); r.Link != "delay=400ms jitter=0s loss=0% seed=0" || r.Delays[len(r.Delays)-1].P50 < 460 {
		t.Errorf("%+v", r)
	}
	if r := run("--link", "loss=20%"); r.Delays[len(r.Delays)-1].Name != "mouth-to-ear" || r.Delays[len(r.Delays)-1].Samples > 47 {
		t.Errorf("%+v", r)
	}
	e2e.Outcome(t, g.Dir, "", "exercise x.yaml --link lte,loss=5", 2, "--link", "loss=0.5%")
}
