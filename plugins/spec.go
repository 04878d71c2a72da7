package plugins

import (
	"cmp"
	"crypto/ed25519"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// A Spec is one entry of the config's plugins list.
type Spec struct {
	Name      string          `koanf:"name"`
	Path      string          `koanf:"path"`       // a file, or builtin:NAME
	Agencies  []mc.Agency     `koanf:"agencies"`   // none: everyone
	Config    json.RawMessage `koanf:"config"`     // an object, handed to iops_configure_v1
	OnFailure string          `koanf:"on_failure"` // for subscription and content: deny (the default) or allow
	Shadow    string          `koanf:"shadow"`     // a candidate module, which only reports where it would differ
	Limits    Limits          `koanf:"limits"`

	Description string            `koanf:"description"` // what it is for, in place of what the module says
	Data        map[string]string `koanf:"data"`        // CSV files, by the name of the table that each holds
	Floor       FloorBounds       `koanf:"floor"`

	ShadowConfig json.RawMessage   `koanf:"shadow_config"` // for the shadow, in place of Config
	ShadowData   map[string]string `koanf:"shadow_data"`   // for the shadow, in place of or beside those of Data
}

// Limits bound one plugin. A zero field takes its default.
type Limits struct {
	Fuel      int64         `koanf:"fuel"`       // per call, roughly in instructions; 10,000,000
	Time      time.Duration `koanf:"time"`       // per call; 10ms
	MemoryMiB int           `koanf:"memory_mib"` // per instance; 32
	StateKiB  int           `koanf:"state_kib"`  // 4096
	LogRate   int           `koanf:"log_rate"`   // lines a second; 10

	FuelBank  int64         `koanf:"fuel_bank"`  // unspent fuel that later calls may use; four times Fuel
	StartFuel int64         `koanf:"start_fuel"` // to start and configure an instance; 500,000,000
	StartTime time.Duration `koanf:"start_time"` // likewise; 1s
}

// Options are the settings that all of a host's plugins share.
type Options struct {
	Dir         string              // relative paths in a Spec start here
	StateDir    string              // the gateway's; the host writes under its plugins/. Empty: nothing is written
	Builtin     fs.FS               // holds NAME.wasm for each builtin:NAME
	TrustedKeys []ed25519.PublicKey // if there are any, one of them must have signed each module file
	DecisionLog LogOptions
	Keeper      Keeper       // nil: the plugins' state does not survive a restart
	Logger      *slog.Logger // nil: silent

	// OnChange is called after Apply, Poll or ClearState has changed what decides, on their
	// goroutine and with no lock held. It may call the hooks.
	OnChange func()

	// OnFile is told of each module file that is loaded or refused, by New too. It must not call the host.
	OnFile func(FileEvent)
}

// FileEvent says what became of a plugin's file.
type FileEvent struct {
	Plugin  string
	Shadow  bool
	Hash    string // empty if the file could not be read
	Refused error  // nil if it was loaded
	Version int    // the number under which it is kept, if it is
}

// LogOptions shape the decision log on disk. A zero field takes its default.
type LogOptions struct {
	Payloads bool `koanf:"payloads"` // also record SDS payloads
	FileMiB  int  `koanf:"file_mib"` // size at which the file is rotated; 8
	Files    int  `koanf:"files"`    // files kept, the current one included; 4
}

const (
	maxPlugins    = 64
	maxMemoryMiB  = 1024
	builtinPrefix = "builtin:"
)

// A name is also part of file names.
var validName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,63}$`)

func validate(specs []Spec) error {
	if len(specs) > maxPlugins {
		return fmt.Errorf("there are %d plugins, over the limit of %d", len(specs), maxPlugins)
	}
	var errs []error
	for i, spec := range specs {
		err := spec.validate()
		if slices.ContainsFunc(specs[:i], func(s Spec) bool { return strings.EqualFold(s.Name, spec.Name) }) {
			err = errors.New("an earlier plugin has the same name")
		}
		if err != nil {
			errs = append(errs, fmt.Errorf("plugin %.64q: %w", spec.Name, err))
		}
	}
	return errors.Join(errs...)
}

func (s *Spec) validate() error {
	switch {
	case !validName.MatchString(s.Name):
		return errors.New("name must be up to 64 letters, digits, dots, dashes and underscores, starting with a letter or digit")
	case s.Path == "":
		return errors.New("path is missing")
	case s.OnFailure != "" && s.OnFailure != "deny" && s.OnFailure != "allow":
		return fmt.Errorf("on_failure is %.40q: use deny or allow", s.OnFailure)
	case slices.Contains(s.Agencies, ""):
		return errors.New("an agency's name is empty")
	}
	return cmp.Or(checkTableNames(s.Data), checkTableNames(s.ShadowData), s.Floor.validate(), s.Limits.validate())
}

// clone returns a spec that shares nothing with s.
func (s Spec) clone() Spec {
	s.Agencies, s.Config, s.ShadowConfig = slices.Clone(s.Agencies), slices.Clone(s.Config), slices.Clone(s.ShadowConfig)
	s.Data, s.ShadowData = maps.Clone(s.Data), maps.Clone(s.ShadowData)
	return s
}

// covers reports whether the plugin decides for an agency's users.
func (s *Spec) covers(agency mc.Agency) bool {
	return len(s.Agencies) == 0 || slices.Contains(s.Agencies, agency)
}

func within[T ~int | ~int64](key string, v, most T) error {
	if v < 0 || v > most {
		return fmt.Errorf("%s is %v: it must be positive and at most %v", key, v, most)
	}
	return nil
}

func (l Limits) validate() error {
	return cmp.Or(
		within("limits.fuel", l.Fuel, 10_000_000_000),
		within("limits.time", l.Time, 10*time.Second),
		within("limits.memory_mib", l.MemoryMiB, maxMemoryMiB),
		within("limits.state_kib", l.StateKiB, 1<<20),
		within("limits.log_rate", l.LogRate, 10_000),
		within("limits.fuel_bank", l.FuelBank, 40_000_000_000),
		within("limits.start_fuel", l.StartFuel, 100_000_000_000),
		within("limits.start_time", l.StartTime, time.Minute),
	)
}

func (l Limits) withDefaults() Limits {
	fuel := cmp.Or(l.Fuel, 10_000_000)
	return Limits{
		Fuel:      fuel,
		Time:      cmp.Or(l.Time, 10*time.Millisecond),
		MemoryMiB: cmp.Or(l.MemoryMiB, 32),
		StateKiB:  cmp.Or(l.StateKiB, 4096),
		LogRate:   cmp.Or(l.LogRate, 10),
		FuelBank:  cmp.Or(l.FuelBank, 4*fuel),
		StartFuel: cmp.Or(l.StartFuel, 500_000_000),
		StartTime: cmp.Or(l.StartTime, time.Second),
	}
}

// forPayloads returns the fuel and time for a call with that many bytes of short data. A rule
// reads a message's every byte, and Go's regexp spends some thousands of fuel on each.
func (l Limits) forPayloads(size int) (int64, time.Duration) {
	const (
		largest   = 8192  // that a gateway takes
		fuelEvery = 1024  // bytes earn another l.Fuel
		timeEvery = 10240 // and another l.Time
	)
	n := int64(min(size, largest))
	return l.Fuel + l.Fuel*n/fuelEvery, l.Time + l.Time*time.Duration(n)/timeEvery
}

func (l Limits) stateBytes() int { return l.withDefaults().StateKiB << 10 }

func (o LogOptions) validate() error {
	return cmp.Or(within("the decision log's file_mib", o.FileMiB, 1024), within("the decision log's files", o.Files, 100))
}
