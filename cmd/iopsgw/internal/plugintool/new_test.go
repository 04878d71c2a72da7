package plugintool

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

func TestNewOverwritesNothing(t *testing.T) {
	wantError(t, New("go", filepath.Dir(write(t, "main.go", ""))), "is not empty")
}

func TestMakefilesChooseTheirCompiler(t *testing.T) {
	program, dir, path := testenv.Program(t, "make"), t.TempDir(), t.TempDir()
	run := func(lang string, args ...string) (string, error) {
		if err := New(lang, filepath.Join(dir, lang)); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), program, append(args, "-C", filepath.Join(dir, lang))...)
		cmd.Env = []string{"PATH=" + path}
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	if out, err := run("rust"); err == nil || !strings.Contains(out, "rustup target add wasm32-unknown-unknown") {
		t.Errorf("without Rust: got %v and:\n%s", err, out)
	}
	// It is only looked for, never run.
	if err := os.Symlink(program, filepath.Join(path, "tinygo")); err != nil {
		t.Fatal(err)
	}
	if out, err := run("go", "--dry-run"); err != nil || !strings.Contains(out, `tinygo" build -target=wasm-unknown`) {
		t.Errorf("with tinygo on PATH: got %v and:\n%s", err, out)
	}
}
