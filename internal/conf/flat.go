package conf

import (
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Flatten gives each value that Marshal would write, with its whole key, such as "timers.sds.count".
// Each item of a list comes under the list's key, so it suits only lists of scalars.
func Flatten(v any, each func(key, value string)) { flatten("", Node(v), each) }

func flatten(key string, n *yaml.Node, each func(key, value string)) {
	switch n.Kind {
	case yaml.MappingNode:
		for pair := range slices.Chunk(n.Content, 2) {
			flatten(join(key, pair[0].Value), pair[1], each)
		}
	case yaml.SequenceNode:
		for _, item := range n.Content {
			flatten(key, item, each)
		}
	default:
		each(key, n.Value)
	}
}

// Assign undoes Flatten for one key of the struct that into points to. It ignores a key that the struct does not have.
// A list is replaced by values, and anything else takes the last of them.
func Assign(into any, key string, values []string) error {
	v := reflect.ValueOf(into).Elem()
	for name := range strings.SplitSeq(key, ".") {
		if !IsSection(v.Type()) {
			return nil
		}
		fields := fieldsOf(v.Type())
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == name })
		if i < 0 {
			return nil
		}
		v = v.FieldByIndex(fields[i].index)
	}
	list := isScalarList(v.Type())
	if list {
		v.Set(reflect.MakeSlice(v.Type(), len(values), len(values)))
	}
	for i, text := range values {
		item := v
		if list {
			item = v.Index(i)
		}
		if err := Set(item, text); err != nil {
			return err
		}
	}
	return nil
}
