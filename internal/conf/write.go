package conf

import (
	"bytes"
	"encoding/hex"
	"fmt"
	"reflect"
	"strings"

	"go.yaml.in/yaml/v3"
)

// Marshal returns the file that Load reads back as the struct v. Zero values are left out, so
// it does not suit a type with default tags. Secrets are written: an array of bytes as hex.
func Marshal(v any) ([]byte, error) {
	var text bytes.Buffer
	encoder := yaml.NewEncoder(&text)
	encoder.SetIndent(2)
	if err := encoder.Encode(Node(v)); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return text.Bytes(), err
}

// Node returns what Marshal writes, as a tree.
func Node(v any) *yaml.Node { return nodeOf(reflect.ValueOf(v)) }

func nodeOf(v reflect.Value) *yaml.Node {
	v = reflect.Indirect(v)
	switch {
	case v.Kind() == reflect.String:
		return &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: v.String()}
	case v.Kind() == reflect.Array:
		octets := make([]byte, v.Len())
		reflect.Copy(reflect.ValueOf(octets), v)
		return Node(hex.EncodeToString(octets))
	case isScalar(v.Type()):
		return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(v.Interface())}
	case v.Kind() == reflect.Slice:
		list := &yaml.Node{Kind: yaml.SequenceNode}
		for _, item := range v.Seq2() {
			list.Content = append(list.Content, nodeOf(item))
		}
		return list
	}
	mapping := &yaml.Node{Kind: yaml.MappingNode}
	for f, value := range v.Fields() {
		if key, _, _ := strings.Cut(f.Tag.Get("koanf"), ","); key != "" && key != "-" && !value.IsZero() {
			mapping.Content = append(mapping.Content, Node(key), nodeOf(value))
		}
	}
	return mapping
}
