package plugins

import (
	"bytes"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"go.uber.org/goleak"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var (
	engine1    = User{ID: "engine1", Agency: "fire"}
	engine2    = User{ID: "engine2", Agency: "fire"}
	medic1     = User{ID: "medic1", Agency: "ems"}
	patrol1    = User{ID: "patrol1", Agency: "police"}
	patrol2    = User{ID: "patrol2", Agency: "police"}
	faultyUser = User{ID: "xray", Agency: "fire"} // for whom the rules named *_on_x go wrong

	noon = time.Date(2026, 1, 1, 12, 0, 0, 0, time.UTC)

	// noTimeLimit is so long that only fuel ends a call, however slow the machine.
	noTimeLimit = Limits{Time: 10 * time.Second}
)

// rules returns a module of rules from testdata/rules.wat, each given as "hook=rule".
func rules(tb testing.TB, hooks ...string) []byte {
	tb.Helper()
	exports := map[string]string{"memory": "memory", "iops_buffer_v1": "iops_buffer_v1"}
	for _, h := range hooks {
		name, rule, _ := strings.Cut(h, "=")
		if name[0] != '_' {
			name = "iops_" + name + "_v1"
		}
		exports[name] = rule
	}
	return guest.Exporting(tb, guest.Read(tb, "testdata/rules.wasm"), exports)
}

// variant returns a module that behaves the same but has different bytes.
func variant(wasm []byte, n int) []byte {
	return append(append(bytes.Clone(wasm), 0), guest.Sized(guest.Sized([]byte("edition")), fmt.Append(nil, n))...)
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func check(tb testing.TB, err error) {
	tb.Helper()
	if err != nil {
		tb.Fatal(err)
	}
}

func equal[T any](tb testing.TB, got, want T) {
	tb.Helper()
	if diff := cmp.Diff(want, got); diff != "" {
		tb.Errorf("-want +got:\n%s", diff)
	}
}

func contains(tb testing.TB, got any, want string) {
	tb.Helper()
	if !strings.Contains(fmt.Sprint(got), want) {
		tb.Errorf("got %q, want it to contain %q", fmt.Sprint(got), want)
	}
}

func load(tb testing.TB, wasm []byte, spec Spec) *Module {
	tb.Helper()
	m, err := Load(wasm, spec)
	check(tb, err)
	tb.Cleanup(m.Close)
	return m
}

// A site is a folder of plugins and a host for them.
type site struct {
	*Host
	tb      testing.TB
	opts    Options
	specs   []Spec
	changes atomic.Int64

	mu     sync.Mutex
	output bytes.Buffer
}

func newSite(tb testing.TB) *site {
	s := &site{tb: tb}
	s.opts = Options{Dir: tb.TempDir(), Logger: slog.New(slog.NewTextHandler(s, nil)), OnChange: func() { s.changes.Add(1) }}
	return s
}

func (s *site) Write(b []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.output.Write(b)
}

func (s *site) logged() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.output.String()
}

func (s *site) path(name string) string { return filepath.Join(s.opts.Dir, name) }

func (s *site) write(name string, wasm []byte) {
	s.tb.Helper()
	check(s.tb, os.WriteFile(s.path(name), wasm, 0o644))
}

// with adds a plugin, whose file is NAME.wasm.
func (s *site) with(spec Spec, hooks ...string) *site {
	spec.Path = spec.Name + ".wasm"
	s.write(spec.Path, rules(s.tb, hooks...))
	s.specs = append(s.specs, spec)
	return s
}

func (s *site) withState() *site {
	s.opts.StateDir = s.path("state")
	return s
}

func (s *site) start() *site {
	s.tb.Helper()
	h, err := New(s.specs, s.opts)
	check(s.tb, err)
	s.Host = h
	s.tb.Cleanup(func() { check(s.tb, h.Close()) })
	return s
}

func (s *site) class(u User) mc.Class { return s.Priority(&PriorityRequest{User: u}).Class }

func only(name string, agencies ...mc.Agency) Spec { return Spec{Name: name, Agencies: agencies} }

func TestFixturesMatchTheirSource(t *testing.T) {
	wat2wasm, wasm2wat := testenv.Program(t, "wat2wasm"), testenv.Program(t, "wasm2wat")
	for _, source := range must(filepath.Glob("testdata/*.wat")) {
		built := filepath.Join(t.TempDir(), "built.wasm")
		check(t, exec.CommandContext(t.Context(), wat2wasm, "--debug-names", source, "-o", built).Run())
		text := func(path string) string {
			return string(must(exec.CommandContext(t.Context(), wasm2wat, path).Output()))
		}
		if text(built) != text(strings.TrimSuffix(source, "wat")+"wasm") {
			t.Errorf("%s has changed: build it again with wat2wasm --debug-names", source)
		}
	}
}
