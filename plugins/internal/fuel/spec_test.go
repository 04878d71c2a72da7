//go:build slow

package fuel

import (
	"encoding/binary"
	"encoding/json"
	"errors"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/test/testenv"
)

type specValue struct {
	LaneType string `json:"lane_type"`
	Value    json.RawMessage
}

func (v specValue) words() []uint64 {
	lanes := []string{""}
	if v.LaneType == "" {
		_ = json.Unmarshal(v.Value, &lanes[0])
		n, _ := strconv.ParseUint(lanes[0], 10, 64) // "null" is 0
		return []uint64{n}
	}
	_ = json.Unmarshal(v.Value, &lanes)
	var b []byte
	for _, lane := range lanes {
		n, _ := strconv.ParseUint(lane, 10, 64)
		b = append(b, binary.LittleEndian.AppendUint64(nil, n)[:16/len(lanes)]...)
	}
	return []uint64{binary.LittleEndian.Uint64(b), binary.LittleEndian.Uint64(b[8:])}
}

type specCommand struct {
	Type, Filename string
	Action         struct {
		Type, Module, Field string
		Args                []specValue
	}
}

// The suite has every instruction and every kind of segment, in their oddest forms.
func TestSpecSuiteRunsAlikeWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	dir := wazeroSource(t, specSuite)
	scripts, _ := filepath.Glob(filepath.Join(dir, "*.json"))
	var modules, calls, refused int
	for _, path := range scripts {
		var script struct{ Commands []specCommand }
		if err := json.Unmarshal(guest.Read(t, path), &script); err != nil {
			t.Fatal(err)
		}
		var current *pair
		for _, c := range append(script.Commands, specCommand{Type: "module"}) {
			var err error
			switch {
			case c.Type == "module":
				if current != nil {
					current.close()
				}
				if current = nil; c.Filename != "" {
					current, err = startPair(guest.Read(t, filepath.Join(dir, c.Filename)), 1e11)
					modules++
				}
			case (c.Type == "assert_invalid" || c.Type == "assert_malformed") && strings.HasSuffix(c.Filename, ".wasm"):
				if _, err := Meter(ctx, guest.Read(t, filepath.Join(dir, c.Filename))); err == nil {
					t.Errorf("%s is not valid, but was metered", c.Filename)
				}
				refused++
			case current != nil && c.Action.Type == "invoke" && c.Action.Module == "":
				var args []uint64
				for _, arg := range c.Action.Args {
					args = append(args, arg.words()...)
				}
				if _, err = current.call(c.Action.Field, args...); c.Type == "assert_exhaustion" && errors.Is(err, ErrDepth) {
					err = nil
				}
				calls++
			}
			// Plugins import only functions.
			if err != nil && !strings.Contains(err.Error(), "cannot be imported") {
				t.Errorf("%s %s: %v", filepath.Base(path), c.Filename, err)
			}
		}
	}
	t.Logf("%d modules, %d calls, %d invalid modules", modules, calls, refused)
	if calls < 40_000 {
		t.Errorf("only %d calls were compared", calls)
	}
}
