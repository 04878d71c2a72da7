package plugins

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"slices"

	"example.com/iopsgw/internal/atomicfile"
	"example.com/iopsgw/internal/conf"
)

// A Bundle is a module with the config and data that go with it.
type Bundle struct {
	Module []byte
	Config json.RawMessage   // nil: the one in the Spec
	Data   map[string][]byte // CSV, by the name of its table. The Spec's other tables stay as they are
}

// ReadBundle returns what a gateway would load for the plugin now.
func ReadBundle(spec Spec, opts Options) (Bundle, error) { return opts.bundle(&spec, liveRole) }

// ReadShadow returns what a gateway would load for the plugin's shadow now.
func ReadShadow(spec Spec, opts Options) (Bundle, error) { return opts.bundle(&spec, shadowRole) }

func (o *Options) bundle(spec *Spec, r role) (Bundle, error) {
	if err := spec.check(r); err != nil {
		return Bundle{}, err
	}
	s := o.readSource(spec, r)
	b, err := Bundle{Module: s.module.content, Config: s.config, Data: map[string][]byte{}}, cmp.Or(s.module.err, s.err)
	for name, f := range s.tables {
		b.Data[name], err = f.content, cmp.Or(err, f.err)
	}
	return b, err
}

func (s *Spec) check(r role) error {
	if r == shadowRole && s.Shadow == "" {
		return fmt.Errorf("plugin %s has no shadow", s.Name)
	}
	return validate([]Spec{*s})
}

// Install checks a module as a gateway would, with the plugin's config and limits, and
// writes it over the plugin's file, from which a running gateway loads it. It returns its hash.
func Install(spec Spec, opts Options, wasm []byte) (string, error) {
	return InstallBundle(spec, opts, Bundle{Module: wasm})
}

// InstallBundle is Install for a module that brings a config or data. Tables are written over the
// files that the Spec names. The config, and any other table, is kept in the state directory. It
// applies for as long as the file holds this module and the Spec's config stays the same.
func InstallBundle(spec Spec, opts Options, b Bundle) (string, error) {
	return opts.installBundle(&spec, liveRole, b)
}

// InstallShadow is InstallBundle for the plugin's shadow. It leaves the running module's tables alone.
func InstallShadow(spec Spec, opts Options, b Bundle) (string, error) {
	return opts.installBundle(&spec, shadowRole, b)
}

func (o *Options) installBundle(spec *Spec, r role, b Bundle) (string, error) {
	s := o.assemble(spec, r, fileOf(b.Module), &attachments{})
	if maps.Copy(s.tables, filesOf(b.Data)); b.Config != nil {
		s.config = b.Config
	}
	return o.install(spec, r, "the module", s)
}

// InstallTable checks CSV and writes it over the file of one of the plugin's tables, from which a running gateway loads it.
func InstallTable(spec Spec, opts Options, table string, csv []byte) error {
	if err := spec.check(liveRole); err != nil {
		return err
	}
	files := opts.readSource(&spec, liveRole).tables
	if _, known := files[table]; !known {
		return fmt.Errorf("plugin %s has no table %.70q (%s): name its file under the plugin's data, and reload",
			spec.Name, table, conf.Hint(table, slices.Sorted(maps.Keys(files))))
	}
	f := fileOf(csv)
	rows, err := parseTables(map[string]file{table: f})
	if serving := opts.lastServed(&spec, table); err == nil && serving != nil {
		err = checkKeyColumns(serving, rows) // before it is written, or the next start would take it
	}
	if err != nil {
		return fmt.Errorf("plugin %s: %w", spec.Name, err)
	}
	return opts.replace(files[table].path, f)
}

// lastServed returns one table of the version that served last, or nil if none is kept.
func (o *Options) lastServed(spec *Spec, table string) tables {
	kept, _ := Versions(*spec, *o)
	if len(kept) == 0 || kept[0].Data[table] == "" {
		return nil
	}
	rows, _ := parseTables(map[string]file{table: o.readKept(spec.Name, kept[0].Data[table], ".csv")})
	return rows
}

// Promote checks the plugin's shadow candidate and installs it, with its config and data. It returns the new hash.
func Promote(spec Spec, opts Options) (string, error) {
	if spec.Shadow == "" {
		return "", fmt.Errorf("plugin %s has no shadow to promote", spec.Name)
	}
	return opts.install(&spec, liveRole, "its shadow", opts.readSource(&spec, shadowRole))
}

