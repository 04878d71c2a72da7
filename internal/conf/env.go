package conf

import (
	"maps"
	"os"
	"reflect"
	"slices"
	"strings"

	"github.com/knadh/koanf/providers/env/v2"
	"github.com/knadh/koanf/v2"
)

// settable lists by variable name the keys that the environment can set: scalars and
// lists of them, outside lists. Names are looked up, not split, since keys hold underscores too.
func settable(prefix, path string, t reflect.Type, into map[string]field) {
	for _, f := range fieldsOf(t) {
		if f.typ.Kind() == reflect.Pointer {
			f.typ = f.typ.Elem()
		}
		name := prefix + strings.ToUpper(f.key)
		f.key = join(path, f.key)
		switch {
		case isScalar(f.typ) || isScalarList(f.typ):
			into[name] = f
		case f.typ.Kind() == reflect.Struct:
			settable(name+"_", f.key, f.typ, into)
		}
	}
}

func isScalarList(t reflect.Type) bool {
	return t.Kind() == reflect.Slice && !isScalar(t) && isScalar(t.Elem())
}

// fromText shapes the text of a variable or a default for a field of type t.
func fromText(t reflect.Type, text string) any {
	if !isScalarList(t) {
		return text
	}
	return strings.Fields(strings.ReplaceAll(text, ",", " "))
}

// environment checks the variables that begin with prefix and offers them to koanf.
func (s *Source) environment(prefix string, t reflect.Type) koanf.Provider {
	fields := map[string]field{}
	settable(prefix, "", t, fields)
	names := slices.Sorted(maps.Keys(fields))

	return env.Provider(".", env.Opt{Prefix: prefix, TransformFunc: func(name, text string) (string, any) {
		f, known := fields[name]
		if !known {
			// Other programs may use the prefix, so only a typo within a known section is a fault.
			section, _, _ := strings.Cut(strings.TrimPrefix(name, prefix), "_")
			if slices.ContainsFunc(names, func(n string) bool { return strings.HasPrefix(n, prefix+section+"_") }) {
				s.places()[name] = place{variable: name}
				s.Faultf(name, "unknown variable; %s", Hint(name, names))
			}
			return "", nil
		}
		maps.DeleteFunc(s.places(), func(key string, _ place) bool { return strings.HasPrefix(key, f.key+"[") })
		s.places()[f.key] = place{variable: name}

		value := fromText(f.typ, text)
		items, item := []string{text}, f.typ
		if list, ok := value.([]string); ok {
			items, item = list, f.typ.Elem()
		}
		for _, text := range items {
			if err := checkScalar(item, text); err != nil {
				s.Faultf(f.key, "%w", err)
			}
		}
		return f.key, value
	}})
}

// Overrides returns the names of the variables that are set, and that override a key of a config of type T.
func Overrides[T any](prefix string) (names []string) {
	fields := map[string]field{}
	settable(prefix, "", reflect.TypeFor[T](), fields)
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		if _, set := os.LookupEnv(name); set {
			names = append(names, name)
		}
	}
	return names
}
