package e2e

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// Run runs a program to its end in dir, and returns its standard output.
func Run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	var stderr strings.Builder
	command.Dir, command.Stderr = dir, &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s\n%s", command, err, out, &stderr)
	}
	return string(out)
}

// attempt runs iopsgw to its end in dir, and returns all its output and its exit status.
func attempt(t *testing.T, dir, input string, args ...string) (string, int) {
	t.Helper()
	command := exec.CommandContext(t.Context(), testenv.Binary(t), args...)
	command.Dir, command.Stdin = dir, strings.NewReader(input)
	out, err := command.CombinedOutput()
	if command.ProcessState == nil {
		t.Fatal(err)
	}
	return string(out), command.ProcessState.ExitCode()
}

// Outcome checks the exit status of iopsgw, and that its output holds all the parts.
func Outcome(t *testing.T, dir, input, args string, status int, parts ...string) {
	t.Helper()
	if out, got := attempt(t, dir, input, strings.Fields(args)...); got != status || !HoldsAll(out, parts) {
		t.Errorf("iopsgw %s: want status %d and %q, got %d:\n%s", args, status, parts, got, out)
	}
}

// Shell runs a line in the gateway's folder, with iopsgw on the path, and checks the output and whether it succeeded.
func (g *Gateway) Shell(line string, succeeds bool, parts ...string) string {
	g.T.Helper()
	bin := g.T.TempDir()
	Must(g.T, os.Symlink(g.binary(), filepath.Join(bin, "iopsgw")))
	command := exec.CommandContext(Context(g.T), testenv.Program(g.T, "bash"), "-ec", line)
	command.Dir, command.Env = g.Dir, append(os.Environ(), "PATH="+bin+":"+os.Getenv("PATH"), "GORACE=atexit_sleep_ms=0")
	if g.Admin.IsValid() {
		command.Env = append(command.Env, fmt.Sprint("IOPSGW_ADMIN_LISTEN=", g.Admin))
	}
	out, err := command.CombinedOutput()
	if (err == nil) != succeeds || !HoldsAll(strings.Join(strings.Fields(string(out)), " "), parts) {
		g.T.Fatalf("%s: %v, want %q in:\n%s", line, err, parts, out)
	}
	return string(out)
}
