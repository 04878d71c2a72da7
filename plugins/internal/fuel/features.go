package fuel

import (
	"errors"
	"fmt"
)

// ErrFeature refuses a module that may well be valid under a later WebAssembly than 2.0.
var ErrFeature = errors.New("which plugins cannot use")

// feature names a feature, and how to build without it. LLVM knows it by flag.
func feature(name, flag string) error {
	return fmt.Errorf("it has %s, %w: build it with -mno-%s (clang) or -C target-feature=-%[3]s (rustc)", name, ErrFeature, flag)
}

var (
	errTailCalls     = feature("tail calls", "tail-call")
	errExceptions    = fmt.Errorf("%w, and without -fwasm-exceptions", feature("exceptions", "exception-handling"))
	errThreads       = fmt.Errorf("%w, and without -pthread", feature("threads or shared memory", "atomics"))
	errRelaxedSIMD   = feature("relaxed SIMD", "relaxed-simd")
	errMemories      = feature("several memories", "multimemory")
	errExtendedConst = feature("extended constant expressions", "extended-const")
	errWideMath      = feature("wide arithmetic", "wide-arithmetic")
	errGC            = feature("garbage-collected or typed references", "gc")
	errMemory64      = fmt.Errorf("it has 64-bit memory, %w: build it for wasm32, not wasm64", ErrFeature)
	errComponent     = fmt.Errorf("it is a component, %w: build it for wasm32-unknown-unknown or wasip1, not wasip2", ErrFeature)
)

const (
	componentMagic = "\x00asm\x0d\x00\x01\x00"
	tagSection     = 13
)

// featureOfOpcode returns the feature that an opcode beyond WebAssembly 2.0 belongs to, or nil.
func featureOfOpcode(op byte) error {
	switch op {
	case 0x12, 0x13:
		return errTailCalls
	case 0x06, 0x07, 0x08, 0x09, 0x0a, 0x18, 0x19, 0x1f:
		return errExceptions
	case 0x14, 0x15, 0xd3, 0xd4, 0xd5, 0xd6, 0xfb:
		return errGC
	case 0xfe:
		return errThreads
	}
	return nil
}

// featureOfType is the same for a value type, or the first byte of a type's definition.
func featureOfType(t byte) error {
	switch t {
	case 0x69, 0x74:
		return errExceptions
	case 0x4e, 0x4f, 0x50, 0x5e, 0x5f, 0x63, 0x64, 0x6a, 0x6b, 0x6c, 0x6d, 0x6e, 0x71, 0x72, 0x73:
		return errGC
	}
	return nil
}

// refuse fails with the feature, if there is one. The reader keeps its first error, so a plainer one may follow.
func (r *reader) refuse(feature error) {
	if feature != nil {
		r.fail(feature)
	}
}

func (r *reader) peek() byte {
	if len(r.rest) == 0 {
		return 0
	}
	return r.rest[0]
}
