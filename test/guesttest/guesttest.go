// Package guesttest builds and loads plugins for tests.
package guesttest

import (
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/test/testenv"
)

// RustBin holds Debian's Rust, which the built-in modules are made with.
const RustBin = "/usr/bin"

// RustPath returns a PATH on which that Rust comes first.
func RustPath() string { return RustBin + ":" + os.Getenv("PATH") }

// NeedRust ends the test unless Debian 12's Rust is there, with its WebAssembly target.
func NeedRust(tb testing.TB) {
	tb.Helper()
	version, _ := exec.CommandContext(tb.Context(), RustBin+"/rustc", "--version").Output()
	_, err := os.Stat("/usr/lib/rustlib/wasm32-unknown-unknown")
	if err != nil || !strings.HasPrefix(string(version), "rustc 1.63.") {
		testenv.Missing(tb, "Debian 12's rustc, cargo, libstd-rust-dev-wasm32 and lld-14")
	}
}

// DependOn tells the test cache of source that only another program will read.
func DependOn(tb testing.TB, dirs ...string) {
	tb.Helper()
	for _, dir := range dirs {
		err := filepath.WalkDir(dir, func(path string, entry fs.DirEntry, err error) error {
			if err != nil {
				return err
			} else if entry.Name() == "target" {
				return fs.SkipDir
			}
			_, err = os.Stat(path)
			return err
		})
		if err != nil {
			tb.Fatal(err)
		}
	}
}

// Run runs a program in dir, with more in its environment, and returns its output. It must succeed.
func Run(tb testing.TB, dir string, env []string, name string, args ...string) string {
	tb.Helper()
	cmd := exec.CommandContext(tb.Context(), name, args...)
	cmd.Dir = dir
	cmd.Env = append(cmd.Environ(), env...)
	out, err := cmd.CombinedOutput()
	if err != nil {
		tb.Fatalf("%s: %v\n%s", cmd, err, out)
	}
	return string(out)
}

// PassCases has `iopsgw plugin test` run a file of cases against a module.
func PassCases(tb testing.TB, module, cases string) {
	tb.Helper()
	Run(tb, ".", nil, testenv.Binary(tb), "plugin", "test", module, cases)
}

// Go builds a package with standard Go, and returns the module's path.
func Go(tb testing.TB, pkg string) string {
	tb.Helper()
	testenv.WithoutRace(tb)
	DependOn(tb, pkg, filepath.Join(testenv.Root(tb), "sdk", "policy"))
	return testenv.Build(tb, guestName(tb, pkg)+".wasm", []string{"GOOS=wasip1", "GOARCH=wasm"},
		"-buildmode=c-shared", "-trimpath", "-ldflags=-s -w", pkg)
}

// Rust builds the crate of that name in dir, and returns the module's path.
// What Cargo compiles stays in bin/test, for the next run.
func Rust(tb testing.TB, dir, crate string) string {
	tb.Helper()
	NeedRust(tb)
	DependOn(tb, dir, filepath.Join(testenv.Root(tb), "sdk", "rust"))
	const target = "wasm32-unknown-unknown"
	out := filepath.Join(testenv.Root(tb), "bin", "test", guestName(tb, dir))
	Run(tb, dir, []string{"PATH=" + RustPath()}, RustBin+"/cargo",
		"build", "--release", "--offline", "--locked", "--target", target, "--target-dir", out)
	return filepath.Join(out, target, "release", crate+".wasm")
}

// guestName returns the name, within bin/test, of what is built from the source in dir.
func guestName(tb testing.TB, dir string) string {
	tb.Helper()
	dir, err := filepath.Abs(dir)
	if err != nil {
		tb.Fatal(err)
	}
	return filepath.Join("guests", strings.TrimPrefix(dir, testenv.Root(tb)))
}

// Load loads a module with a JSON config and the default limits, but for that on wall time.
func Load(tb testing.TB, path, config string) *plugins.Module {
	tb.Helper()
	wasm, err := os.ReadFile(path)
	if err != nil {
		tb.Fatal(err)
	}
	module, err := plugins.Load(wasm, plugins.Spec{Config: []byte(config), Limits: plugins.Limits{Time: 10 * time.Second}})
	if err != nil {
		tb.Fatal(err)
	}
	tb.Cleanup(module.Close)
	return module
}
