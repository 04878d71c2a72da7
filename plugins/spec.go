package plugins

import (
	"crypto/ed25519"
	"encoding/json"
	"io/fs"
	"log/slog"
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
}

// Limits bound one plugin. A zero field takes its default.
type Limits struct {
	Fuel      int64         `koanf:"fuel"`       // per call, roughly in instructions; 10,000,000
	Time      time.Duration `koanf:"time"`       // per call; 10ms
	MemoryMiB int           `koanf:"memory_mib"` // per instance; 32
	StateKiB  int           `koanf:"state_kib"`  // 4096
	LogRate   int           `koanf:"log_rate"`   // lines a second; 10
}

// Options are the settings that all of a host's plugins share.
type Options struct {
	Dir         string              // relative paths in a Spec start here
	StateDir    string              // the gateway's; the host writes under its plugins/. Empty: nothing is written
	Builtin     fs.FS               // holds NAME.wasm for each builtin:NAME
	TrustedKeys []ed25519.PublicKey // if there are any, one of them must have signed each module file
	DecisionLog LogOptions
	Logger      *slog.Logger // nil: silent

	// OnChange is called after Apply or Poll has changed what decides, on their
	// goroutine and with no lock held. It may call the hooks.
	OnChange func()
}

// LogOptions shape the decision log on disk. A zero field takes its default.
type LogOptions struct {
	Payloads bool `koanf:"payloads"` // also record SDS payloads
	FileMiB  int  `koanf:"file_mib"` // size at which the file is rotated; 8
	Files    int  `koanf:"files"`    // files kept, the current one included; 4
}
