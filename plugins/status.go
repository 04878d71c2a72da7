package plugins

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"

	"example.com/iopsgw/plugins/internal/sandbox"
	"example.com/iopsgw/sdk/mc"
)

// Status is the condition of one plugin.
type Status struct {
	Name        string      `json:"name"`
	Path        string      `json:"path"`
	Agencies    []mc.Agency `json:"agencies,omitempty"`
	Health      Health      `json:"health"`
	Description string      `json:"description,omitzero"` // what it is for

	Hash       string            `json:"hash"` // of the module that runs; empty if a shadow has none
	LoadedAt   time.Time         `json:"loaded_at,omitzero"`
	StateBytes int               `json:"state_bytes"`
	StateLimit int               `json:"state_limit,omitzero"` // in bytes
	Version    int               `json:"version,omitzero"`     // the number under which what runs is kept
	Counters   map[string]uint64 `json:"counters,omitempty"`   // the module's own, since it was loaded

	// While the file cannot be loaded, the module above serves in its place.
	RefusedHash   string `json:"refused_hash,omitzero"` // empty if the file cannot be read
	RefusedReason string `json:"refused_reason,omitzero"`

	Hooks  []HookStatus  `json:"hooks"`
	Shadow *ShadowStatus `json:"shadow,omitzero"`
}

// Health sums up a plugin in a word.
type Health string

// The conditions, best first.
const (
	Healthy    Health = "healthy"
	StateFull  Health = "state_full"  // nine tenths of its state are in use, or more
	Stale      Health = "stale"       // its file was refused
	Failing    Health = "failing"     // the last call of some hook failed, or it is paused for some user
	BackingOff Health = "backing_off" // some hook is not being called for anyone, for now
)

// HookStatus counts the calls of one hook since its module was loaded.
type HookStatus struct {
	Hook         Hook               `json:"hook"`
	Verdicts     map[Verdict]uint64 `json:"verdicts"`
	Fuel         int64              `json:"fuel"`     // in all
	MaxFuel      int64              `json:"max_fuel"` // in one call
	LastFailure  string             `json:"last_failure,omitzero"`
	BackoffUntil time.Time          `json:"backoff_until,omitzero"`
	PausedUsers  []mc.UserID        `json:"paused_users,omitempty"` // the first 20 whose own failures have paused it for them
}

// ShadowStatus is the condition of a candidate, and how it compares with the running module.
// The counts start again when either changes.
type ShadowStatus struct {
	Status
	Compared uint64 `json:"compared"`
	Differed uint64 `json:"differed"`
	Skipped  uint64 `json:"skipped"` // because the candidate could not keep up
}

// Status reports on each plugin, in order.
func (h *Host) Status() []Status {
	l := h.acquire()
	defer l.release()
	all := make([]Status, len(l.plugins))
	for i, p := range l.plugins {
		all[i] = p.live.status(p.spec.Name, p.spec.Path)
		all[i].Agencies = slices.Clone(p.spec.Agencies)
		all[i].Description = cmp.Or(p.spec.Description, all[i].Description)
		if p.spec.Shadow == "" {
			continue
		}
		shadow := &ShadowStatus{Status: p.shadow.status(p.spec.Name, p.spec.Shadow)}
		if c := p.comparison; c != nil {
			shadow.Compared, shadow.Differed, shadow.Skipped = c.compared.Load(), c.differed.Load(), c.skipped.Load()
		}
		all[i].Shadow = shadow
	}
	return all
}

// StateNearlyFull reports whether the plugin will soon be unable to store anything. Health says so only if nothing worse holds.
func (s *Status) StateNearlyFull() bool {
	return s.StateLimit > 0 && s.StateBytes >= s.StateLimit-s.StateLimit/10
}

func (s *slot) status(name, path string) Status {
	status := Status{Name: name, Path: path, Health: Healthy}
	if s.refused != nil {
		status.Health, status.RefusedHash = Stale, s.hash
		status.RefusedReason = sandbox.Printable(s.refused.Error(), 2*sandbox.MaxReason)
	}
	if m := s.module; m != nil {
		status.Hash, status.LoadedAt, status.StateBytes = m.hash, m.loadedAt, m.state.Size()
		status.Description, status.Version, status.Counters = m.started.Description, s.number, m.counters.read()
		if status.StateLimit = m.state.Limit(); status.Health == Healthy && status.StateNearlyFull() {
			status.Health = StateFull
		}
		for hook, l := range m.runners {
			if l != nil {
				l.addTo(&status, Hook(hook))
			}
		}
	}
	return status
}

func (l *hookRunner) addTo(status *Status, hook Hook) {
	l.mu.Lock()
	defer l.mu.Unlock()
	s := HookStatus{Hook: hook, Verdicts: map[Verdict]uint64{}, Fuel: l.fuel, MaxFuel: l.maxFuel, LastFailure: l.lastFailure}
	for verdict, n := range l.verdicts {
		if n > 0 {
			s.Verdicts[Verdict(verdict)] = n
		}
	}
	now := time.Now()
	if s.PausedUsers = l.pauses.pausedUsers(now); now.Before(l.pauses.hook) {
		status.Health, s.BackoffUntil = BackingOff, l.pauses.hook
	} else if (l.failing || s.PausedUsers != nil) && status.Health != BackingOff {
		status.Health = Failing
	}
	status.Hooks = append(status.Hooks, s)
}

const (
	reportVersion = 1
	reportFile    = "status.json"
	heartbeat     = 10 * time.Second // the report is written this often even if nothing has changed
)

// A Report is what a gateway last wrote of its plugins.
type Report struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Running bool      `json:"running"` // false if the gateway has stopped, or has stopped writing
	Plugins []Status  `json:"plugins"`
	LogLost uint64    `json:"log_lost"` // decisions that did not reach the log on disk
}

// ReadReport reads the report under a gateway's state directory. If no gateway
// has run there, the error is fs.ErrNotExist.
func ReadReport(stateDir string) (Report, error) {
	path := filepath.Join(pluginsDir(stateDir), reportFile)
	text, err := os.ReadFile(path)
	if err != nil {
		return Report{}, err
	}
	var r Report
	if err := json.Unmarshal(text, &r); err != nil {
		return Report{}, fmt.Errorf("%s: %w", path, err)
	}
	if r.Version != reportVersion {
		return Report{}, fmt.Errorf("%s has version %d, and this program reads version %d", path, r.Version, reportVersion)
	}
	r.Running = r.Running && time.Since(r.Time) < 2*heartbeat
	return r, nil
}
