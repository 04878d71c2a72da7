package gateway

import (
	"crypto/ed25519"
	"io"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
)

// Config is a gateway's checked configuration. Its keys are in docs/operators/config.md.
type Config struct {
	path string
	file *config.Config
	// fault is set if this is the last good config. It is why the files do not serve.
	fault error
}

// Load reads the YAML file at path, with overrides from IOPSGW_ variables.
// Its error lists every fault, each with its place and a hint.
func Load(path string) (*Config, error) {
	file, err := config.Load(path)
	if err != nil {
		return nil, err
	}
	return &Config{path: path, file: file}, nil
}

// Check loads and tries the plugins too, without starting or writing anything.
func (c *Config) Check() error { return plugins.Check(c.Plugins()) }

// Warnings returns what is valid but probably a mistake, such as a plugin for an agency that no user has.
func (c *Config) Warnings() []string { return append(c.file.Warnings(), c.file.RadioWarnings()...) }

// EmptyGroups returns the groups that nobody is in. That earns no warning, since a group may be kept for visitors.
func (c *Config) EmptyGroups() []mc.GroupID { return c.file.EmptyGroups() }

// Plugins returns the configured plugins, and the options that a gateway runs them with.
func (c *Config) Plugins() ([]plugins.Spec, plugins.Options) {
	o := plugins.Options{Dir: c.file.Dir, Builtin: policies.FS, StateDir: c.file.StateDir, DecisionLog: c.file.Policy.DecisionLog}
	for _, key := range c.file.Policy.TrustedKeys {
		o.TrustedKeys = append(o.TrustedKeys, ed25519.PublicKey(key))
	}
	return c.file.Plugins, o
}

// Print writes the effective users and groups as YAML, without secrets or file names.
func (c *Config) Print(w io.Writer) error {
	encoder := yaml.NewEncoder(w)
	encoder.SetIndent(2)
	if err := encoder.Encode(c.file.Directory); err != nil {
		return err
	}
	return encoder.Close()
}
