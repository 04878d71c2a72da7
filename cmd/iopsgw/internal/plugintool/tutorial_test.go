//go:build slow

package plugintool

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/testenv"
)

// A reader follows the tutorial.
type reader struct {
	*testing.T
	dir string
	env []string
}

func TestTutorialInGoWithoutRace(t *testing.T) {
	r := followTutorial(t, "go", "rules/src/lib.rs")

	// A slip that must not leave a plugin without its rule, and the site open.
	r.run("sed -i.bak -e '/subscribe.Handle/d' -e 's/main() {}/main() { subscribe.Handle(mayWatch) }/' rules/main.go\nmake -C rules test\n",
		"FAIL  colleagues see each other\n...no init calls subscribe.Handle...\n")
}

func TestTutorialInRustWithoutRace(t *testing.T) {
	guesttest.NeedRust(t)
	followTutorial(t, "rust", "rules/main.go")
}

// followTutorial leaves out the commands that name the other language's source.
func followTutorial(t *testing.T, lang, otherSource string) *reader {
	testenv.WithoutRace(t)
	testenv.Program(t, "make")
	t.Parallel()
	r := &reader{T: t, dir: filepath.Join(t.TempDir(), "my site"), env: append(offline(testenv.Binary(t)),
		"IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0", "IOPSGW_RADIO_LISTEN=127.0.0.1:0")}
	if err := os.Mkdir(r.dir, 0o700); err != nil {
		t.Fatal(err)
	}

	blocks := append(blocksOf(t, "plugins/tutorial.md"), block{})
	for i, b := range blocks {
		b.text = strings.Replace(b.text, "--lang go", "--lang "+lang, 1)
		switch {
		case b.language == "go" && lang == "go":
			if source, _ := os.ReadFile(filepath.Join(r.dir, "rules", "main.go")); !strings.Contains(string(source), b.text) {
				t.Errorf("main.go does not hold:\n%s", b.text)
			}
		case b.language != "sh", strings.Contains(b.text, otherSource):
		case strings.HasPrefix(b.text, "iopsgw serve"):
			r.serve(b.text)
		case blocks[i+1].language == "text":
			r.run(b.text, blocks[i+1].text)
		default:
			r.run(b.text, "")
		}
	}
	if _, err := os.Stat(filepath.Join(r.dir, "state", "plugins")); err != nil {
		t.Errorf("the tutorial no longer runs a gateway: %v", err)
	}
	return r
}

func (r *reader) shell(script string) *exec.Cmd {
	cmd := exec.CommandContext(r.Context(), "sh", "-ec", script)
	cmd.Dir = r.dir
	cmd.Env = append(cmd.Environ(), r.env...)
	return cmd
}

// run requires the lines that the page shows, in which ... is any text. The
// commands must succeed unless those lines tell of a failure.
func (r *reader) run(script, shown string) {
	pattern := "(?m)"
	for line := range strings.Lines(shown) {
		pattern += "^" + strings.ReplaceAll(regexp.QuoteMeta(line), `\.\.\.`, ".*") + "(?s:.*)"
	}
	fails := strings.Contains(shown, "FAIL") || strings.Contains(shown, "iopsgw: ")
	r.await(script+"to print\n"+shown, func() (string, bool) {
		out, err := r.shell(script).CombinedOutput()
		ok := (err != nil) == fails && regexp.MustCompile(pattern).Match(out)
		// The gateway takes a moment to load a module, and to report on it.
		if !ok && !strings.HasPrefix(script, "iopsgw plugin status") && !strings.HasPrefix(script, "echo 'wait") {
			r.Fatalf("%s: %v\n%s\nwant:\n%s", script, err, out, shown)
		}
		return string(out), ok
	})
}

// await polls another process, whose time cannot be faked.
func (r *reader) await(what string, try func() (string, bool)) {
	for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(200 * time.Millisecond) {
		if got, ok := try(); ok {
			return
		} else if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s\nlast: %s", what, got)
		}
	}
}

func (r *reader) serve(script string) {
	gateway := r.shell("exec 2>serve.log; exec " + script)
	if err := gateway.Start(); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { _ = gateway.Wait() }) // killed as the test ends

	var server string
	r.await("the gateway", func() (string, bool) {
		log, _ := os.ReadFile(filepath.Join(r.dir, "serve.log"))
		if m := regexp.MustCompile(`gateway started.* sip=(\S+) `).FindSubmatch(log); m != nil {
			server = string(m[1])
		}
		return string(log), server != ""
	})
	r.env = append(r.env, "IOPSGW_SIP_LISTEN="+server) // for provision
}

// offline returns the environment of a user who has iopsgw on PATH, and no network.
func offline(binary string) []string {
	return []string{
		"PATH=" + filepath.Dir(binary) + ":" + os.Getenv("PATH"),
		"GOPROXY=off", "GOTOOLCHAIN=local", "GOFLAGS=", "CARGO_NET_OFFLINE=true", "MAKEFLAGS=",
	}
}
