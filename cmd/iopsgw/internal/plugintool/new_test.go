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
	program, path := testenv.Program(t, "make"), t.TempDir()
	run := func(lang string) (string, error) {
		dir := t.TempDir()
		if err := New(lang, dir); err != nil {
			t.Fatal(err)
		}
		cmd := exec.CommandContext(t.Context(), program, "-C", dir)
		cmd.Env = []string{"PATH=" + path}
		out, err := cmd.CombinedOutput()
		return string(out), err
	}
	if out, err := run("rust"); err == nil || !strings.Contains(out, "rustup target add wasm32-unknown-unknown") {
		t.Errorf("without Rust: got %v and:\n%s", err, out)
	}

	// Stand-ins, which answer as TinyGo does and build nothing.
	write := func(name, script string) {
		if err := os.WriteFile(filepath.Join(path, name), []byte("#!/bin/sh\n"+script), 0o755); err != nil {
			t.Fatal(err)
		}
	}
	write("go", "")
	for _, c := range []struct{ version, info, want string }{
		{"0.41.0", "true", `tinygo" build -target=wasip1 -buildmode=c-shared -scheduler=none`},
		{"0.33.0", "true", "cannot be used: it is older than 0.34\nGOOS=wasip1"},
		{"0.34.0", "echo 'requires go version 1.19 through 1.23, got go1.26' >&2; echo usage; exit 1", "cannot be used: requires go version 1.19 through 1.23, got go1.26\nGOOS=wasip1"},
	} {
		write("tinygo", "case $1 in version) echo tinygo version "+c.version+" linux/amd64;; info) "+c.info+";; esac")
		if out, err := run("go"); err != nil || !strings.Contains(out, c.want) {
			t.Errorf("with TinyGo %s: got %v and:\n%s", c.version, err, out)
		}
	}
}
