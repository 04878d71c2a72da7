// Package conf loads the YAML files that people type, strictly: every fault is
// reported with its line and a hint, and all faults are reported at once.
//
// A field's `koanf:"key"` tag names it and its `default:"text"` tag fills it when
// the key is absent. Scalars are read as the field's type, never as YAML guesses,
// so the ID 007 keeps its zeros. A field may be any encoding.TextUnmarshaler; a
// json.RawMessage takes free-form YAML.
package conf

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"reflect"
	"strings"

	"github.com/knadh/koanf/providers/confmap"
	"github.com/knadh/koanf/v2"
	"go.yaml.in/yaml/v3"
)

// Bounds on one file.
const (
	maxFileSize = 32 << 20
	maxNodes    = 2_000_000 // with aliases expanded
	maxDepth    = 64
	maxFaults   = 20 // shown; the rest are counted
)

// Source remembers where each value came from, for checks made after loading.
// A key is a path such as "users[2].groups[0]".
type Source struct {
	name   string
	marks  []mark // as they were met; only a fault needs them by key
	byKey  map[string]place
	faults []error
}

// place is a position in the file, or an environment variable.
type place struct {
	line, column int
	variable     string
}

type mark struct {
	key string
	place
}

func (s *Source) places() map[string]place {
	for _, m := range s.marks {
		s.byKey[m.key] = m.place
	}
	s.marks = nil
	return s.byKey
}

// Load reads the file at path into the struct that into points to.
func Load(path string, into any) (*Source, error) { return LoadWithEnv(path, "", into) }

// LoadWithEnv is Load with overrides from the environment: with the prefix "APP_",
// APP_SIP_LISTEN sets sip.listen. A list's items are separated by commas.
func LoadWithEnv(path, prefix string, into any) (*Source, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	data, err := io.ReadAll(io.LimitReader(f, maxFileSize+1))
	if err != nil {
		return nil, err
	}
	return ParseWithEnv(path, data, prefix, into)
}

// Parse is Load for a file that is already in memory.
func Parse(name string, data []byte, into any) (*Source, error) {
	return ParseWithEnv(name, data, "", into)
}

// ParseWithEnv is LoadWithEnv for a file that is already in memory.
func ParseWithEnv(name string, data []byte, envPrefix string, into any) (*Source, error) {
	root, err := document(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	src := &Source{name: name, byKey: map[string]place{}}
	shape := reflect.TypeOf(into).Elem()
	w := walker{src: src}
	tree := w.object("", root, shape)

	k := koanf.New(".")
	if err := k.Load(confmap.Provider(tree, ""), nil); err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	}
	if envPrefix != "" {
		if err := k.Load(src.environment(envPrefix, shape), nil); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
	}
	if err := src.Err(); err != nil {
		return nil, err
	}
	fill(reflect.ValueOf(into).Elem(), k.Raw())
	return src, nil
}

// document parses the one YAML document in data. An empty file gives nil.
func document(data []byte) (*yaml.Node, error) {
	if len(data) > maxFileSize {
		return nil, fmt.Errorf("the file is larger than %d MiB", maxFileSize>>20)
	}
	data, err := ToUTF8(data)
	if err != nil {
		return nil, err
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		switch err := decoder.Decode(&doc); {
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(err, data)
		case absent(doc.Content[0]):
		case root != nil:
			return nil, fmt.Errorf("line %d: a second document starts here; remove the ---", doc.Line)
		default:
			root = doc.Content[0]
		}
	}
}

// Faultf records what is wrong with the value at key, for Err to report.
func (s *Source) Faultf(key, format string, args ...any) {
	s.faults = append(s.faults, fmt.Errorf("%s: %w", s.describe(key), fmt.Errorf(format, args...)))
}

// Err returns the recorded faults, one a line, or nil.
func (s *Source) Err() error {
	if more := len(s.faults) - maxFaults; more > 0 {
		return errors.Join(errors.Join(s.faults[:maxFaults]...), fmt.Errorf("and %d more", more))
	}
	return errors.Join(s.faults...)
}

// Resolve returns path as seen from the folder of the file. An empty path stays empty.
func (s *Source) Resolve(path string) string {
	if path == "" || filepath.IsAbs(path) {
		return path
	}
	return filepath.Join(filepath.Dir(s.name), path)
}

// Line returns the line on which the value at key starts, or 0.
func (s *Source) Line(key string) int { return s.places()[key].line }

// describe names key and its place, or the place of what should have held it.
func (s *Source) describe(key string) string {
	for at := key; at != ""; at = at[:max(strings.LastIndexAny(at, ".["), 0)] {
		if p, ok := s.places()[at]; ok && p.variable != "" {
			return "$" + p.variable
		} else if ok {
			return fmt.Sprintf("%s:%d:%d: %s", s.name, p.line, p.column, key)
		}
	}
	return strings.TrimSuffix(s.name+": "+key, ": ")
}
