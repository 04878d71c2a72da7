package exercise

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/internal/conf"
)

// overlay returns base with changes laid over it.
func overlay(base *yaml.Node, changes json.RawMessage) (*yaml.Node, error) {
	if changes == nil {
		return base, nil
	}
	top, err := parseTree(changes)
	if err != nil {
		return nil, err
	}
	return merge(base, top), nil
}

// parseTree takes only text that the strict loader has passed, which bounds what aliases expand to.
func parseTree(text []byte) (*yaml.Node, error) {
	var document yaml.Node
	if err := yaml.Unmarshal(text, &document); err != nil {
		return nil, err
	}
	return expand(document.Content[0]), nil
}

// expand copies a tree without aliases and merge keys, so that a change in one place stays there.
func expand(n *yaml.Node) *yaml.Node {
	if n.Kind == yaml.AliasNode {
		return expand(n.Alias)
	}
	plain := &yaml.Node{Kind: n.Kind, Tag: n.Tag, Value: n.Value}
	for _, child := range n.Content {
		plain.Content = append(plain.Content, expand(child))
	}
	if n.Kind != yaml.MappingNode {
		return plain
	}
	if inherited := take(plain, "<<"); inherited != nil {
		bases := []*yaml.Node{inherited}
		if inherited.Kind == yaml.SequenceNode {
			bases = inherited.Content
		}
		for _, base := range bases {
			for pair := range slices.Chunk(base.Content, 2) {
				if get(plain, pair[0].Value) == nil {
					plain.Content = append(plain.Content, pair...)
				}
			}
		}
	}
	return plain
}

// merge joins mappings by key, and lists whose items have an id or a name by that. Anything else is replaced.
// It changes base.
func merge(base, top *yaml.Node) *yaml.Node {
	switch {
	case base == nil || base.Kind != top.Kind:
		return top
	case top.Kind == yaml.MappingNode:
		for pair := range slices.Chunk(top.Content, 2) {
			set(base, pair[0].Value, merge(get(base, pair[0].Value), pair[1]))
		}
	case top.Kind == yaml.SequenceNode && len(top.Content) > 0 && identity(top.Content[0]) != "":
		for _, item := range top.Content {
			if i := slices.IndexFunc(base.Content, func(n *yaml.Node) bool { return identity(n) == identity(item) }); i >= 0 {
				base.Content[i] = merge(base.Content[i], item)
			} else {
				base.Content = append(base.Content, item)
			}
		}
	default:
		return top
	}
	return base
}

func identity(item *yaml.Node) string {
	for _, key := range []string{"id", "name"} {
		if value := get(item, key); value != nil {
			return value.Value
		}
	}
	return ""
}

// index returns where a key is in a mapping's content, or -1.
func index(mapping *yaml.Node, key string) int {
	for i := 0; mapping != nil && mapping.Kind == yaml.MappingNode && i < len(mapping.Content); i += 2 {
		if mapping.Content[i].Value == key {
			return i
		}
	}
	return -1
}

func get(mapping *yaml.Node, key string) *yaml.Node {
	if i := index(mapping, key); i >= 0 {
		return mapping.Content[i+1]
	}
	return nil
}

// take removes a key, and returns its value or nil.
func take(mapping *yaml.Node, key string) *yaml.Node {
	value := get(mapping, key)
	if i := index(mapping, key); i >= 0 {
		mapping.Content = slices.Delete(mapping.Content, i, i+2)
	}
	return value
}

func set(mapping *yaml.Node, key string, value *yaml.Node) {
	take(mapping, key)
	mapping.Content = append(mapping.Content, conf.Node(key), value)
}

func writeTree(path string, tree *yaml.Node) error {
	text, err := yaml.Marshal(tree)
	if err != nil {
		return err
	}
	return os.WriteFile(path, text, 0o600)
}

// moveFaults moves the faults of a file that the exercise wrote to the key that it was made from.
func moveFaults(src *conf.Source, key, path string, err error) {
	place := regexp.MustCompile(`^` + regexp.QuoteMeta(path) + `(:\d+:\d+)?: `)
	for fault := range strings.SplitSeq(err.Error(), "\n") {
		src.Faultf(key, "%s", place.ReplaceAllString(fault, ""))
	}
}
