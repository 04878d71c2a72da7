package plugins

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"unicode/utf8"
)

// An Attribute is a free-form fact about a user or group, such as role=commander.
type Attribute struct{ Key, Value string }

// Attributes are sorted by key. In JSON and YAML they are a map.
type Attributes []Attribute

// NewAttributes returns m's entries, sorted.
func NewAttributes(m map[string]string) Attributes {
	var a Attributes
	for _, key := range slices.Sorted(maps.Keys(m)) {
		a = append(a, Attribute{key, m[key]})
	}
	return a
}

// MarshalJSON returns an object.
func (a Attributes) MarshalJSON() ([]byte, error) {
	m := make(map[string]string, len(a))
	for _, attr := range a {
		m[attr.Key] = attr.Value
	}
	return json.Marshal(m)
}

// UnmarshalJSON accepts an object of strings.
func (a *Attributes) UnmarshalJSON(data []byte) error {
	var m map[string]string
	if err := json.Unmarshal(data, &m); err != nil {
		return fmt.Errorf("attributes must map names to text: %w", err)
	}
	*a = NewAttributes(m)
	return nil
}

// Bytes are written in JSON and YAML as the text that they hold, or else as "hex:00ff".
type Bytes []byte

const hexPrefix = "hex:"

// MarshalText returns b itself if it is text, and its hex form otherwise.
func (b Bytes) MarshalText() ([]byte, error) {
	binary := func(r rune) bool { return r < ' ' && r != '\n' && r != '\r' && r != '\t' }
	if utf8.Valid(b) && !bytes.ContainsFunc(b, binary) && !bytes.HasPrefix(b, []byte(hexPrefix)) {
		return b, nil
	}
	return hex.AppendEncode([]byte(hexPrefix), b), nil
}

// UnmarshalText reverses MarshalText.
func (b *Bytes) UnmarshalText(text []byte) (err error) {
	if digits, ok := bytes.CutPrefix(text, []byte(hexPrefix)); ok {
		*b, err = hex.AppendDecode(nil, digits)
		return err
	}
	*b = bytes.Clone(text)
	return nil
}
