package wire

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"
)

// The tags of a config's values.
const (
	nullValue = iota + 1
	boolValue
	intValue
	floatValue
	textValue
	listValue
	mapValue
)

const maxDepth = 32

// Config turns a JSON object into the request of iops_configure_v1, which is empty if the object is.
func Config(text []byte) ([]byte, error) {
	if len(text) == 0 {
		return nil, nil
	}
	var config map[string]any
	decoder := json.NewDecoder(bytes.NewReader(text))
	decoder.UseNumber()
	if !json.Valid(text) || decoder.Decode(&config) != nil {
		return nil, errors.New("config must be a map of keys to values")
	}
	var c Codec
	n := c.Open(1)
	err := c.entries(config, 1)
	c.Close(n)
	return c.Bytes, err
}

func (c *Codec) entries(m map[string]any, depth int) error {
	for _, key := range slices.Sorted(maps.Keys(m)) {
		c.mode = listing
		Text(c, textValue, &key)
		if err := c.value(m[key], depth); err != nil {
			return err
		}
	}
	return nil
}

func (c *Codec) value(v any, depth int) error {
	if depth > maxDepth {
		return fmt.Errorf("config nests more than %d deep", maxDepth)
	}
	c.mode = listing
	switch v := v.(type) {
	case nil:
		c.Close(c.Open(nullValue))
	case bool:
		Bool(c, boolValue, &v)
	case string:
		Text(c, textValue, &v)
	case json.Number:
		return c.number(v)
	case []any:
		defer c.Close(c.Open(listValue))
		for _, item := range v {
			if err := c.value(item, depth+1); err != nil {
				return err
			}
		}
	case map[string]any:
		defer c.Close(c.Open(mapValue))
		return c.entries(v, depth+1)
	}
	return nil
}

func (c *Codec) number(text json.Number) error {
	whole, err := text.Int64()
	if err != nil {
		f, err := text.Float64()
		if err != nil {
			return fmt.Errorf("config: the number %.40s is out of range", text)
		}
		if f != math.Trunc(f) || math.Abs(f) >= 1<<63 {
			Float(c, floatValue, &f)
			return nil
		}
		whole = int64(f)
	}
	Int(c, intValue, &whole)
	return nil
}
