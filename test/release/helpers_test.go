package release

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
)

func read(t *testing.T, path string) string {
	t.Helper()
	text, err := os.ReadFile(path)
	e2e.Must(t, err)
	return string(text)
}

// await waits for something that another process brings about.
func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(e2e.Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("waited in vain for %s", what)
		}
	}
}

func write(t *testing.T, dir, name, text string) {
	t.Helper()
	e2e.Must(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o600))
}
