// Package manual lets a test follow a page of the manual, as its reader would.
package manual

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

// A Block is a fenced part of a page.
type Block struct {
	Language, Text string
	// Shown is the text block that comes next, if one does. It is what the commands print.
	Shown string
}

// Blocks returns those of a page, whose path starts at the top of the checkout.
func Blocks(t *testing.T, page string) (blocks []Block) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), page))
	if err != nil {
		t.Fatal(err)
	}
	for i, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		if i > 0 && m[1] == "text" {
			blocks[i-1].Shown = m[2]
		}
		blocks = append(blocks, Block{Language: m[1], Text: m[2]})
	}
	return blocks
}

// A Reader types commands into a terminal.
type Reader struct {
	*testing.T
	// Dir is the working folder. A cd in one script holds for the next.
	Dir string
	Env []string
	// Repeats says which scripts are run again until they print what is shown. It may be nil.
	Repeats func(script string) bool
}

// Offline returns the environment of a user who has iopsgw on PATH, and no network.
func Offline(binary string) []string {
	return []string{
		"PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH"),
		"GOPROXY=off", "GOTOOLCHAIN=local", "GOFLAGS=", "CARGO_NET_OFFLINE=true", "MAKEFLAGS=",
	}
}

func (r *Reader) shell(script string, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(r.Context(), "sh", append([]string{"-ec", script, "sh"}, args...)...)
	cmd.Dir = r.Dir
	cmd.Env = append(cmd.Environ(), r.Env...)
	return cmd
}

// Type runs a script and returns its output. That must have the lines shown, in which ... is any text.
// The commands must succeed unless those lines tell of a failure.
func (r *Reader) Type(script, shown string) string {
	r.Helper()
	pattern := "(?m)"
	for line := range strings.Lines(shown) {
		pattern += "^" + strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*") + "(?s:.*)"
	}
	fails := strings.Contains(shown, "FAIL") || strings.Contains(shown, "iopsgw: ")
	lastDir := filepath.Join(r.TempDir(), "dir")
	printed := r.await(script+"to print\n"+shown, func() (string, bool) {
		out, err := r.shell(`trap 'printf %s "$PWD" >"$1"' EXIT; `+script, lastDir).CombinedOutput()
		ok := (err != nil) == fails && regexp.MustCompile(pattern).Match(out)
		if !ok && (r.Repeats == nil || !r.Repeats(script)) {
			r.Fatalf("%s: %v\n%s\nwant:\n%s", script, err, out, shown)
		}
		return string(out), ok
	})
	dir, err := os.ReadFile(lastDir)
	if err != nil {
		r.Fatal(err)
	}
	r.Dir = string(dir)
	return printed
}

// await polls another process, whose time cannot be faked.
func (r *Reader) await(what string, try func() (string, bool)) string {
	r.Helper()
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(200 * time.Millisecond) {
		if got, ok := try(); ok {
			return got
		} else if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s\nlast: %s", what, got)
		}
	}
}

// Serve leaves a gateway's command running until the test ends, and returns its SIP address.
func (r *Reader) Serve(command string) (server string) {
	r.Helper()
	path := filepath.Join(r.TempDir(), "serve.log")
	gateway := r.shell(`exec 2>"$1"; exec `+command, path)
	if err := gateway.Start(); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = gateway.Wait() }) // killed as the test ends

	r.await("the gateway", func() (string, bool) {
		log, _ := os.ReadFile(path)
		if m := regexp.MustCompile(`gateway started.* sip=(\S+) `).FindSubmatch(log); m != nil {
			server = string(m[1])
		}
		return string(log), server != ""
	})
	return server
}
