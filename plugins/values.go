package plugins

import (
	"bytes"
	"encoding/hex"
	"unicode/utf8"
)

// Attributes are free-form facts about a user or group, such as role: commander.
// A plugin sees them sorted by key.
type Attributes map[string]string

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
