package fuel

import (
	"errors"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/plugins/internal/wire"
	"example.com/iopsgw/test/testenv"
)

// module returns a module with a page of memory and two i32 globals, and for each body
// a function (i32) -> i32. The first is exported as f, and the globals as seed and steps.
func module(bodies ...[]byte) []byte {
	var types, code [][]byte
	for _, body := range bodies {
		types, code = append(types, []byte{0}), append(code, guest.Sized(body, []byte{opEnd}))
	}
	global := []byte{typeI32, 1, opI32Const, 0, opEnd}
	return guest.Module(
		guest.Section(typeSection, []byte{typeFunc, 1, typeI32, 1, typeI32}),
		guest.Section(functionSection, types...),
		guest.Section(memorySection, []byte{0, 1}),
		guest.Section(globalSection, global, global),
		guest.Section(exportSection, []byte("\x01f\x00\x00"), []byte("\x06memory\x02\x00"), []byte("\x04seed\x03\x00"), []byte("\x05steps\x03\x01")),
		guest.Section(codeSection, code...),
	)
}

func TestRefusals(t *testing.T) {
	body := func(digits string) []byte { return module(testenv.Hex(t, digits)) }
	raw := func(digits string) []byte { return guest.Module(testenv.Hex(t, digits)) }
	whole := body("00 2000")
	passive := append([]byte{1, 0}, guest.Sized(make([]byte, 100_000))...)
	for name, c := range map[string]struct {
		wasm []byte
		want string
	}{
		"text":                   {[]byte("(module)"), "does not start as"},
		"a component":            {[]byte("\x00asm\x0d\x00\x01\x00"), "it is a component"},
		"half a file":            {whole[:len(whole)-3], "is the file complete?"},
		"a tail call":            {body("00 2000 1200"), "it has tail calls, which plugins cannot use: build it with -mno-tail-call (clang) or -C target-feature=-tail-call (rustc)"},
		"an exception":           {body("00 0640 0b 2000"), "it has exceptions"},
		"an atomic":              {body("00 2000 fe100200"), "it has threads"},
		"relaxed SIMD":           {body("00 00 fd8002"), "it has relaxed SIMD"},
		"wide arithmetic":        {body("00 00 fc13"), "it has wide arithmetic"},
		"a struct type":          {guest.Module(guest.Section(typeSection, []byte{0x5f, 0})), "it has garbage-collected"},
		"a tag":                  {guest.Module(guest.Section(tagSection, []byte{0, 0})), "it has exceptions"},
		"two memories":           {guest.Module(guest.Section(memorySection, []byte{0, 1}, []byte{0, 1})), "it has several memories"},
		"a sum in a global":      {guest.Module(guest.Section(globalSection, testenv.Hex(t, "7f00 4101 4102 6a 0b"))), "it has extended constant"},
		"a padded SIMD opcode":   {body("00 00 fd8000"), "unknown instruction 0xfd"},
		"an unassigned opcode":   {body("00 00 fc12"), "unknown instruction 0xfc 0x12"},
		"a second memory":        {body("00 3f01"), "unknown encoding"},
		"the meter's global":     {body("00 4200 2402 2000"), "invalid"},
		"the meter's local":      {body("00 2001"), "invalid"},
		"the meter's import":     {guest.Module(guest.Section(importSection, []byte("\x0ciopsgw_meter\x06refuel\x00\x00"))), "cannot be imported"},
		"an imported memory":     {guest.Module(guest.Section(importSection, []byte("\x03env\x06memory\x02\x00\x01"))), "cannot be imported"},
		"four billion locals":    {body("01 ffffffff0f7f 2000"), "too many locals"},
		"four billion functions": {raw("03 05 ffffffff0f"), "ends too soon"},
		"a huge table":           {raw("04 08 01 70 00 ffffffff0f"), "elements"},
		"too many functions":     {guest.Module(guest.Section(typeSection, []byte{typeFunc, 0, 0}), guest.Section(functionSection, slices.Repeat([][]byte{{0}}, maxItems+1)...)), "more than 131072 items"},
		"too many elements":      {guest.Module(guest.Section(elementSection, passive, passive)), "more than 131072 elements"},
		"shared memory":          {raw("05 04 01 03 01 01"), "shared"},
	} {
		if _, err := Meter(ctx, c.wasm); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %q", name, err, c.want)
		}
	}
}

// A generator writes functions of tangled control flow, which count their own steps.
type generator struct {
	*rapid.T
	function, functions int
}

// stepSize is the number of instructions that step counts itself as: all of its own.
const stepSize = 4

