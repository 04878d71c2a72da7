// Package fuel bounds the work of a WebAssembly module by writing a meter into it.
//
// The metered module counts down a global as it runs. Fuel is handed out in small
// slices: when one is spent the module calls an import, which lets Go's scheduler
// and garbage collector in, and then either hands out another or ends the call.
package fuel

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/experimental"
)

// What a metered module imports and exports besides its own.
const (
	ImportModule = "iopsgw_meter"
	RefuelImport = "refuel"       // func(), to be served by Budget.Refuel
	TouchImport  = "touch"        // func(address, length i32), to be served by Budget.Touch
	StartExport  = "iopsgw.start" // its start function, if any, which no longer runs by itself

	fuelExport  = "iopsgw.fuel"
	stackExport = "iopsgw.stack"
)

// Bounds on a module's shape. They keep what wazero allocates for it in proportion.
const (
	maxFunctionLocals = 10_000
	maxSignature      = 128 // parameters, and results
	maxTables         = 8
	maxTableSize      = 1 << 17
	maxItems          = 1 << 17 // in a section, and in all element segments together
)

// Section IDs.
const (
	customSection = iota
	typeSection
	importSection
	functionSection
	tableSection
	memorySection
	globalSection
	exportSection
	startSection
	elementSection
	codeSection
	dataSection
	dataCountSection
	sectionCount
)

var sectionOrder = []byte{
	typeSection, importSection, functionSection, tableSection, memorySection, globalSection,
	exportSection, startSection, elementSection, dataCountSection, codeSection, dataSection,
}

// magic starts every module.
const magic = "\x00asm\x01\x00\x00\x00"

// Meter returns a module that computes what wasm does, for as long as its Budget allows.
func Meter(ctx context.Context, wasm []byte) ([]byte, error) {
	original, names, err := split(wasm)
	if err != nil {
		return nil, err
	}
	// The rewriter reads it before wazero does, which allocates for whatever counts a
	// module claims. But its output is used only once the original has proved valid:
	// an invalid module could name the globals and locals that the meter adds.
	w, err := rewrite(original)
	if err != nil {
		return nil, err
	}
	if err := validate(ctx, original.join()); err != nil {
		return nil, err
	}
	return w.appendNames(w.out.join(), names), nil
}

// validate has wazero check a module. It has no call for that alone, but it does it before
// it compiles, and its workers compile nothing once their context has ended.
func validate(ctx context.Context, wasm []byte) error {
	runtime := wazero.NewRuntime(ctx)
	defer runtime.Close(ctx)
	valid := errors.New("valid")
	ended, end := context.WithCancelCause(experimental.WithCompilationWorkers(ctx, 2))
	end(valid)
	if _, err := runtime.CompileModule(ended, wasm); !errors.Is(err, valid) {
		return err
	}
	return nil
}

// sections holds a module's sections by ID; nil is absent. Custom ones are left out.
type sections [sectionCount][]byte

// split also returns the content of the custom section that names things.
func split(wasm []byte) (s sections, names []byte, err error) {
	rest, ok := bytes.CutPrefix(wasm, []byte(magic))
	if bytes.HasPrefix(wasm, []byte(componentMagic)) {
		return s, nil, errComponent
	} else if !ok {
		return s, nil, errors.New("it does not start as a core WebAssembly module does")
	}
	r := reader{rest: rest}
	for allowed := sectionOrder; len(r.rest) > 0; {
		id, content := r.byte(), r.sized()
		switch i := slices.Index(allowed, id); {
		case i >= 0:
			s[id], allowed = content, allowed[i+1:]
		case id == tagSection:
			r.fail(errExceptions)
		case id != customSection:
			r.failf("section %d is unknown or out of order", id)
		default:
			custom := reader{rest: content}
			if name := custom.sized(); custom.err != nil || !utf8.Valid(name) {
				r.failf("a custom section has no valid name")
			} else if string(name) == "name" {
				names = custom.rest
			}
		}
	}
	return s, names, r.err
}

func (s *sections) join() []byte {
	wasm := []byte(magic)
	for _, id := range sectionOrder {
		if s[id] != nil {
			wasm = appendSized(append(wasm, id), s[id])
		}
	}
	return wasm
}

