//go:build !wasm && !tinygo.wasm

package config

import (
	"math"
	"sort"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

// A Map is a config in a test. Its values are nil, bool, int, float64, string, []any and Map.
type Map map[string]any

// Apply gives m to the function that Handle was given, as the gateway would, and
// returns why the load would be refused. It exists only outside WebAssembly.
func Apply(m Map) error { return apply(reader, encode(m)[4:]) }

func encode(value any) string {
	var content string
	switch v := value.(type) {
	case nil:
		return abi.EncodeField(abi.NullTag, "")
	case bool:
		if v {
			return abi.EncodeField(abi.BoolTag, abi.EncodeInt(1))
		}
		return abi.EncodeField(abi.BoolTag, abi.EncodeInt(0))
	case int:
		return abi.EncodeField(abi.IntTag, abi.EncodeInt(int64(v)))
	case float64:
		return abi.EncodeField(abi.FloatTag, abi.EncodeInt(int64(math.Float64bits(v))))
	case string:
		return abi.EncodeField(abi.TextTag, v)
	case []any:
		for _, item := range v {
			content += encode(item)
		}
		return abi.EncodeField(abi.ListTag, content)
	case Map:
		var keys []string
		for key := range v {
			keys = append(keys, key)
		}
		sort.Strings(keys)
		for _, key := range keys {
			content += encode(key) + encode(v[key])
		}
		return abi.EncodeField(abi.MapTag, content)
	}
	panic("a config.Map holds only nil, bool, int, float64, string, []any and config.Map")
}
