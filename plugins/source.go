package plugins

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"example.com/iopsgw/plugins/internal/table"
	"example.com/iopsgw/plugins/internal/wire"
)

// A file is a module or a table as it was read.
type file struct {
	content []byte
	hash    string // empty with an error
	path    string // as the config has it; empty if it was uploaded
	err     error
}

func fileOf(content []byte) file { return file{content: content, hash: hashOf(content)} }

func filesOf(contents map[string][]byte) map[string]file {
	files := map[string]file{}
	for name, content := range contents {
		files[name] = fileOf(content)
	}
	return files
}

func isBuiltin(path string) bool { return strings.HasPrefix(path, builtinPrefix) }

// identity tells modules apart. A built-in one stays the same one when an upgrade changes its bytes.
func (f *file) identity() string {
	if isBuiltin(f.path) {
		return f.path
	}
	return f.hash
}

func (o *Options) resolve(path string) string {
	if filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(o.Dir, path)
}

func (o *Options) read(path string) (f file) {
	if name, builtin := strings.CutPrefix(path, builtinPrefix); builtin {
		f = o.readBuiltin(name)
	} else {
		f = readFile(o.resolve(path))
	}
	f.path = path
	return f
}

func (o *Options) readBuiltin(name string) file {
	if o.Builtin == nil {
		return file{err: errors.New("there are no built-in policies")}
	}
	wasm, err := fs.ReadFile(o.Builtin, name+".wasm")
	if err != nil {
		all, _ := fs.Glob(o.Builtin, "*.wasm")
		names := strings.ReplaceAll(strings.Join(all, ", "), ".wasm", "")
		return file{err: errors.New("no such built-in policy: there are " + names)}
	}
	return fileOf(wasm)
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
	content, err := io.ReadAll(io.LimitReader(f, MaxModuleSize+1))
	if err != nil {
		return file{err: err}
	}
	return fileOf(content)
}

// A source is all that a version is made of, as it was read.
type source struct {
	module file
	config json.RawMessage
	tables map[string]file
	err    error // from reading what came with the module
}

// configHash is the same for every spelling of a config.
func configHash(config json.RawMessage) string {
	encoded, err := wire.Config(config)
	if err != nil {
		return hashOf(config)
	}
	return hashOf(encoded)
}

// fingerprint changes if any part does.
func (s *source) fingerprint() string {
	parts := []string{s.module.identity(), configHash(s.config), fmt.Sprint(s.err)}
	for _, name := range slices.Sorted(maps.Keys(s.tables)) {
		parts = append(parts, name, s.tables[name].hash)
	}
	return strings.Join(parts, " ")
}

// differsOnlyInRows reports whether a module that was started for s can serve for other as it is.
func (s *source) differsOnlyInRows(other *source) bool {
	return other.err == nil && s.module.hash == other.module.hash && configHash(s.config) == configHash(other.config) &&
		maps.EqualFunc(s.tables, other.tables, func(_, _ file) bool { return true })
}

// A role is one of a plugin's two places for a module.
type role string

const (
	liveRole   role = "live"
	shadowRole role = "shadow"
)

// settings are what the site's config says of one role.
type settings struct {
	path      string
	config    json.RawMessage
	data      map[string]string
	inherited map[string]string // the running module's tables, which a shadow reads unless it has its own
}

func (s *Spec) settings(r role) settings {
	if r == liveRole {
		return settings{path: s.Path, config: s.Config, data: s.Data}
	}
	shadow := settings{path: s.Shadow, config: s.ShadowConfig, data: s.ShadowData, inherited: s.Data}
	if shadow.config == nil {
		shadow.config = s.Config
	}
	return shadow
}

// readSource reads the files of one role.
func (o *Options) readSource(spec *Spec, r role) source {
	module := o.read(spec.settings(r).path)
	own, err := o.readAttachments(spec.Name, r)
	if own.Module != module.identity() {
		own = attachments{}
	}
	s := o.assemble(spec, r, module, &own)
	s.err = err
	return s
}

// assemble gives a module its config and its tables: those that came with it, and otherwise the site's.
func (o *Options) assemble(spec *Spec, r role, module file, own *attachments) source {
	site := spec.settings(r)
	s := source{module: module, config: site.config, tables: map[string]file{}}
	if own.Config != nil && own.Replaces == configHash(site.config) {
		s.config = own.Config
	}
	paths := map[string]string{}
	maps.Copy(paths, site.inherited)
	for _, name := range own.Tables {
		paths[name] = o.attachedTablePath(spec.Name, r, name)
	}
	maps.Copy(paths, site.data)
	for name, path := range paths {
		f := readFile(o.resolve(path))
		f.path = path
		s.tables[name] = f
	}
	return s
}

// Bounds on a plugin's data.
const (
	MaxTableSize = table.MaxSize // bytes of CSV in one table
	maxTables    = 16
)

// A table's name is also part of a file's.
var validTableName = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,63}$`)

func checkTableNames[T any](byName map[string]T) error {
	if len(byName) > maxTables {
		return fmt.Errorf("there are %d tables, over the limit of %d", len(byName), maxTables)
	}
	for name := range byName {
		if !validTableName.MatchString(name) {
			return fmt.Errorf("table %.70q: a name is up to 64 lower-case letters, digits, dashes and underscores, starting with a letter", name)
		}
	}
	return nil
}

// tables are a version's data, by name.
type tables = map[string]*table.Table

func parseTables(files map[string]file) (tables, error) {
	if err := checkTableNames(files); err != nil {
		return nil, err
	}
	data := tables{}
	for _, name := range slices.Sorted(maps.Keys(files)) {
		rows, err := table.Parse(files[name].content)
		if err := cmp.Or(files[name].err, err); err != nil {
			return nil, fmt.Errorf("table %s: %w", name, err)
		}
		data[name] = rows
	}
	return data, nil
}

// checkKeyColumns refuses new rows whose first column was moved or left out. No lookup would find them, and nothing else would say so.
func checkKeyColumns(old, next tables) error {
	for name, rows := range next {
		before := old[name].Columns
		if slices.Index(rows.Columns, before[0]) > 0 || slices.Index(before, rows.Columns[0]) > 0 {
			return fmt.Errorf("table %s: rows are found by the column %.40q, which is no longer the first "+
				"(if that is meant, save the file and restart the gateway)", name, before[0])
		}
	}
	return nil
}