var (
	step = []byte{opGlobalGet, 1, opI32Const, stepSize, 0x6a, opGlobalSet, 1}
	// random leaves 0 to 3: seed = (seed*61 + 7 + argument); seed >> 9 & 3
	random = []byte{opGlobalGet, 0, opI32Const, 61, 0x6c, opI32Const, 7, 0x6a, opLocalGet, 0, 0x6a, opGlobalSet, 0, opGlobalGet, 0, opI32Const, 9, 0x76, opI32Const, 3, 0x71}
	// The same, with its own 12 instructions counted.
	draw = slices.Concat([]byte{opGlobalGet, 1, opI32Const, 12 + stepSize, 0x6a, opGlobalSet, 1}, random)
)

func (g generator) block(depth int) (code []byte) {
	label := func() byte { return byte(rapid.IntRange(0, max(depth-1, 0)).Draw(g.T, "label")) }
	nested := func(open ...byte) []byte { return slices.Concat(open, g.block(depth+1), []byte{opEnd}) }
	for range rapid.IntRange(0, max(6-depth, 1)).Draw(g.T, "statements") {
		var s []byte
		switch kind := rapid.IntRange(0, 11).Draw(g.T, "kind"); {
		case kind == 0 && depth < 6:
			s = nested(opBlock, typeEmpty)
		case kind == 1 && depth < 6:
			s = nested(opLoop, typeEmpty)
		case kind == 2 && depth < 6:
			s = slices.Concat(draw, nested(opIf, typeEmpty))
		case kind == 3 && depth < 6:
			s = slices.Concat(draw, []byte{opIf, typeEmpty}, g.block(depth+1), nested(opElse))
		case kind == 4:
			s = slices.Concat(draw, []byte{opI32Eqz, opBrIf, label()})
		case kind == 5:
			s = slices.Concat(draw, []byte{opBrTable, 2, label(), label(), byte(depth - 1)})
		case kind == 6 && g.function+1 < g.functions:
			s = slices.Concat(draw, []byte{opCall, byte(rapid.IntRange(g.function+1, g.functions-1).Draw(g.T, "callee")), opLocalSet, 0})
		case kind == 7:
			s = slices.Concat(draw, draw, draw, []byte{opMisc, 11, 0})
		case kind == 8:
			s = slices.Concat(draw, draw, draw, []byte{opMisc, 10, 0, 0})
		case kind == 9 && depth > 2:
			s = []byte{opGlobalGet, 0, opReturn}
		default:
			s = slices.Repeat(step, rapid.IntRange(1, 12).Draw(g.T, "steps"))
		}
		code = append(code, s...)
	}
	return code
}

func TestNoPathRunsUnpaid(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		bodies := make([][]byte, rapid.IntRange(1, 4).Draw(t, "functions"))
		for i := range bodies {
			bodies[i] = slices.Concat([]byte{0, opBlock, typeEmpty}, generator{t, i, len(bodies)}.block(1), []byte{opEnd, opGlobalGet, 0})
		}
		pair, err := startPair(module(bodies...), 100_000)
		if err != nil {
			t.Fatal(err)
		}
		defer pair.close()
		var used int64
		for arg := uint64(0); arg < 20 && err == nil; arg++ {
			var n int64
			if n, err = pair.call("f", arg*977); err != nil && !errors.Is(err, ErrFuel) {
				t.Fatal(err)
			}
			used += n
			if steps := int64(pair.metered.module.ExportedGlobal("steps").Get()); err == nil && used < steps {
				t.Fatalf("%d instructions ran on %d fuel", steps, used)
			}
		}
	})
}

func TestBudgetIsExact(t *testing.T) {
	// loop: argument -= 1; until it is 0. Five instructions a turn, and the check.
	countdown := module(testenv.Hex(t, "00 0340 2000 4101 6b 2200 0d00 0b 2000"))
	pair, err := startPair(countdown, 4+100_000*9+1)
	if err != nil {
		t.Fatal(err)
	}
	defer pair.close()
	if used, err := pair.call("f", 100_000); err != nil || used != pair.fuel {
		t.Errorf("used %d of %d: %v", used, pair.fuel, err)
	}
	if _, err := pair.call("f", 100_001); !errors.Is(err, ErrFuel) {
		t.Errorf("one turn more: %v", err)
	}
}

func TestLongBulkInstructionsRunAlike(t *testing.T) {
	// Grow by 8 pages, mark a byte, fill 200,000 bytes at 9, then copy 300,000 from 3 to the argument.
	pair, err := startPair(module(testenv.Hex(t, "00 4108 4000 1a 4103 412a 3a0000 4109 4107 41c09a0c fc0b00 2000 4103 41e0a712 fc0a0000 2000")), 1e6)
	if err != nil {
		t.Fatal(err)
	}
	defer pair.close()
	for _, to := range []uint64{5000, 0, 1 << 30} {
		if used, err := pair.call("f", to); err != nil || used < 500_000 {
			t.Errorf("to %d: %d fuel, %v", to, used, err)
		}
	}
}

