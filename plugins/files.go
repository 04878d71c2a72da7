package plugins

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/internal/atomicfile"
)

// A file is a module as it was read.
type file struct {
	wasm    []byte
	hash    string // empty with an error
	builtin bool
	err     error
}

func (o *Options) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(o.Dir, path)
}

func (o *Options) read(path string) file {
	name, builtin := strings.CutPrefix(path, builtinPrefix)
	if !builtin {
		return readFile(o.resolve(path))
	}
	if o.Builtin == nil {
		return file{builtin: true, err: errors.New("there are no built-in policies")}
	}
	wasm, err := fs.ReadFile(o.Builtin, name+".wasm")
	if err != nil {
		all, _ := fs.Glob(o.Builtin, "*.wasm")
		names := strings.ReplaceAll(strings.Join(all, ", "), ".wasm", "")
		return file{builtin: true, err: errors.New("no such built-in policy: there are " + names)}
	}
	return file{wasm: wasm, hash: hashOf(wasm), builtin: true}
}

func readFile(path string) file {
	// Opening a pipe would wait for a writer.
	info, err := os.Stat(path)
	if err == nil && !info.Mode().IsRegular() {
		return file{err: errors.New("it is not a regular file")}
	}
	f, err := os.Open(path)
	if err != nil {
		return file{err: err}
	}
	defer f.Close()
	wasm, err := io.ReadAll(io.LimitReader(f, MaxModuleSize+1))
	if err != nil {
		return file{err: err}
	}
	return file{wasm: wasm, hash: hashOf(wasm)}
}

// The modules that are kept of each plugin.
const (
	lastGood = "last-good"
	previous = "previous"
)

func pluginsDir(stateDir string) string { return filepath.Join(stateDir, "plugins") }

func (o *Options) modulesDir() string { return filepath.Join(pluginsDir(o.StateDir), "modules") }

func (o *Options) keptPath(name, which string) string {
	return filepath.Join(o.modulesDir(), name+"."+which+".wasm")
}

// keep stores the module that now serves as the last good one, and the one before as the previous.
func (o *Options) keep(spec *Spec, wasm []byte) error {
	if o.StateDir == "" || wasm == nil || strings.HasPrefix(spec.Path, builtinPrefix) {
		return nil
	}
	path := o.keptPath(spec.Name, lastGood)
	before := readFile(path)
	if before.hash == hashOf(wasm) {
		return nil
	}
	if before.err == nil {
		if err := atomicfile.Write(o.keptPath(spec.Name, previous), before.wasm, 0o600); err != nil {
			return err
		}
	}
	return atomicfile.Write(path, wasm, 0o600)
}

// Install checks a module as a gateway would, with the plugin's config and limits, and
// writes it over the plugin's file, from which a running gateway loads it. It returns its hash.
func Install(spec Spec, opts Options, wasm []byte) (string, error) {
	return opts.install(&spec, "the module", file{wasm: wasm, hash: hashOf(wasm)})
}

// Promote checks the plugin's shadow candidate and copies it over its file, from
// which a running gateway loads it. It returns the new hash.
func Promote(spec Spec, opts Options) (string, error) {
	if spec.Shadow == "" {
		return "", fmt.Errorf("plugin %s has no shadow to promote", spec.Name)
	}
	return opts.install(&spec, "its shadow", opts.read(spec.Shadow))
}

// Rollback puts the module that ran before back in the plugin's file: the last good
// one if the file holds something else, and otherwise the one before that. It
// returns its hash.
func Rollback(spec Spec, opts Options) (string, error) {
	if opts.StateDir == "" {
		return "", errors.New("without a state directory no earlier module is kept")
	}
	f := readFile(opts.keptPath(spec.Name, lastGood))
	if f.hash == opts.read(spec.Path).hash {
		f = readFile(opts.keptPath(spec.Name, previous))
	}
	if errors.Is(f.err, fs.ErrNotExist) {
		return "", fmt.Errorf("plugin %s has no earlier module", spec.Name)
	}
	return opts.install(&spec, "its earlier module", f)
}

func (o *Options) install(spec *Spec, what string, f file) (string, error) {
	if err := validate([]Spec{*spec}); err != nil {
		return "", err
	}
	if strings.HasPrefix(spec.Path, builtinPrefix) {
		return "", fmt.Errorf("plugin %s is built in and has no file to replace: change its path in the config", spec.Name)
	}
	f.builtin = false // as a file it needs a signature like any other
	m, err := o.loadFileStrictly(spec, f)
	if err != nil {
		return "", fmt.Errorf("plugin %s: %s cannot be loaded: %w", spec.Name, what, err)
	}
	m.Close()
	path, mode := o.resolve(spec.Path), fs.FileMode(0o644)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	if err := atomicfile.Write(path, f.wasm, mode); err != nil {
		return "", fmt.Errorf("plugin %s: %w", spec.Name, err)
	}
	return f.hash, nil
}
