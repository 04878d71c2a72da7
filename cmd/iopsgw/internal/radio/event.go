package radio

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

// Event is something that happened, in the words that people and scripts use. docs/handsets/terminal.md lists them.
type Event struct {
	At     time.Time
	Name   string
	Fields []Field
}

// Field is a detail of an event. Its value is a string, an int or a bool.
type Field struct {
	Key   string
	Value any
}

// newEvent takes keys and values in turn, and leaves out empty text.
func newEvent(at time.Time, name string, pairs ...any) Event {
	e := Event{At: at, Name: name}
	for pair := range slices.Chunk(pairs, 2) {
		if pair[1] != "" {
			e.Fields = append(e.Fields, Field{pair[0].(string), pair[1]})
		}
	}
	return e
}

// Get returns a field as text, which is empty if there is no such field.
func (e Event) Get(key string) string {
	for _, f := range e.Fields {
		if f.Key == key {
			return fmt.Sprint(f.Value)
		}
	}
	return ""
}

// Is reports whether a field is true.
func (e Event) Is(key string) bool { return e.Get(key) == "true" }

// String returns the event without its time, as one line of printable characters. It is also a Pattern.
func (e Event) String() string {
	words := []string{quote(e.Name)}
	for _, f := range e.Fields {
		words = append(words, f.Key+"="+quote(fmt.Sprint(f.Value)))
	}
	return strings.Join(words, " ")
}

func quote(text string) string {
	if quoted := strconv.Quote(text); strings.Contains(text, " ") || quoted[1:len(quoted)-1] != text {
		return quoted
	}
	return text
}

// MarshalJSON returns one flat object, in printable characters: JSON itself would let DEL and the C1 controls pass.
func (e Event) MarshalJSON() ([]byte, error) {
	object := []byte{'{'}
	for _, f := range slices.Concat([]Field{{"time", e.At}, {"event", e.Name}}, e.Fields) {
		value, err := json.Marshal(f.Value)
		if err != nil {
			return nil, err
		}
		object = fmt.Appendf(object, "%q:", f.Key)
		for _, r := range string(value) {
			if r <= 0xffff && !strconv.IsPrint(r) {
				object = fmt.Appendf(object, `\u%04x`, r)
			} else {
				object = append(object, string(r)...)
			}
		}
		object = append(object, ',')
	}
	object[len(object)-1] = '}'
	return object, nil
}
