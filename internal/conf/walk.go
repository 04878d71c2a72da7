package conf

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// walker checks a YAML tree against the type that it will fill, noting places and
// faults. It returns the tree as koanf wants it, with every scalar still text.
type walker struct {
	src          *Source
	nodes, depth int
}

func join(path, key string) string {
	if path == "" {
		return key
	}
	return path + "." + key
}

func absent(n *yaml.Node) bool { return n == nil || n.ShortTag() == "!!null" }

func resolve(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return n.Alias
	}
	return n
}

func (w *walker) mark(path string, n *yaml.Node) {
	w.src.marks = append(w.src.marks, mark{path, place{line: n.Line, column: n.Column}})
}

// enter counts a step down the tree, which aliases can make endless. The caller undoes depth.
func (w *walker) enter(path string) bool {
	w.nodes++
	w.depth++
	if w.nodes <= maxNodes && w.depth > maxDepth || w.nodes == maxNodes {
		w.nodes = maxNodes + 1
		w.src.Faultf(path, "more than %d values or %d levels, with aliases expanded", maxNodes, maxDepth)
	}
	return w.nodes <= maxNodes
}

func (w *walker) value(path string, n *yaml.Node, t reflect.Type) any {
	defer func() { w.depth-- }()
	if !w.enter(path) {
		return nil
	}
	n = resolve(n)
	for t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	switch {
	case t == freeFormType:
		text, err := json.Marshal(w.value(path, n, reflect.TypeFor[any]()))
		if err != nil {
			w.src.Faultf(path, "%w", err)
		}
		return string(text)
	case isScalar(t):
		return w.scalar(path, n, t)
	case t.Kind() == reflect.Struct:
		return w.object(path, n, t)
	case t.Kind() == reflect.Map:
		return w.table(path, n, t.Elem())
	case t.Kind() != reflect.Interface:
		items := w.list(path, n, t.Elem())
		return list(func() []any { return items })
	case n.Kind == yaml.MappingNode:
		return w.table(path, n, t)
	case n.Kind == yaml.SequenceNode:
		return w.list(path, n, t)
	}
	return guess(n)
}

// guess types a free-form scalar. A number that would not be written back as typed, such as 007, stays text.
func guess(n *yaml.Node) any {
	switch tag := n.ShortTag(); {
	case tag == "!!null":
		return nil
	case tag == "!!bool":
		return strings.EqualFold(n.Value, "true")
	case (tag == "!!int" || tag == "!!float") && json.Valid([]byte(n.Value)):
		return json.Number(n.Value)
	}
	return n.Value
}

// curlyQuoted is what a word processor or a mail program makes of a quoted value.
var curlyQuoted = regexp.MustCompile(`^[“”„‘’].*[“”‘’]$`)

func (w *walker) scalar(path string, n *yaml.Node, t reflect.Type) string {
	if n.Kind != yaml.ScalarNode {
		w.src.Faultf(path, "expected a single value; put it in quotes if it starts with [ or {")
	} else if n.Style == 0 && curlyQuoted.MatchString(n.Value) {
		w.src.Faultf(path, `curly quotes would be part of the value; type straight ones, as in "text"`)
	} else if err := checkScalar(t, n.Value); err != nil {
		w.src.Faultf(path, "%w", err)
	}
	return n.Value
}

func (w *walker) list(path string, n *yaml.Node, item reflect.Type) []any {
	nodes := n.Content
	switch {
	case absent(n):
	case n.Kind == yaml.ScalarNode && isScalar(item):
		nodes = []*yaml.Node{n}
	case n.Kind != yaml.SequenceNode:
		w.src.Faultf(path, `expected a list: start each item with "- "`)
		return nil
	}
	items := make([]any, len(nodes))
	for i, node := range nodes {
		at := fmt.Sprintf("%s[%d]", path, i)
		w.mark(at, node)
		items[i] = w.value(at, node, item)
	}
	return items
}

func (w *walker) table(path string, n *yaml.Node, item reflect.Type) map[string]any {
	tree := map[string]any{}
	for _, e := range w.entries(path, n) {
		tree[e.key] = w.value(join(path, e.key), e.value, item)
	}
	return tree
}

func (w *walker) object(path string, n *yaml.Node, t reflect.Type) map[string]any {
	fields := fieldsOf(t)
	tree := make(map[string]any, len(fields))
	for _, e := range w.entries(path, n) {
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == e.key })
		if i < 0 {
			w.unknown(path, n, e, fields)
		} else if !absent(resolve(e.value)) {
			tree[e.key] = w.value(join(path, e.key), e.value, fields[i].typ)
		}
	}
	for _, f := range fields {
		switch _, given := tree[f.key]; {
		case given:
		case f.preset != "":
			tree[f.key] = fromText(f.typ, f.preset)
		case f.hasPresets:
			tree[f.key] = w.object(join(path, f.key), nil, f.typ)
		}
	}
	return tree
}

// unknown reports a key that no field has. Within braces a typo turns a value into a key, and that may be a password, so it is not shown.
func (w *walker) unknown(path string, in *yaml.Node, e entry, fields []field) {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	switch name, _, joined := strings.Cut(e.key, ":"); {
	case joined && slices.Contains(keys, name):
		w.src.Faultf(join(path, name), "put a space after the colon")
	case in.Style == yaml.FlowStyle && absent(e.value):
		w.src.Faultf(path, "something here is not a \"key: value\" pair; put a value in quotes if it holds a comma")
	default:
		w.src.Faultf(join(path, e.key), "unknown key; %s", Hint(e.key, keys))
	}
}

type entry struct {
	key   string
	value *yaml.Node
}

// entries lists a mapping, followed by what its << keys add.
func (w *walker) entries(path string, n *yaml.Node) []entry {
	defer func() { w.depth-- }()
	if !w.enter(path) || absent(n) {
		return nil
	}
	if n.Kind != yaml.MappingNode {
		w.src.Faultf(path, `expected "key: value" pairs, with a space after each colon`)
		return nil
	}
	var own, merged []entry
	keys := map[string]*yaml.Node{}
	for pair := range slices.Chunk(n.Content, 2) {
		key, value := pair[0], resolve(pair[1])
		first, twice := keys[key.Value]
		switch {
		case key.ShortTag() == "!!merge" && value.Kind == yaml.SequenceNode:
			for _, base := range value.Content {
				merged = append(merged, w.entries(path, resolve(base))...)
			}
		case key.ShortTag() == "!!merge":
			merged = append(merged, w.entries(path, value)...)
		case twice:
			w.mark(join(path, key.Value), key)
			w.src.Faultf(join(path, key.Value), "duplicate key; it is already on line %d", first.Line)
		default:
			keys[key.Value] = key
			own = append(own, entry{key.Value, value})
		}
	}
	for _, e := range own {
		w.mark(join(path, e.key), keys[e.key])
	}
	for _, e := range merged {
		if _, overridden := keys[e.key]; !overridden {
			keys[e.key] = e.value
			own = append(own, e)
		}
	}
	return own
}
