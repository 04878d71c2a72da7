package fuel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
)

var ctx = context.Background()

// A run is an instance whose imports do nothing and return zero, but for the two that Go needs to start.
type run struct {
	runtime  wazero.Runtime
	module   api.Module
	budget   *Budget // nil if it is not metered
	clock    uint64
	imported []byte // the imports that the last call made, and their arguments
}

func start(wasm []byte, metered bool, fuel int64) (r *run, err error) {
	r = &run{runtime: wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithMemoryLimitPages(1024))}
	compiled, err := r.runtime.CompileModule(ctx, wasm)
	if err != nil {
		return r, fmt.Errorf("%w: %w", errCompile, err)
	}
	hosts := map[string]wazero.HostModuleBuilder{}
	for _, f := range compiled.ImportedFunctions() {
		module, name, _ := f.Import()
		if hosts[module] == nil {
			hosts[module] = r.runtime.NewHostModuleBuilder(module)
		}
		serve := func(_ context.Context, args []uint64) {
			if module != ImportModule {
				r.imported = fmt.Append(r.imported, name, words(f.ParamTypes(), args))
			}
			switch {
			case name == "clock_time_get" && len(args) >= 3 && r.memory() != nil:
				r.clock += 1000
				r.module.Memory().WriteUint64Le(uint32(args[2]), r.clock)
				clear(args)
			case name == "fd_prestat_get" && len(args) > 0:
				args[0] = 8 // no more files
			case module != ImportModule:
				clear(args)
			case name == RefuelImport:
				r.budget.Refuel()
			default:
				r.budget.Touch(uint32(args[0]), uint32(args[1]))
			}
		}
		hosts[module].NewFunctionBuilder().WithGoFunction(api.GoFunc(serve), f.ParamTypes(), f.ResultTypes()).Export(name)
	}
	for _, host := range hosts {
		if _, err := host.Instantiate(ctx); err != nil {
			return r, err
		}
	}
	r.module, err = r.runtime.InstantiateModule(ctx, compiled, wazero.NewModuleConfig().WithName("").WithStartFunctions())
	if err != nil || !metered {
		return r, err
	}
	r.budget = NewBudget(r.module)
	if r.module.ExportedFunction(StartExport) != nil {
		_, _, err = r.call(StartExport, fuel)
	}
	return r, err
}

var errCompile = errors.New("compiling")

func (r *run) close() { r.runtime.Close(ctx) }

func (r *run) call(name string, fuel int64, args ...uint64) (results []uint64, used int64, err error) {
	r.imported = nil
	f := r.module.ExportedFunction(name)
	stack := append(slices.Clone(args), make([]uint64, 2*maxSignature)...)
	if r.budget == nil {
		err = f.CallWithStack(ctx, stack)
	} else {
		r.budget.Start(fuel, time.Hour)
		err = r.budget.Call(ctx, f, stack)
		used = r.budget.Stop()
	}
	if err != nil {
		return nil, used, err
	}
	return words(f.Definition().ResultTypes(), stack), used, nil
}

// words returns the bits that count of the values on a stack.
func words(types []api.ValueType, stack []uint64) (results []uint64) {
	for _, t := range types {
		v := stack[0]
		switch stack = stack[1:]; t {
		case api.ValueTypeI32, api.ValueTypeF32:
			v = uint64(uint32(v))
		case typeFuncref:
			v = min(v, 1) // an address
		case typeV128:
			results, v, stack = append(results, v), stack[0], stack[1:]
		}
		results = append(results, v)
	}
	return results
}

func (r *run) memory() []byte {
	if r.module == nil || len(r.module.ExportedMemoryDefinitions()) == 0 {
		return nil
	}
	b, _ := r.module.Memory().Read(0, r.module.Memory().Size())
	return b
}

// A pair is a module and its metered form, side by side.
type pair struct {
	original, metered *run
	fuel              int64

	// Of the last call.
	results []uint64
	trap    error
}

// errDiffers is the only error from a pair that shows a fault in the meter.
var errDiffers = errors.New("the metered module differs")

func stopped(err error) bool { return errors.Is(err, ErrFuel) || errors.Is(err, ErrDepth) }

// The metered module always goes first: only once it has ended is the other known to.
func startPair(wasm []byte, fuel int64) (*pair, error) {
	rewritten, err := Meter(ctx, wasm)
	if err != nil {
		return nil, err
	}
	metered, meteredErr := start(rewritten, true, fuel)
	if stopped(meteredErr) {
		metered.close()
		return nil, meteredErr
	}
	bare, _, _ := split(wasm) // wazero is fussy about custom sections
	original, err := start(bare.join(), false, 0)
	t := &pair{original: original, metered: metered, fuel: fuel}
	if (err == nil) != (meteredErr == nil) {
		err = fmt.Errorf("%w at start: %w, not %w", errDiffers, meteredErr, err)
	}
	if err != nil {
		t.close()
		return nil, err
	}
	return t, nil
}

func (t *pair) close() {
	t.original.close()
	t.metered.close()
}

// call compares results, traps, calls of imports and exported memory. It returns the fuel used.
func (t *pair) call(name string, args ...uint64) (int64, error) {
	got, used, gotErr := t.metered.call(name, t.fuel, args...)
	if stopped(gotErr) {
		return used, gotErr
	}
	want, _, wantErr := t.original.call(name, 0, args...)
	t.results, t.trap = want, wantErr
	trap := func(err error) string { return strings.Split(fmt.Sprint(err), "\n")[0] }
	if !slices.Equal(got, want) || trap(gotErr) != trap(wantErr) {
		return used, fmt.Errorf("%w: %s%v gives %v, %s and not %v, %s", errDiffers, name, args, got, trap(gotErr), want, trap(wantErr))
	}
	if !bytes.Equal(t.metered.memory(), t.original.memory()) || !bytes.Equal(t.metered.imported, t.original.imported) {
		return used, fmt.Errorf("%w: in its memory or imports after %s%v", errDiffers, name, args)
	}
	return used, nil
}
