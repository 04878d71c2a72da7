// Package plugins runs agency policy as sandboxed WebAssembly.
package plugins

import (
	"context"
	"crypto/ed25519"
	"errors"
	"io"
	"iter"
	"log/slog"
	"time"

	"example.com/iopsgw/sdk/mc"
)

var errUnsupported = errors.ErrUnsupported

// A Host runs the configured plugins. Its methods may be called concurrently.
type Host struct{}

// New loads the plugins.
func New(specs []Spec, _ Options) (*Host, error) { return &Host{}, Check(specs, Options{}) }

// Check loads and tries the plugins without serving them or writing anything.
func Check(specs []Spec, _ Options) error {
	if len(specs) > 0 {
		return errUnsupported
	}
	return nil
}

// Apply replaces the list of plugins: all of it or, with an error, nothing.
func (h *Host) Apply(specs []Spec) error { return Check(specs, Options{}) }

// Run polls the files until ctx ends.
func (h *Host) Run(ctx context.Context) { <-ctx.Done() }

// Poll loads the files that have changed, now.
func (h *Host) Poll() {}

// Close flushes the decision log and frees the plugins.
func (h *Host) Close() error { return nil }

// Has reports whether any plugin has the hook.
func (h *Host) Has(Hook) bool { return false }

// Priority decides a class.
func (h *Host) Priority(r *PriorityRequest) PriorityDecision {
	return PriorityDecision{Class: r.Builtin}
}

// Subscribe decides one target of a subscription: refuse it if the verdict is Deny.
func (h *Host) Subscribe(*SubscribeRequest) Decision { return Decision{} }

// Content decides a short data message.
func (h *Host) Content(*ContentRequest) ContentDecision { return ContentDecision{} }

// Format formats a notification.
func (h *Host) Format(*FormatRequest) FormatDecision { return FormatDecision{} }

// Status reports on each plugin, in order.
func (h *Host) Status() []Status { return nil }

// Recent returns the last n records of the decision log, oldest first.
func (h *Host) Recent(int) []Record { return nil }

// A Module is one plugin on its own, with a state of its own, for tests and replays.
type Module struct{}

// Load compiles and configures a module. Of spec it uses Config and Limits.
func Load(_ []byte, _ Spec) (*Module, error) { return nil, errUnsupported }

// Call asks one hook, and returns its answer and what it logged.
func (m *Module) Call(Request) (Outcome, []LogLine) { return Outcome{}, nil }

// Reset gives the module fresh instances, an empty state and another config, without compiling again.
func (m *Module) Reset(_ []byte) error { return errUnsupported }

// Close frees the module.
func (m *Module) Close() {}

// A LogLine is a line that a plugin logged.
type LogLine struct {
	Level slog.Level
	Text  string
}

// Info describes a module.
type Info struct {
	Hash         string // SHA-256 of the file, in hex
	Size         int
	Hooks        []Hook
	Configurable bool
	Imports      []string          // module.name
	MemoryKiB    int               // at start
	Signer       ed25519.PublicKey // nil if unsigned
}

// Inspect describes a module without running it. It fails if the host could not load it.
func Inspect([]byte) (Info, error) { return Info{}, errUnsupported }

// Sign returns the module with a signature in a custom section, in place of any earlier one.
func Sign(_ []byte, _ ed25519.PrivateKey) ([]byte, error) { return nil, errUnsupported }

// Verify checks that one of the keys signed the module.
func Verify(_ []byte, _ []ed25519.PublicKey) error { return errUnsupported }

// FormatPublicKey returns a key as the config holds it: "ed25519:" and base64.
func FormatPublicKey(ed25519.PublicKey) string { return "" }

// ParsePublicKey reverses FormatPublicKey.
func ParsePublicKey(string) (ed25519.PublicKey, error) { return nil, errUnsupported }

// FormatPrivateKey returns a key as PKCS #8 in PEM.
func FormatPrivateKey(ed25519.PrivateKey) ([]byte, error) { return nil, errUnsupported }

// ParsePrivateKey reverses FormatPrivateKey.
func ParsePrivateKey([]byte) (ed25519.PrivateKey, error) { return nil, errUnsupported }

// Promote checks the plugin's shadow candidate and copies it over its file. It returns the new hash.
func Promote(Spec, Options) (string, error) { return "", errUnsupported }

// Rollback puts the module that ran before back in the plugin's file. It returns its hash.
func Rollback(Spec, Options) (string, error) { return "", errUnsupported }

// A Report is what a gateway last wrote of its plugins.
type Report struct {
	Version int       `json:"version"`
	Time    time.Time `json:"time"`
	Running bool      `json:"running"` // false if the gateway has stopped, or has stopped writing
	Plugins []Status  `json:"plugins"`
	LogLost uint64    `json:"log_lost"` // decisions that did not reach the log on disk
}

// ReadReport reads the report under a gateway's state directory.
func ReadReport(_ string) (Report, error) { return Report{}, errUnsupported }

// Status is the condition of one plugin.
type Status struct {
	Name     string      `json:"name"`
	Path     string      `json:"path"`
	Agencies []mc.Agency `json:"agencies,omitempty"`
	Health   Health      `json:"health"`

	Hash     string    `json:"hash"` // of the module that runs; empty if a shadow has none
	LoadedAt time.Time `json:"loaded_at,omitzero"`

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
	Stale      Health = "stale"       // its file was refused
	Failing    Health = "failing"     // the last call of some hook failed
	BackingOff Health = "backing_off" // some hook is not being called for now
)

// HookStatus counts the calls of one hook since its module was loaded.
type HookStatus struct {
	Hook         Hook               `json:"hook"`
	Verdicts     map[Verdict]uint64 `json:"verdicts"`
	Fuel         int64              `json:"fuel"`     // in all
	MaxFuel      int64              `json:"max_fuel"` // in one call
	LastFailure  string             `json:"last_failure,omitzero"`
	BackoffUntil time.Time          `json:"backoff_until,omitzero"`
}

// ShadowStatus is the condition of a candidate, and how it compares with the running module.
type ShadowStatus struct {
	Status
	Compared uint64 `json:"compared"`
	Differed uint64 `json:"differed"`
	Skipped  uint64 `json:"skipped"` // because the candidate could not keep up
}

// A Record is one line of the decision log: one plugin's answer to the request as that plugin saw it.
type Record struct {
	Version int     `json:"version"`
	Plugin  string  `json:"plugin"`
	Hash    string  `json:"hash"`
	Request Request `json:"request"`
	Outcome         // never with a Body

	// Live is set only in the record of a shadow candidate that differed. It is what the running module said.
	Live *Outcome `json:"live,omitzero"`

	// PayloadSizes is set when the payloads' data was left out, of request and outcome alike.
	PayloadSizes []int `json:"payload_sizes,omitempty"`
	// Truncated says that a long list in the request was cut short.
	Truncated bool `json:"truncated,omitzero"`
}

// ReadLog reads a decision log. It yields an error for a line that it cannot read, and goes on.
func ReadLog(io.Reader) iter.Seq2[Record, error] { return func(func(Record, error) bool) {} }

// LogFiles lists the decision log's files under a gateway's state directory, oldest first.
func LogFiles(_ string) ([]string, error) { return nil, errUnsupported }
