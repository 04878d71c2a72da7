package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"sync"
	"testing"
)

// Binary returns the path of an iopsgw built from this checkout, with the race detector if the test has it.
// `make test` builds it beforehand and names it in $TEST_IOPSGW. A bare `go test` builds it at the first call.
func Binary(tb testing.TB) string {
	tb.Helper()
	if path := os.Getenv("TEST_IOPSGW"); path != "" {
		return path
	}
	path, err := binary()
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

var binary = sync.OnceValues(func() (string, error) {
	if Race() {
		return build("race/iopsgw", nil, "-race", "example.com/iopsgw/cmd/iopsgw")
	}
	return build("iopsgw", nil, "example.com/iopsgw/cmd/iopsgw")
})

// Build runs `go build` with the arguments, and with more in its environment. It returns the path of the result,
// which is bin/test/name in the checkout. That file stays, so Go links it again only when its source has changed.
func Build(tb testing.TB, name string, env []string, args ...string) string {
	tb.Helper()
	path, err := build(name, env, args...)
	if err != nil {
		tb.Fatal(err)
	}
	return path
}

func build(name string, env []string, args ...string) (string, error) {
	top, err := root()
	if err != nil {
		return "", err
	}
	path := filepath.Join(top, "bin", "test", name)
	dir := filepath.Dir(path)
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	private, err := os.MkdirTemp(dir, "building")
	if err != nil {
		return "", err
	}
	defer os.RemoveAll(private)

	// Other tests may be running or building the same file. So Go is given a second name
	// for it, which it replaces only if it is out of date, and the rename is a single step.
	next := filepath.Join(private, filepath.Base(name))
	_ = os.Link(path, next) // without it, Go just links anew
	command := exec.Command("go", append([]string{"build", "-buildvcs=false", "-o", next}, args...)...)
	command.Env = append(os.Environ(), env...)
	if out, err := command.CombinedOutput(); err != nil {
		return "", fmt.Errorf("building %s: %w\n%s", name, err, out)
	}
	return path, os.Rename(next, path)
}
