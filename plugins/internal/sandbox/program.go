// Package sandbox runs a plugin's code: metered, with bounded memory, and with
// nothing to call but the imports of the plugin ABI and an inert WASI.
package sandbox

import (
	"context"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"
	"github.com/tetratelabs/wazero/experimental"

	"example.com/iopsgw/plugins/internal/fuel"
)

// The ABI's exports.
const (
	Configure = "iops_configure_v1"
	Priority  = "iops_priority_v1"
	Subscribe = "iops_subscribe_v1"
	Content   = "iops_content_v1"
	Format    = "iops_format_v1"

	bufferExport     = "iops_buffer_v1"
	initializeExport = "_initialize"
	memoryExport     = "memory"
)

// Hooks lists the exports that answer requests.
var Hooks = [...]string{Priority, Subscribe, Content, Format}

const pageSize = 64 << 10

// A Program is a compiled module that keeps to the ABI.
type Program struct {
	Imports   []string // module.name
	MinMemory int64    // bytes

	runtime   wazero.Runtime // its own, so that closing it frees everything
	compiled  wazero.CompiledModule
	maxMemory int64
}

// Compile meters and compiles a module whose instances may each have maxMemory bytes.
func Compile(wasm []byte, maxMemory int64) (_ *Program, err error) {
	ctx := context.Background()
	config := wazero.NewRuntimeConfig().WithMemoryLimitPages(uint32(maxMemory / pageSize))
	p := &Program{runtime: wazero.NewRuntimeWithConfig(ctx, config), maxMemory: maxMemory}
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the compiler failed: %v", cause)
		}
		if err != nil {
			p.Close()
		}
	}()
	metered, err := fuel.Meter(ctx, wasm)
	if errors.Is(err, fuel.ErrWeight) || errors.Is(err, fuel.ErrFeature) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("not a valid module: %w", err)
	}
	// Standard Go's output needs two cores to load promptly; each more would take as much memory
	// again. The rest stays on this goroutine, where a panic in the compiler can be recovered.
	if len(wasm) > 1<<20 {
		ctx = experimental.WithCompilationWorkers(ctx, min(runtime.GOMAXPROCS(0), 2))
	}
	if p.compiled, err = p.runtime.CompileModule(ctx, metered); err != nil {
		return nil, err
	}
	if err := p.checkExports(); err != nil {
		return nil, err
	}
	return p, p.link(ctx)
}

// Close frees the program. Its instances must have been closed.
func (p *Program) Close() { _ = p.runtime.Close(context.Background()) }

// Exports reports whether the module exports a function.
func (p *Program) Exports(name string) bool { return p.compiled.ExportedFunctions()[name] != nil }

func (p *Program) checkExports() error {
	memory := p.compiled.ExportedMemories()[memoryExport]
	switch {
	case memory == nil:
		return errors.New("it does not export its memory")
	case !p.Exports(bufferExport):
		return errors.New("it does not export " + bufferExport)
	case !slices.ContainsFunc(Hooks[:], p.Exports):
		return errors.New("it exports no hook: none of " + strings.Join(Hooks[:], ", "))
	case p.Exports("_start") && !p.Exports(initializeExport) && p.importsWASI():
		return errors.New("it is a WASI command, not a library: build Go with -buildmode=c-shared")
	}
	p.MinMemory = int64(memory.Min()) * pageSize

	exports := p.compiled.ExportedFunctions()
	for _, name := range append([]string{bufferExport, Configure}, Hooks[:]...) {
		if f := exports[name]; f != nil && signatureOf(f) != "(i32) i32" {
			return fmt.Errorf("the export %s is %s, not (i32) i32", name, signatureOf(f))
		}
	}
	for _, name := range []string{initializeExport, fuel.StartExport} {
		if f := exports[name]; f != nil && signatureOf(f) != "()" {
			return fmt.Errorf("the export %s is %s, not ()", name, signatureOf(f))
		}
	}
	return nil
}

func (p *Program) importsWASI() bool {
	return slices.ContainsFunc(p.compiled.ImportedFunctions(), func(f api.FunctionDefinition) bool {
		module, _, _ := f.Import()
		return module == wasiModule
	})
}

// signatureOf spells a function's type, as in "(i32, i64) i32".
func signatureOf(f api.FunctionDefinition) string {
	spell := func(types []api.ValueType) string {
		names := make([]string, len(types))
		for i, t := range types {
			names[i] = api.ValueTypeName(t)
		}
		return strings.Join(names, ", ")
	}
	return strings.TrimSpace("(" + spell(f.ParamTypes()) + ") " + spell(f.ResultTypes()))
}

// A hostFunction serves an import. Its result goes in args[0].
type hostFunction struct {
	signature string
	serve     func(in *Instance, args []uint64)
}

var meterFunctions = map[string]hostFunction{
	fuel.RefuelImport: {"()", func(in *Instance, _ []uint64) { in.budget.Refuel() }},
	fuel.TouchImport:  {"(i32, i32)", func(in *Instance, args []uint64) { in.budget.Touch(uint32(args[0]), uint32(args[1])) }},
}

func findImport(module, name string, f api.FunctionDefinition) hostFunction {
	switch module {
	case abiModule:
		return abiFunctions[name]
	case wasiModule:
		return findWASI(name, f)
	case fuel.ImportModule:
		return meterFunctions[name]
	}
	return hostFunction{}
}

// instanceKey leads from a call's context to its *Instance.
type instanceKey struct{}

// link provides the functions that the module imports.
func (p *Program) link(ctx context.Context) error {
	builders := map[string]wazero.HostModuleBuilder{}
	for _, f := range p.compiled.ImportedFunctions() {
		module, name, _ := f.Import()
		host := findImport(module, name, f)
		if module == "env" && name == "abort" {
			return errors.New(`it imports "abort" from "env", which the host does not provide: build AssemblyScript with --use abort=`)
		} else if host.serve == nil {
			return fmt.Errorf("it imports %.60q from %.60q, which the host does not provide", name, module)
		}
		if got := signatureOf(f); got != host.signature {
			return fmt.Errorf("the import %s is %s, not %s", name, got, host.signature)
		}
		var cost int64
		if module != fuel.ImportModule {
			cost = hostCallCost
			p.Imports = append(p.Imports, module+"."+name)
		}
		if builders[module] == nil {
			builders[module] = p.runtime.NewHostModuleBuilder(module)
		}
		serve := func(ctx context.Context, args []uint64) {
			in := ctx.Value(instanceKey{}).(*Instance)
			if cost > 0 {
				in.budget.Charge(cost)
			}
			host.serve(in, args)
		}
		builders[module].NewFunctionBuilder().WithGoFunction(api.GoFunc(serve), f.ParamTypes(), f.ResultTypes()).Export(name)
	}
	for _, builder := range builders {
		if _, err := builder.Instantiate(ctx); err != nil {
			return err
		}
	}
	return nil
}
