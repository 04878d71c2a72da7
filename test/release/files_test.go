//go:build slow

package release

import (
	"encoding/json"
	"go/ast"
	"go/types"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"sync"
	"testing"

	"golang.org/x/tools/go/packages"
	"golang.org/x/tools/go/types/typeutil"

	"example.com/iopsgw/test/e2e"
)

// readers has the command that reads each kind of YAML file, by the name of the package that loads it.
var readers = map[string]string{
	"config":     "check --config file.yaml",
	"client":     "client --config file.yaml",
	"exercise":   "exercise file.yaml",
	"plugintool": "plugin test builtin:json file.yaml",
	"provision":  "provision --config site.yaml --keys file.yaml engine1",
}

// No file can use every key and make sense. But keys and types are checked before the sense, and all their
// faults are reported together. So a file has every key and then an unknown one, which must be the only fault.
func TestEveryKeyOfEveryFileIsStillRead(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		shapes := fileShapes(t, old)
		if len(shapes) != len(readers) {
			t.Fatalf("%s loads %v, and there are readers for %v", old.name, shapes, readers)
		}
		for kind, shape := range shapes {
			dir := t.TempDir()
			text, err := json.MarshalIndent(sample(shape, "", nil), "", " ") // JSON is YAML
			e2e.Must(t, err)
			write(t, dir, "file.yaml", strings.TrimSuffix(string(text), "}")+`, "no_such_key": 1}`)
			write(t, dir, "site.yaml", e2e.Site)
			for _, b := range []build{old, today(t)} {
				out, _ := b.try(t, dir, "", strings.Fields(readers[kind])...)
				if strings.Count(out, "file.yaml:") != 1 || !strings.Contains(out, "no_such_key") {
					t.Errorf("iopsgw %s, of %s, should refuse no_such_key alone:\n%s", readers[kind], b.name, out)
				}
			}
			t.Logf("%s: %d keys", kind, strings.Count(string(text), `": `))
		}
	})
}

// fileShapes returns the type that each package has conf.Load fill.
func fileShapes(t *testing.T, b build) map[string]types.Type {
	shapes := map[string]types.Type{}
	for _, p := range b.load(t, packages.NeedTypes|packages.NeedSyntax|packages.NeedTypesInfo, "./...") {
		for _, file := range p.Syntax {
			for node := range ast.Preorder(file) {
				call, ok := node.(*ast.CallExpr)
				if !ok || p.Name == "conf" {
					continue
				}
				if f := typeutil.StaticCallee(p.TypesInfo, call); f != nil && f.Pkg().Name() == "conf" && strings.HasPrefix(f.Name(), "Load") {
					shapes[p.Name] = p.TypesInfo.TypeOf(call.Args[len(call.Args)-1])
				}
			}
		}
	}
	return shapes
}

// samples has a value for common types, by the type's name.
var samples = map[string]string{
	"time.Duration": "1s", "time.Time": "2026-01-01T10:00:00Z",
	"net/netip.Addr": "127.0.0.1", "net/netip.AddrPort": "127.0.0.1:1", "net/netip.Prefix": "127.0.0.0/8",
}

// sample returns a value with every key that a type has. A key holds its default, or else any value of its type.
// One of a type with a syntax of its own is left empty, so that only its name is checked.
func sample(typ types.Type, preset string, within []types.Type) any {
	if text, ok := samples[typ.String()]; ok {
		return text
	}
	if preset != "" {
		if _, isList := typ.Underlying().(*types.Slice); isList {
			return strings.Split(preset, ", ")
		}
		return preset
	}
	if types.NewMethodSet(types.NewPointer(typ)).Lookup(nil, "UnmarshalText") != nil || slices.Contains(within, typ) {
		return nil
	}
	switch u := typ.Underlying().(type) {
	case *types.Pointer:
		return sample(u.Elem(), "", within)
	case *types.Basic:
		switch {
		case u.Info()&types.IsString != 0:
			return "text"
		case u.Info()&types.IsBoolean != 0:
			return true
		case u.Info()&types.IsFloat != 0:
			return 1.5
		}
		return 2
	case *types.Slice:
		if types.Identical(u.Elem(), types.Typ[types.Byte]) {
			return "text"
		} else if item := sample(u.Elem(), "", within); item != nil {
			return []any{item}
		}
	case *types.Map:
		return map[string]any{"name": sample(u.Elem(), "", within)}
	case *types.Struct:
		keys := map[string]any{}
		sampleFields(u, append(within, typ), keys)
		return keys
	}
	return nil
}

func sampleFields(s *types.Struct, within []types.Type, keys map[string]any) {
	for i := range s.NumFields() {
		field, tag := s.Field(i), reflect.StructTag(s.Tag(i))
		switch key, option, _ := strings.Cut(tag.Get("koanf"), ","); {
		case option == "squash" || field.Embedded() && key == "":
			sampleFields(field.Type().Underlying().(*types.Struct), within, keys)
		case key != "" && key != "-":
			keys[key] = sample(field.Type(), tag.Get("default"), within)
		}
	}
}

// These make sense as a whole, and use the values that only a later check knows, such as a mode's name.
func TestTheReleasesSitesAreStillValid(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		keepsAll(t, old, func(t *testing.T, b build) features {
			all, dir := features{}, t.TempDir()
			check := func(name, path string) {
				if _, ok := b.try(t, dir, "", "check", "--config", path); ok {
					all.add("check accepts %s", name)
				}
			}
			e2e.Run(t, dir, old.binary, "init", "starter")
			check("what init writes", "starter/site.yaml")
			check("examples/site.yaml", filepath.Join(old.tree, "examples", "site.yaml"))
			for _, block := range old.find(t, "docs/*.md", "(?s)```yaml\n(.*?)```") {
				write(t, dir, "site.yaml", completed(block[1]))
				check("the manual's\n"+block[1], "site.yaml")
			}
			if b == old && len(all) < 5 {
				t.Fatalf("%s accepts hardly any example of its manual: %v", b.name, all)
			}
			return all
		}, "check accepts what init writes", "check accepts examples/site.yaml")
	})
}

// completed adds the keys that a site must have, and that an example leaves out.
func completed(example string) string {
	for key, value := range map[string]string{
		"realm":  "iops.example",
		"users":  "[{id: engine1, password: secret}]",
		"groups": `[{id: "sip:fire@iops.example", service: mcptt, address: 239.10.0.1}]`,
	} {
		if !strings.Contains("\n"+example, "\n"+key+":") {
			example += key + ": " + value + "\n"
		}
	}
	return example
}

func TestTheReleasesExercisesPass(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		var running sync.WaitGroup
		slots := make(chan struct{}, 6) // they mostly wait, so more can run than there are cores
		for _, path := range old.glob(t, "examples/exercises/*.yaml") {
			if name := filepath.Base(path); name != "site.yaml" {
				running.Go(func() {
					slots <- struct{}{}
					defer func() { <-slots }()
					t.Run(name, func(t *testing.T) { e2e.Outcome(t, filepath.Dir(path), "", "exercise --trace "+name, 0, "Passed in") })
				})
			}
		}
		running.Wait()
	})
}
