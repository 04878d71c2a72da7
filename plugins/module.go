package plugins

import (
	"crypto/ed25519"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"example.com/iopsgw/internal/signing"
	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/plugins/internal/state"
	"example.com/iopsgw/plugins/internal/wire"
)

// MaxModuleSize bounds a module's file, in bytes.
const MaxModuleSize = 16 << 20

const hookCount = len(sandbox.Hooks)

// A Module is one plugin on its own, with a state of its own, for tests and replays.
// Call may be used concurrently, but not with Reset, SetData or Close.
type Module struct {
	program  *sandbox.Program
	hash     string
	loadedAt time.Time
	limits   Limits
	config   []byte
	state    *state.Store
	data     tables // for Call; a host passes each version's own
	backsOff bool

	runners  [hookCount]*hookRunner // nil for a hook that it lacks
	restarts sync.WaitGroup
	started  sandbox.Reply // what it logged and said of itself
	counters counters
}

// A LogLine is a line that a plugin logged.
type LogLine struct {
	Level slog.Level
	Text  string
}

// Load compiles and configures a module. Of spec it uses Config and Limits.
func Load(wasm []byte, spec Spec) (*Module, error) {
	if err := spec.Limits.validate(); err != nil {
		return nil, err
	}
	m, err := compile(wasm, spec.Limits)
	if err != nil {
		return nil, err
	}
	if err := m.Reset(spec.Config); err != nil {
		m.Close()
		return nil, err
	}
	return m, nil
}

func hashOf(wasm []byte) string {
	sum := sha256.Sum256(wasm)
	return hex.EncodeToString(sum[:])
}

func compile(wasm []byte, limits Limits) (*Module, error) {
	if len(wasm) > MaxModuleSize {
		return nil, fmt.Errorf("it is larger than %d MiB", MaxModuleSize>>20)
	}
	m := &Module{hash: hashOf(wasm), loadedAt: time.Now(), limits: limits.withDefaults()}
	var err error
	if m.program, err = sandbox.Compile(wasm, int64(m.limits.MemoryMiB)<<20); err != nil {
		return nil, err
	}
	for hook := range Hook(hookCount) {
		if m.program.Exports(sandbox.Hooks[hook]) {
			m.runners[hook] = &hookRunner{}
		}
	}
	return m, nil
}

// Reset gives the module fresh instances, an empty state, no data and another config, without compiling again.
func (m *Module) Reset(config []byte) error {
	encoded, err := wire.Config(config)
	if err != nil {
		return err
	}
	m.stop()
	m.config, m.state, m.data, m.counters.byName = encoded, state.New(m.limits.stateBytes()), nil, nil
	for hook, r := range m.runners {
		if r != nil {
			*r = hookRunner{}
			if m.started, err = m.start(r, Hook(hook)); err != nil {
				return err
			}
		}
	}
	return nil
}

// SetData gives the module these tables, each as CSV, in place of any that it had.
func (m *Module) SetData(csv map[string][]byte) error {
	data, err := parseTables(filesOf(csv))
	if err == nil {
		m.data = data
	}
	return err
}

func (m *Module) start(r *hookRunner, hook Hook) (reply sandbox.Reply, err error) {
	now := time.Now()
	limits := sandbox.Limits{StartFuel: m.limits.StartFuel, StartTime: m.limits.StartTime, FuelBank: m.limits.FuelBank}
	r.instance, reply, err = m.program.Start(sandbox.Hooks[hook], m.config, now, limits)
	r.startTook = time.Since(now)
	return reply, err
}

func (m *Module) stop() {
	m.restarts.Wait()
	for _, r := range m.runners {
		if r != nil {
			r.discard()
		}
	}
}

// Close frees the module.
func (m *Module) Close() {
	m.stop()
	m.program.Close()
}

// has reports whether there is a module, and it has the hook.
func (m *Module) has(hook Hook) bool {
	return m != nil && int(hook) < hookCount && m.runners[hook] != nil
}

// Call asks one hook, and returns its answer and what it logged. A hook that
// the module lacks has no opinion.
func (m *Module) Call(r Request) (Outcome, []LogLine) {
	var q question
	if err := q.set(r); err != nil {
		return failure(err), nil
	}
	outcome, lines := m.ask(&q, m.data)
	var log []LogLine
	for _, line := range lines {
		log = append(log, LogLine(line))
	}
	return outcome, log
}

// Info describes a module.
type Info struct {
	Hash         string // SHA-256 of the file, in hex
	Size         int
	Hooks        []Hook
	Configurable bool
	Imports      []string          // module.name
	MemoryKiB    int               // at start
	Signer       ed25519.PublicKey // nil unless it bears a signature that matches it
}

// Inspect describes a module without running it. It fails if no host could load it.
func Inspect(wasm []byte) (Info, error) {
	m, err := compile(wasm, Limits{MemoryMiB: maxMemoryMiB})
	if err != nil {
		return Info{}, err
	}
	defer m.Close()
	info := Info{
		Hash:         m.hash,
		Size:         len(wasm),
		Configurable: m.program.Exports(sandbox.Configure),
		Imports:      m.program.Imports,
		MemoryKiB:    int(m.program.MinMemory >> 10),
	}
	info.Signer, _ = signing.Signer(wasm)
	for hook := range Hook(hookCount) {
		if m.has(hook) {
			info.Hooks = append(info.Hooks, hook)
		}
	}
	return info, nil
}
