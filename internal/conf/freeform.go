package conf

import (
	"encoding/json"
	"fmt"
)

// FreeForm reads a whole file of YAML as Parse would read a json.RawMessage field. An empty file is an empty object.
func FreeForm(name string, data []byte) (json.RawMessage, error) {
	root, err := document(data)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, err)
	} else if root == nil {
		return json.RawMessage("{}"), nil
	}
	w := walker{src: &Source{name: name, byKey: map[string]place{}}}
	text, _ := w.value("", root, freeFormType).(string)
	return json.RawMessage(text), w.src.Err()
}
