package conf

import (
	"reflect"
	"slices"
	"strings"
	"sync"
)

// field is a key of a struct.
type field struct {
	key, preset string
	typ         reflect.Type
	index       []int
	hasPresets  bool // it is a struct, in which some key has a default
}

var knownFields sync.Map // reflect.Type to []field

func fieldsOf(t reflect.Type) (fields []field) {
	if known, ok := knownFields.Load(t); ok {
		return known.([]field)
	}
	for f := range t.Fields() {
		key, options, _ := strings.Cut(f.Tag.Get("koanf"), ",")
		switch {
		case options == "squash" || f.Anonymous && key == "":
			for _, inner := range fieldsOf(f.Type) {
				inner.index = slices.Concat(f.Index, inner.index)
				fields = append(fields, inner)
			}
		case key != "" && key != "-":
			hasPresets := f.Type.Kind() == reflect.Struct && !isScalar(f.Type) &&
				slices.ContainsFunc(fieldsOf(f.Type), func(inner field) bool { return inner.preset != "" || inner.hasPresets })
			fields = append(fields, field{key, f.Tag.Get("default"), f.Type, f.Index, hasPresets})
		}
	}
	knownFields.Store(t, fields)
	return fields
}

// list hides a list's items from koanf, which would copy 10,000 users three times over. The environment cannot reach into a list anyway.
type list func() []any

// fill sets v from a tree that has passed the walker's checks.
func fill(v reflect.Value, tree any) {
	switch {
	case tree == nil:
		return
	case v.Kind() == reflect.Interface:
		v.Set(reflect.ValueOf(tree))
		return
	case v.Kind() == reflect.Pointer:
		if v.IsNil() {
			v.Set(reflect.New(v.Type().Elem()))
		}
		fill(v.Elem(), tree)
		return
	}
	switch t := tree.(type) {
	case string:
		_ = setScalar(v, t)
	case []string:
		fillList(v, t)
	case list:
		fillList(v, t())
	case map[string]any:
		if v.Kind() == reflect.Map {
			fillMap(v, t)
			return
		}
		for _, f := range fieldsOf(v.Type()) {
			fill(v.FieldByIndex(f.index), t[f.key])
		}
	}
}

func fillList[T any](v reflect.Value, items []T) {
	v.Set(reflect.MakeSlice(v.Type(), len(items), len(items)))
	for i, item := range items {
		fill(v.Index(i), item)
	}
}

func fillMap(v reflect.Value, tree map[string]any) {
	v.Set(reflect.MakeMapWithSize(v.Type(), len(tree)))
	for name, item := range tree {
		key, value := reflect.New(v.Type().Key()).Elem(), reflect.New(v.Type().Elem()).Elem()
		fill(key, name)
		fill(value, item)
		v.SetMapIndex(key, value)
	}
}
