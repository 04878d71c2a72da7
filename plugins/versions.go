package plugins

import (
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"
)

const (
	keptVersions = 5
	historyFile  = "versions.json"
)

// A Version is a module with the config and data that it served with.
type Version struct {
	Number   int               `json:"number"`           // counts up from 1, and is the same when the version serves again
	Hash     string            `json:"hash"`             // of the module
	Builtin  string            `json:"builtin,omitzero"` // its path, if it is built in
	Config   json.RawMessage   `json:"config,omitempty"` // nil if only the module was kept: it then takes the site's
	Data     map[string]string `json:"data,omitempty"`   // the hash of each table
	ServedAt time.Time         `json:"served_at"`        // when it last came into service
}

func (v *Version) sameModule(other *Version) bool {
	return v.Builtin == other.Builtin && (v.Builtin != "" || v.Hash == other.Hash)
}

// is reports whether v is that version, as far as v is known.
func (v *Version) is(other *Version) bool {
	return v.sameModule(other) && (v.Config == nil || configHash(v.Config) == configHash(other.Config) && maps.Equal(v.Data, other.Data))
}

// A history lists a plugin's kept versions. Their modules and tables lie beside it, named by hash.
type history struct {
	Format   int       `json:"version"`
	Last     int       `json:"last_number"`
	Versions []Version `json:"versions"` // the latest to serve first
}

// Versions returns a plugin's kept versions, the latest to serve first.
func Versions(spec Spec, opts Options) ([]Version, error) {
	if opts.StateDir == "" {
		return nil, errors.New("without a state directory no earlier module is kept")
	}
	if err := validate([]Spec{spec}); err != nil {
		return nil, err
	}
	h, err := opts.readHistory(spec.Name)
	return h.Versions, err
}

// loneModules returns where the first release kept a plugin's modules, with no config, the older first.
func (o *Options) loneModules(plugin string) []string {
	start := filepath.Join(pluginsDir(o.StateDir), "modules", plugin)
	return []string{start + ".previous.wasm", start + ".last-good.wasm"}
}

func (o *Options) readHistory(plugin string) (h history, err error) {
	if err = readJSON(o.versionsPath(plugin, historyFile), &h, &h.Format); !isMissing(err) {
		return h, err
	}
	for _, path := range o.loneModules(plugin) {
		if info, err := os.Stat(path); err == nil {
			h.add(Version{Hash: readFile(path).hash, ServedAt: info.ModTime().UTC()})
		}
	}
	return h, nil
}

// add puts a version first, and returns its number.
func (h *history) add(v Version) int {
	if i := slices.IndexFunc(h.Versions, func(kept Version) bool { return kept.is(&v) }); i >= 0 {
		v.Number = h.Versions[i].Number
		h.Versions = slices.Delete(h.Versions, i, i+1)
	} else {
		h.Last++
		v.Number = h.Last
	}
	h.Versions = slices.Insert(h.Versions, 0, v)
	if oldest := keptVersions; len(h.Versions) > keptVersions {
		// Changes of data and config must not push out the only way back to another module.
		if slices.IndexFunc(h.Versions, func(kept Version) bool { return !kept.sameModule(&v) }) == oldest {
			oldest--
		}
		h.Versions = slices.Delete(h.Versions, oldest, oldest+1)
	}
	return v.Number
}

// readKept returns a kept module or table.
func (o *Options) readKept(plugin, hash, extension string) file {
	for _, path := range append([]string{o.versionsPath(plugin, hash+extension)}, o.loneModules(plugin)...) {
		if f := readFile(path); f.err == nil && f.hash == hash {
			return f
		}
	}
	return file{err: fmt.Errorf("the kept file %.12s is missing or damaged", hash)}
}

// keptSource reads a kept version.
func (o *Options) keptSource(spec *Spec, v *Version) source {
	var module file
	if v.Builtin != "" {
		module = o.read(v.Builtin)
	} else {
		module = o.readKept(spec.Name, v.Hash, ".wasm")
	}
	if v.Config == nil {
		return o.assemble(spec, liveRole, module, &attachments{})
	}
	s := source{module: module, config: v.Config, tables: map[string]file{}}
	for name, hash := range v.Data {
		s.tables[name] = o.readKept(spec.Name, hash, ".csv")
	}
	return s
}

func (s *source) version() Version {
	v := Version{Hash: s.module.hash, Config: s.config, Data: map[string]string{}, ServedAt: time.Now().UTC()}
	if len(v.Config) == 0 {
		v.Config = json.RawMessage("{}")
	}
	if isBuiltin(s.module.path) {
		v.Builtin = s.module.path
	}
	for name, f := range s.tables {
		v.Data[name] = f.hash
	}
	return v
}

// keep stores the version that is about to serve, and returns its number.
func (o *Options) keep(plugin string, s *source) (int, error) {
	h, err := o.readHistory(plugin)
	if err != nil {
		return 0, err
	}
	v := s.version()
	if h.Format != 0 && len(h.Versions) > 0 && h.Versions[0].is(&v) && h.Versions[0].Hash == v.Hash {
		return h.Versions[0].Number, o.storeFiles(plugin, &h, s) // as after a restart
	}
	number := h.add(v)
	h.Format = versionsFormat
	if err := o.storeFiles(plugin, &h, s); err != nil {
		return 0, err
	}
	if err := writeJSON(o.versionsPath(plugin, historyFile), h); err != nil {
		return 0, err
	}
	o.removeUnlisted(plugin, &h)
	return number, nil
}

// fileNames returns the names of the files that the versions are made of.
func (h *history) fileNames() (names []string) {
	for _, v := range h.Versions {
		if v.Builtin == "" {
			names = append(names, v.Hash+".wasm")
		}
		for _, hash := range v.Data {
			names = append(names, hash+".csv")
		}
	}
	return names
}

// storeFiles writes those files of the versions that are not there yet, from s or from the lone modules.
func (o *Options) storeFiles(plugin string, h *history, s *source) error {
	atHand := append(slices.Collect(maps.Values(s.tables)), s.module)
	for _, path := range o.loneModules(plugin) {
		atHand = append(atHand, readFile(path))
	}
	for _, name := range h.fileNames() {
		path := o.versionsPath(plugin, name)
		i := slices.IndexFunc(atHand, func(f file) bool { return f.err == nil && strings.HasPrefix(name, f.hash+".") })
		if i >= 0 && readFile(path).hash != atHand[i].hash {
			if err := writeShared(path, atHand[i].content); err != nil {
				return err
			}
		}
	}
	return nil
}

var keptFileName = regexp.MustCompile(`^[0-9a-f]{64}\.(wasm|csv)$`)

// removeUnlisted deletes the files that no version needs. Any that stay cost only room.
func (o *Options) removeUnlisted(plugin string, h *history) {
	unneeded, listed := o.loneModules(plugin), h.fileNames()
	entries, _ := fs.ReadDir(os.DirFS(o.versionsPath(plugin, "")), ".")
	for _, entry := range entries {
		if name := entry.Name(); keptFileName.MatchString(name) && !slices.Contains(listed, name) {
			unneeded = append(unneeded, o.versionsPath(plugin, name))
		}
	}
	for _, path := range unneeded {
		_ = os.Remove(path)
	}
}
