package fuel

import (
	"bytes"
	"errors"
	"runtime"
	"slices"
	"sort"
	"strconv"
	"testing"

	"github.com/tetratelabs/wazero"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/test/testenv"
)

// A shape is a kind of valid module whose cost to compile grows with n.
type shape struct {
	build  func(n int) []byte
	costly int // an n at which that is too much
}

// shapes has one for each thing that wazero's work is a product of, and for the costliest instructions.
func shapes(tb testing.TB) map[string]shape {
	repeat := func(digits string, n int) []byte { return bytes.Repeat(testenv.Hex(tb, digits), n) }
	once := func(digits string) []byte { return repeat(digits, 1) }
	items := func(digits string, n int) [][]byte { return slices.Repeat([][]byte{once(digits)}, n) }
	each := func(n int, before, after string) (code []byte) {
		for i := range uint32(n) {
			code = append(appendU32(append(code, once(before)...), i+1), once(after)...)
		}
		return code
	}
	set := func(locals int) []byte { return each(locals, "2000 2d0000 21", "") }
	get := func(locals int) []byte { return each(locals, "20", "2400") }

	type declared struct{ locals, globals, types, exports, copies, empty int }
	with := func(d declared, code ...[]byte) []byte {
		body := guest.Sized(appendU32([]byte{1}, uint32(d.locals)), []byte{typeI32}, slices.Concat(code...), []byte{opEnd})
		var exports [][]byte
		for i := range d.exports {
			exports = append(exports, append(guest.Sized([]byte(strconv.Itoa(i))), kindFunction, 0))
		}
		return guest.Module(
			guest.Section(typeSection, items("60 017f 00", 1+d.types)...),
			guest.Section(functionSection, items("00", 1+d.copies+d.empty)...),
			guest.Section(tableSection, once("70 0001")),
			guest.Section(memorySection, once("0001")),
			guest.Section(globalSection, items("7f01 41000b", 1+d.globals)...),
			guest.Section(exportSection, exports...),
			guest.Section(codeSection, append(slices.Repeat([][]byte{body}, 1+d.copies), items("02 00 0b", d.empty)...)...),
		)
	}
	plain := func(code ...[]byte) []byte { return with(declared{}, code...) }
	chain := func(digits string, n int) []byte { return slices.Concat(once("2000"), repeat(digits, n), once("2400")) }
	table := func(n int) []byte {
		return slices.Concat(appendU32(once("0240 2000 0e"), uint32(n)), make([]byte, n+1), once("0b"))
	}

	return map[string]shape{
		"arithmetic":           {func(n int) []byte { return plain(chain("67", n)) }, 3_000_000},
		"loads":                {func(n int) []byte { return plain(chain("280000", n)) }, 300_000},
		"truncations":          {func(n int) []byte { return plain(chain("b3 a9", n)) }, 150_000},
		"indirect calls":       {func(n int) []byte { return plain(repeat("2000 2000 110000", n)) }, 100_000},
		"fills":                {func(n int) []byte { return plain(repeat("2000 2000 2000 fc0b00", n)) }, 20_000},
		"a jump table":         {func(n int) []byte { return plain(table(n)) }, 500_000},
		"branches":             {func(n int) []byte { return plain(repeat("2000 0d00", n)) }, 100_000},
		"nested loops":         {func(n int) []byte { return plain(repeat("0340", n), repeat("2000 0d00 0b", n)) }, 20_000},
		"reads after branches": {func(n int) []byte { return plain(repeat("2000 0d00", n/250), repeat("2000 1a", n)) }, 2_500_000},
		"operands across branches": {func(n int) []byte {
			return plain(repeat("2000 67", n), repeat("2000 0440 0b", n), repeat("2400", n))
		}, 5000},
		"addresses across branches": {func(n int) []byte { return plain(chain("280000", n), repeat("2000 0d00", n)) }, 6000},
		"locals across loops": {func(n int) []byte {
			return with(declared{locals: n}, set(n), repeat("0340 2000 0d00 0b", n), get(n))
		}, 3000},
		"globals across calls": {func(n int) []byte { return with(declared{globals: n}, repeat("2000 1000", n)) }, 3000},

		"many functions":          {func(n int) []byte { return with(declared{copies: n}, table(40_000)) }, 200},
		"functions and types":     {func(n int) []byte { return with(declared{empty: n, types: n}) }, 60_000},
		"functions and exports":   {func(n int) []byte { return with(declared{empty: n, exports: n}) }, 130_000},
		"functions after a giant": {func(n int) []byte { return with(declared{empty: n}, table(n*2/5)) }, 130_000},
	}
}

func TestWhatWouldCostTooMuchToCompileIsRefused(t *testing.T) {
	for name, s := range shapes(t) {
		if _, err := Meter(ctx, s.build(s.costly)); !errors.Is(err, ErrWeight) {
			t.Errorf("%s: got %v, want it refused", name, err)
		}
		if _, err := Meter(ctx, s.build(s.costly/100)); err != nil {
			t.Errorf("a hundredth of %s: %v", name, err)
		}
	}
}

func TestStandardGoIsFarFromTheLimitWithoutRace(t *testing.T) {
	in, _, _ := split(guest.Go(t))
	w, err := rewrite(in)
	if err != nil {
		t.Fatal(err)
	}
	if w.weight > maxWeight/3 {
		t.Errorf("it weighs %d, and a module may weigh %d", w.weight, maxWeight)
	}
}

// BenchmarkHeaviest compiles the heaviest module of each shape that is accepted.
func BenchmarkHeaviest(b *testing.B) {
	for name, s := range shapes(b) {
		b.Run(name, func(b *testing.B) {
			const steps = 200
			meter := func(step int) ([]byte, error) { return Meter(ctx, s.build(s.costly*step/steps)) }
			metered, _ := meter(sort.Search(steps, func(step int) bool {
				_, err := meter(step + 1)
				return err != nil
			}))
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			b.ReportAllocs()
			start := ThreadTime()
			for b.Loop() {
				r := wazero.NewRuntime(ctx)
				if _, err := r.CompileModule(ctx, metered); err != nil {
					b.Fatal(err)
				}
				r.Close(ctx)
			}
			b.ReportMetric((ThreadTime()-start).Seconds()/float64(b.N), "cpu-s/op")
		})
	}
}