// A signature counts what a function takes and returns.
type signature struct{ params, results uint32 }

func (s signature) pushes() int64 { return int64(s.results) - int64(s.params) }

// rewriter meters one module. It adds two imports, which move every function of
// the module's own up. All else that it adds goes after what is there.
type rewriter struct {
	out sections

	types      []signature
	functions  []signature // the imported ones, then the module's own
	imports    uint32
	globals    uint32
	exports    int64
	widest     uint32 // the most parameters and results of a type
	elements   uint64
	weight     int64             // of the functions so far
	mostEdges  int64             // in one of them
	references map[uint32]uint32 // function to the global that refers to it
}

func (w *rewriter) refuelFunction() uint32 { return w.imports }
func (w *rewriter) touchFunction() uint32  { return w.imports + 1 }
func (w *rewriter) fuelGlobal() uint32     { return w.globals }
func (w *rewriter) stackGlobal() uint32    { return w.globals + 1 }

func (w *rewriter) moved(function uint32) uint32 {
	if function < w.imports {
		return function
	}
	return function + 2
}

// referenceGlobal returns a constant global to read in place of ref.func, for which
// wazero allocates each time and frees nothing until the instance is closed.
func (w *rewriter) referenceGlobal(function uint32) uint32 {
	global, ok := w.references[function]
	if !ok {
		global = w.stackGlobal() + 1 + uint32(len(w.references))
		w.references[function] = global
		w.extend(globalSection, append(appendU32([]byte{typeFuncref, 0, opRefFunc}, w.moved(function)), opEnd))
	}
	return global
}

func rewrite(in sections) (*rewriter, error) {
	w := &rewriter{references: map[uint32]uint32{}}
	for _, id := range sectionOrder {
		if in[id] != nil {
			r := reader{rest: in[id]}
			w.section(id, &r)
			if len(r.rest) > 0 {
				r.failf("bytes follow its end")
			}
			if errors.Is(r.err, ErrWeight) || errors.Is(r.err, ErrFeature) {
				return nil, r.err
			} else if r.err != nil {
				return nil, fmt.Errorf("section %d: %w", id, r.err)
			}
		}
		w.addTo(id)
	}
	if w.weight+w.declarationsWeight() > maxWeight {
		return nil, errModuleWeight
	}
	return w, nil
}

// addTo adds what the meter needs to a section.
func (w *rewriter) addTo(id byte) {
	switch id {
	case typeSection:
		w.extend(id, []byte{typeFunc, 0, 0})
		w.extend(id, []byte{typeFunc, 2, typeI32, typeI32, 0})
	case importSection:
		for i, name := range []string{RefuelImport, TouchImport} {
			names := appendSized(appendSized(nil, ImportModule), name)
			w.extend(id, appendU32(append(names, kindFunction), uint32(len(w.types)+i)))
		}
	case globalSection:
		w.extend(id, []byte{typeI64, 1, opI64Const, 0, opEnd})
		w.extend(id, []byte{typeI32, 1, opI32Const, 0, opEnd})
	case exportSection:
		w.export(fuelExport, kindGlobal, w.fuelGlobal())
		w.export(stackExport, kindGlobal, w.stackGlobal())
	}
}

func (w *rewriter) export(name string, kind byte, index uint32) {
	w.extend(exportSection, appendU32(append(appendSized(nil, name), kind), index))
}

// appendNames appends the functions' names, which make a trap readable. Like any
// custom section they may be malformed, and are then left out.
func (w *rewriter) appendNames(wasm, names []byte) []byte {
	const functionNames = 1
	for r := (reader{rest: names}); len(r.rest) > 0; {
		if id, sub := r.byte(), (reader{rest: r.sized()}); id == functionNames {
			var list []byte
			n := sub.each(func() {
				list = appendU32(list, w.moved(sub.u32()))
				list = appendSized(list, bytes.ToValidUTF8(sub.sized(), nil))
			})
			if sub.err != nil {
				break
			}
			section := appendSized(append(appendSized(nil, "name"), functionNames), append(appendU32(nil, n), list...))
			return appendSized(append(wasm, customSection), section)
		}
	}
	return wasm
}
