// Package guest makes WebAssembly modules for the host's tests.
package guest

import (
	"encoding/binary"
	"maps"
	"os"
	"slices"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// Go builds plugins/testdata/goguest with the standard toolchain.
func Go(tb testing.TB) []byte {
	tb.Helper()
	testenv.WithoutRace(tb)
	path := testenv.Build(tb, "guests/goguest.wasm", []string{"GOOS=wasip1", "GOARCH=wasm"},
		"-buildmode=c-shared", "-trimpath", "example.com/iopsgw/plugins/testdata/goguest")
	return Read(tb, path)
}

// Read returns a file's content.
func Read(tb testing.TB, path string) []byte {
	tb.Helper()
	b, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	return b
}

// Sized returns the parts, joined, after their length.
func Sized(parts ...[]byte) []byte {
	content := slices.Concat(parts...)
	return append(binary.AppendUvarint(nil, uint64(len(content))), content...)
}

// Section returns a section that is a vector of items.
func Section(id byte, items ...[]byte) []byte {
	return append([]byte{id}, Sized(binary.AppendUvarint(nil, uint64(len(items))), slices.Concat(items...))...)
}

// Module returns a module of sections.
func Module(sections ...[]byte) []byte {
	return append([]byte("\x00asm\x01\x00\x00\x00"), slices.Concat(sections...)...)
}

// Exporting returns a module with other exports in place of its own.
// Each key of names is to be exported, and its value is what the module calls that now.
func Exporting(tb testing.TB, wasm []byte, names map[string]string) []byte {
	tb.Helper()
	const exportSection = 7
	number := func(b *[]byte) int {
		v, n := binary.Uvarint(*b)
		*b = (*b)[n:]
		return int(v)
	}
	rest := wasm[8:]
	for rest[0] != exportSection {
		rest = rest[1:]
		size := number(&rest)
		rest = rest[size:]
	}
	before := wasm[:len(wasm)-len(rest)]
	rest = rest[1:]
	number(&rest)
	targets := map[string][]byte{}
	for range number(&rest) {
		size := number(&rest)
		name, kind := string(rest[:size]), rest[size]
		rest = rest[size+1:]
		targets[name] = binary.AppendUvarint([]byte{kind}, uint64(number(&rest)))
	}
	var exports [][]byte
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if targets[names[name]] == nil {
			tb.Fatalf("the module does not export %s", names[name])
		}
		exports = append(exports, append(Sized([]byte(name)), targets[names[name]]...))
	}
	return slices.Concat(before, Section(exportSection, exports...), rest)
}
