//go:build slow

package fuel

import (
	"testing"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/test/testenv"
)

// These are all the modules in wazero's source that TinyGo built.
func TestTinyGoRunsAlikeWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	type call struct {
		name string
		args []uint64
	}
	for path, calls := range map[string][]call{
		"cmd/wazero/testdata/cat/cat-tinygo.wasm":                         {{name: "_start"}},
		"examples/allocation/tinygo/testdata/greet.wasm":                  {{name: "_initialize"}, {"greeting", []uint64{1024, 300}}},
		"examples/basic/testdata/add.wasm":                                {{name: "_initialize"}, {"add", []uint64{2, 3}}},
		"examples/cli/testdata/cli.wasm":                                  {{name: "_start"}},
		"imports/wasi_snapshot_preview1/example/testdata/tinygo/cat.wasm": {{name: "_start"}},
		"imports/wasi_snapshot_preview1/testdata/tinygo/wasi.wasm":        {{name: "_start"}},
		"internal/testing/dwarftestdata/testdata/tinygo/main.wasm":        {{name: "_start"}},
		"internal/integration_test/bench/testdata/case.wasm": {
			{name: "_start"}, {"fibonacci", []uint64{20}}, {"string_manipulation", []uint64{50}}, {"reverse_array", []uint64{500}}, {"random_mat_mul", []uint64{10}},
		},
	} {
		t.Run(path, func(t *testing.T) {
			pair, err := startPair(guest.Read(t, wazeroSource(t, path)), 1e8)
			if err != nil {
				t.Fatal(err)
			}
			defer pair.close()
			// A command may trap, since its imports do nothing. The pair checks that both trap alike.
			for _, c := range calls {
				if used, err := pair.call(c.name, c.args...); err != nil || used == 0 || pair.trap != nil && c.name != "_start" {
					t.Fatalf("%s: %d fuel, %v, %v", c.name, used, err, pair.trap)
				}
			}
			// Enough garbage for its collector to run.
			for range 200 {
				if _, err := pair.call("malloc", 3000); err != nil || pair.trap != nil {
					t.Fatalf("malloc: %v, %v", err, pair.trap)
				}
				if _, err := pair.call("free", pair.results[0]); err != nil {
					t.Fatal(err)
				}
			}
		})
	}
}
