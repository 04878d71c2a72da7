package fuel

import (
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
)

// specSuite is where wazero keeps the WebAssembly 2.0 test suite.
const specSuite = "internal/integration_test/spectest/v2/testdata"

// wazeroSource returns the path of something that comes with wazero's source.
func wazeroSource(tb testing.TB, path string) string {
	tb.Helper()
	out, err := exec.CommandContext(tb.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/tetratelabs/wazero").Output()
	if err != nil {
		tb.Fatal(err)
	}
	return filepath.Join(strings.TrimSpace(string(out)), path)
}
