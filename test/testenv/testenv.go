// Package testenv gives tests what they need from the machine: outside
// programs, the built binary and a network of their own.
package testenv

import (
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// Missing skips the test on a user's machine, and fails it in CI, for lack of what.
func Missing(tb testing.TB, what string) {
	tb.Helper()
	if os.Getenv("CI") != "" {
		tb.Fatalf("CI lacks %s", what)
	}
	tb.Skipf("needs %s", what)
}

// Program returns the path of an outside program that the test needs.
func Program(tb testing.TB, name string) string {
	tb.Helper()
	path, err := exec.LookPath(name)
	if err != nil {
		Missing(tb, name)
	}
	return path
}

// Root returns the top folder of the checkout.
func Root(tb testing.TB) string {
	tb.Helper()
	out, err := exec.CommandContext(tb.Context(), "go", "list", "-m", "-f", "{{.Dir}}").Output()
	if err != nil {
		tb.Fatalf("finding the module: %v", err)
	}
	return strings.TrimSpace(string(out))
}

// Binary returns the path of an iopsgw built from this checkout. `make test`
// builds it once and names it in $TEST_IOPSGW; a bare `go test` builds its own.
func Binary(tb testing.TB) string {
	tb.Helper()
	path, err := binary(tb.TempDir)
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

// WithBinary runs a package's tests, from its TestMain, with one build for all of them.
func WithBinary(m *testing.M) int {
	var dir string
	path, err := binary(func() string {
		dir, _ = os.MkdirTemp("", "iopsgw")
		return dir
	})
	defer os.RemoveAll(dir)
	if err = errors.Join(err, os.Setenv(binaryVariable, path)); err != nil {
		fmt.Fprintln(os.Stderr, err)
		return 1
	}
	return m.Run()
}

// UseBinary makes Binary return another path until the test ends. The test cannot be parallel.
func UseBinary(tb testing.TB, path string) { tb.Setenv(binaryVariable, path) }

const binaryVariable = "TEST_IOPSGW"

func binary(tempDir func() string) (string, error) {
	if path := os.Getenv(binaryVariable); path != "" {
		return path, nil
	}
	path := filepath.Join(tempDir(), "iopsgw")
	if out, err := exec.Command("go", "build", "-o", path, "example.com/iopsgw/cmd/iopsgw").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building iopsgw: %w\n%s", err, out)
	}
	return path, nil
}

// Hex decodes hexadecimal digits, which white space may group.
func Hex(tb testing.TB, digits string) []byte {
	tb.Helper()
	b, err := hex.DecodeString(strings.Join(strings.Fields(digits), ""))
	if err != nil {
		tb.Fatal(err)
	}
	return b
}