// Rollback installs the version that ran before: the last good one if the plugin's files
// hold something else, and otherwise the one before that. It returns its module's hash.
func Rollback(spec Spec, opts Options) (string, error) {
	kept, err := Versions(spec, opts)
	if err != nil {
		return "", err
	}
	if files := opts.readSource(&spec, liveRole); len(kept) > 0 && files.err == nil && kept[0].is(new(files.version())) {
		kept = kept[1:]
	}
	if len(kept) == 0 {
		return "", fmt.Errorf("plugin %s has no earlier module", spec.Name)
	}
	return opts.install(&spec, liveRole, "its earlier module", opts.keptSource(&spec, &kept[0]))
}

// RollbackTo installs the kept version with that number: its module, config and data. It returns the module's hash.
func RollbackTo(spec Spec, opts Options, number int) (string, error) {
	kept, err := Versions(spec, opts)
	if err != nil {
		return "", err
	}
	var numbers []int
	for _, v := range kept {
		if numbers = append(numbers, v.Number); v.Number == number {
			return opts.install(&spec, liveRole, fmt.Sprint("its version ", number), opts.keptSource(&spec, &v))
		}
	}
	return "", fmt.Errorf("plugin %s has no version %d: those kept are %v", spec.Name, number, numbers)
}

// install tries a version, and then writes it to the files of a role.
func (o *Options) install(spec *Spec, r role, what string, s source) (string, error) {
	if err := spec.check(r); err != nil {
		return "", err
	}
	if path := spec.settings(r).path; !isBuiltin(path) {
		s.module.path = "" // as a file it needs a signature like any other
	} else if s.module.path != path {
		return "", fmt.Errorf("plugin %s is built in and has no file to replace: change its path in the config", spec.Name)
	}
	m, _, err := o.loadStrictly(spec, &s)
	if err != nil {
		return "", fmt.Errorf("plugin %s: %s cannot be loaded: %w", spec.Name, what, err)
	}
	m.Close()
	if err := o.write(spec, r, &s); err != nil {
		return "", fmt.Errorf("plugin %s: %w", spec.Name, err)
	}
	return s.module.hash, nil
}

func (o *Options) write(spec *Spec, r role, s *source) error {
	site, own := spec.settings(r), attachments{Module: s.module.identity()}
	if replaces := configHash(site.config); replaces != configHash(s.config) {
		own.Config, own.Replaces = s.version().Config, replaces
	}
	files := map[string]file{} // by path
	for _, name := range slices.Sorted(maps.Keys(s.tables)) {
		f := s.tables[name]
		if path, named := site.data[name]; named {
			files[path] = f
		} else if path, shared := site.inherited[name]; !shared || readFile(o.resolve(path)).hash != f.hash {
			own.Tables, files[o.attachedTablePath(spec.Name, r, name)] = append(own.Tables, name), f
		}
	}
	if !own.empty() && o.StateDir == "" {
		return errors.New("a config or table that the site's config does not have is kept in the state directory, and there is none")
	}
	if !isBuiltin(site.path) {
		files[site.path] = s.module
	}

	defer o.markInstalling(spec.Name)()
	before, _ := o.readAttachments(spec.Name, r) // if they are damaged, this mends them
	if err := o.writeAttachments(spec.Name, r, own); err != nil {
		return err
	}
	if err := o.replaceAll(files); err != nil {
		return errors.Join(err, o.writeAttachments(spec.Name, r, before))
	}
	return nil
}

// replaceAll replaces every file or, as far as it can, none.
func (o *Options) replaceAll(files map[string]file) error {
	replaced := map[string]file{}
	for _, path := range slices.Sorted(maps.Keys(files)) {
		before := readFile(o.resolve(path))
		if before.hash == files[path].hash {
			continue
		}
		if err := o.replace(path, files[path]); err != nil {
			for path, f := range replaced {
				err = errors.Join(err, o.replace(path, f))
			}
			return err
		}
		if before.err == nil {
			replaced[path] = before
		}
	}
	return nil
}

func (o *Options) replace(path string, f file) error {
	path, mode := o.resolve(path), fs.FileMode(sharedMode)
	if info, err := os.Stat(path); err == nil {
		mode = info.Mode().Perm()
	}
	return atomicfile.Write(path, f.content, mode)
}
