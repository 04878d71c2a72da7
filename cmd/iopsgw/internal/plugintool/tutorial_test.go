//go:build slow

package plugintool

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"example.com/iopsgw/test/guesttest"
	"example.com/iopsgw/test/manual"
	"example.com/iopsgw/test/testenv"
)

func TestTutorialInGoWithoutRace(t *testing.T) {
	r := followTutorial(t, "go", "rules/src/lib.rs")

	// A slip that must not leave a plugin without its rule, and the site open.
	r.Type("sed -i.bak -e '/subscribe.Handle/d' -e 's/main() {}/main() { subscribe.Handle(mayWatch) }/' rules/main.go\nmake -C rules test\n",
		"FAIL  colleagues see each other\n...no init calls subscribe.Handle...\n")
}

func TestTutorialInRustWithoutRace(t *testing.T) {
	guesttest.NeedRust(t)
	followTutorial(t, "rust", "rules/main.go")
}

// followTutorial leaves out the commands that name the other language's source.
func followTutorial(t *testing.T, lang, otherSource string) *manual.Reader {
	testenv.WithoutRace(t)
	testenv.Program(t, "make")
	t.Parallel()
	r := &manual.Reader{T: t, Dir: filepath.Join(t.TempDir(), "my site"), Env: append(manual.Offline(testenv.Binary(t)),
		"IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0", "IOPSGW_RADIO_LISTEN=127.0.0.1:0")}
	if err := os.Mkdir(r.Dir, 0o700); err != nil {
		t.Fatal(err)
	}

	// The gateway takes a moment to load a module, and to report on it.
	r.Repeats = func(script string) bool {
		return strings.HasPrefix(script, "iopsgw plugin status") || strings.HasPrefix(script, "echo 'wait")
	}

	for _, b := range manual.Blocks(t, "docs/plugins/tutorial.md") {
		b.Text = strings.Replace(b.Text, "--lang go", "--lang "+lang, 1)
		switch {
		case b.Language == "go" && lang == "go":
			if source, _ := os.ReadFile(filepath.Join(r.Dir, "rules", "main.go")); !strings.Contains(string(source), b.Text) {
				t.Errorf("main.go does not hold:\n%s", b.Text)
			}
		case b.Language != "sh", strings.Contains(b.Text, otherSource):
		case strings.HasPrefix(b.Text, "iopsgw serve"):
			r.Env = append(r.Env, "IOPSGW_SIP_LISTEN="+r.Serve(b.Text)) // for provision
		default:
			r.Type(b.Text, b.Shown)
		}
	}
	if _, err := os.Stat(filepath.Join(r.Dir, "state", "plugins")); err != nil {
		t.Errorf("the tutorial no longer runs a gateway: %v", err)
	}
	return r
}
