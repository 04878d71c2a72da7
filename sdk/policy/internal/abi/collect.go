//go:build wasm && !tinygo

package abi

import "runtime"

// finishCollection gives Go's garbage collector a turn. Nothing else does in WebAssembly, so a collection
// would stay under way for many calls, and meanwhile a rule that moves pointers costs three times as much.
func finishCollection() { runtime.Gosched() }
