package testenv

import (
	"runtime/debug"
	"slices"
	"strings"
	"testing"
)

// Race reports whether the race detector is on.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// WithoutRace skips the test under the race detector, which makes compiling WebAssembly ten times
// slower and changes what allocates. CI finds such tests by their names, for a run of their own.
func WithoutRace(tb testing.TB) {
	tb.Helper()
	top, _, _ := strings.Cut(tb.Name(), "/")
	if _, test := tb.(*testing.T); test && !strings.HasSuffix(top, "WithoutRace") {
		tb.Fatal("the test's name must end in WithoutRace, or CI would never run it")
	}
	if Race() {
		tb.Skip("run it without -race")
	}
}