func TestTakingAReferenceAllocatesNothing(t *testing.T) {
	pair, err := startPair(module(testenv.Hex(t, "00 0340 d200 1a 0c00 0b 2000")), 1e7)
	if err != nil {
		t.Fatal(err)
	}
	defer pair.close()
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	_, err = pair.call("f", 0)
	runtime.ReadMemStats(&after)
	if n := after.Mallocs - before.Mallocs; !errors.Is(err, ErrFuel) || n > 10_000 {
		t.Errorf("%d allocations, %v", n, err)
	}
}

func TestStandardGoRunsAlikeWithoutRace(t *testing.T) {
	pair, err := startPair(guest.Go(t), 1e9)
	if err != nil {
		t.Fatal(err)
	}
	defer pair.close()
	if _, err := pair.call("_initialize"); err != nil {
		t.Fatal(err)
	}
	for seed := range uint64(100) {
		if used, err := pair.call("work", seed); err != nil || pair.trap != nil || used < 1e6 {
			t.Fatalf("seed %d: %d fuel, %v, %v", seed, used, err, pair.trap)
		}
	}
}

// record appends random fields, of which some will have the type that a policy expects.
func record(t *rapid.T, c *wire.Codec, depth int) {
	for tag := range byte(15) {
		switch kind := rapid.IntRange(0, 3).Draw(t, "kind"); {
		case kind == 0:
			wire.Int(c, tag, new(rapid.IntRange(1, 3).Draw(t, "int")))
		case kind == 1:
			wire.Text(c, tag, new(rapid.SampledFrom([]string{"role", "fire", "commander", "<é&\"", "call 0123456789"}).Draw(t, "text")))
		case kind == 2 && depth < 2:
			n := c.Open(tag)
			record(t, c, depth+1)
			c.Close(n)
		}
	}
}

func TestRustPoliciesRunAlikeWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	for name, policy := range map[string]struct{ hook, config string }{
		"role-priority": {"priority", `{"requests": {"*": "high"}, "max_per_agency": 2}`},
		"visibility":    {"subscribe", `{}`},
		"sds-rules":     {"content", `{"redact": {"digits": 6}}`},
		"json":          {"format", `{}`},
		"cap":           {"format", `{}`},
	} {
		t.Run(name, func(t *testing.T) {
			pair, err := startPair(guest.Read(t, "../../../policies/builtin/"+name+".wasm"), 1e8)
			if err != nil {
				t.Fatal(err)
			}
			defer pair.close()
			send := func(export string, request []byte) error {
				if _, err := pair.call("iops_buffer_v1", uint64(len(request))); err != nil || pair.trap != nil {
					return errors.Join(err, pair.trap)
				}
				copy(pair.original.memory()[pair.results[0]:], request)
				copy(pair.metered.memory()[pair.results[0]:], request)
				_, err := pair.call("iops_"+export+"_v1", uint64(len(request)))
				return errors.Join(err, pair.trap)
			}
			config, _ := wire.Config([]byte(policy.config))
			if err := send("configure", config); err != nil || pair.results[0] != 0 {
				t.Fatal(err, pair.results)
			}
			rapid.Check(t, func(t *rapid.T) {
				var c wire.Codec
				record(t, &c, 0)
				if err := send(policy.hook, c.Bytes); err != nil {
					t.Fatal(err)
				}
			})
		})
	}
}

// Whatever is metered must compile, end, and if it ends by itself do as the original does.
func FuzzMeter(f *testing.F) {
	suite := wazeroSource(f, specSuite)
	for _, name := range []string{"bulk.5", "elem.0", "fac.0", "labels.0", "simd_address.0", "stack.0", "start.3", "switch.0", "table_grow.0"} {
		f.Add(guest.Read(f, filepath.Join(suite, name+".wasm")))
	}
	f.Add(module([]byte{0, opLoop, typeEmpty, opBr, 0, opEnd, opLocalGet, 0}))
	f.Fuzz(func(t *testing.T, wasm []byte) {
		pair, err := startPair(wasm, 100_000)
		if errors.Is(err, errDiffers) && !strings.Contains(string(wasm), "iopsgw") {
			t.Fatal(err)
		} else if err != nil {
			return
		}
		defer pair.close()
		for _, name := range slices.Sorted(maps.Keys(pair.original.module.ExportedFunctionDefinitions())) {
			if _, err := pair.call(name); stopped(err) {
				return
			} else if err != nil {
				t.Fatal(err)
			}
		}
	})
}
