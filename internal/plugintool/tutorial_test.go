package plugintool

import (
	"context"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/testenv"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const patience = 2 * time.Minute

// A block is a fenced part of a page.
type block struct{ language, text string }

func blocksOf(t *testing.T, page string) (blocks []block) {
	text, err := os.ReadFile(filepath.Join("..", "..", "docs", page))
	if err != nil {
		t.Fatal(err)
	}
	for _, m := range regexp.MustCompile("(?s)```(\\w+)\n(.*?)```").FindAllStringSubmatch(string(text), -1) {
		blocks = append(blocks, block{m[1], m[2]})
	}
	return blocks
}

func TestTheReferencesCasesPass(t *testing.T) {
	path := write(t, "cases.yaml", blocksOf(t, "plugin-sdk.md")[0].text)
	if err := Test(t.Output(), "builtin:sds-rules", path); err != nil {
		t.Error(err)
	}
}

// A reader follows the tutorial, while patrol9's handset keeps asking to watch medic2.
type reader struct {
	*testing.T
	dir     string
	env     []string
	handset *client.Client
}

func TestTutorial(t *testing.T) {
	testenv.Program(t, "make")
	r := reader{T: t, dir: t.TempDir(), env: append(offline(testenv.Binary(t)),
		"IOPSGW_SIP_LISTEN=127.0.0.1:0", "IOPSGW_MEDIA_LISTEN=127.0.0.1:0", "IOPSGW_ADMIN_LISTEN=127.0.0.1:0")}

	const refusal = "police and ems are not partners"
	answer, swaps := refusal, 0
	blocks := append(blocksOf(t, "plugin-tutorial.md"), block{})
	for i, b := range blocks {
		switch {
		case b.language == "go":
			if source, _ := os.ReadFile(filepath.Join(r.dir, "rules", "main.go")); !strings.Contains(string(source), b.text) {
				t.Errorf("main.go does not hold:\n%s", b.text)
			}
		case b.language != "sh":
			continue
		case strings.HasPrefix(b.text, "iopsgw serve"):
			r.serve(b.text)
		case blocks[i+1].language == "text":
			r.run(b.text, blocks[i+1].text)
		default:
			r.run(b.text, "")
		}
		if strings.Contains(b.text, "plugin promote") {
			answer, swaps = "accepted", swaps+1
		} else if strings.Contains(b.text, "plugin rollback") {
			answer, swaps = refusal, swaps+1
			r.awaitRevocation()
		}
		if r.handset != nil {
			r.await("the answer "+answer, func() (string, bool) { got := r.watch(); return got, got == answer })
		}
	}
	if r.handset == nil || swaps != 2 {
		t.Error("the tutorial no longer swaps a plugin in and out under a gateway")
	}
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
		// Only the gateway's reports may lag.
		if !ok && !strings.HasPrefix(script, "iopsgw plugin status") {
			r.Fatalf("%s: %v\n%s\nwant:\n%s", script, err, out, shown)
		}
		return string(out), ok
	})
}

// await polls another process, whose time cannot be faked.
func (r *reader) await(what string, try func() (string, bool)) {
	for deadline := time.Now().Add(patience); ; time.Sleep(200 * time.Millisecond) {
		if got, ok := try(); ok {
			return
		} else if time.Now().After(deadline) {
			r.Fatalf("waited in vain for %s\nlast: %s", what, got)
		}
	}
}

func (r *reader) serve(script string) {
	gateway := r.shell("exec 2>serve.log; exec " + script)
	gateway.Cancel = nil // it outlives the handset, which takes its leave
	if err := gateway.Start(); err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() {
		_ = gateway.Process.Kill()
		_ = gateway.Wait()
	})

	var server string
	r.await("the gateway", func() (string, bool) {
		log, _ := os.ReadFile(filepath.Join(r.dir, "serve.log"))
		if m := regexp.MustCompile(`gateway started.* sip=(\S+) `).FindSubmatch(log); m != nil {
			server = string(m[1])
		}
		return string(log), server != ""
	})
	handset, err := client.Start(client.Config{
		Server: server, Address: netip.MustParseAddr("127.0.1.9"),
		Realm: "iops.example", ID: "patrol9", Password: "secret", MCPTTID: "sip:patrol9@iops.example",
	})
	if err != nil {
		r.Fatal(err)
	}
	r.Cleanup(func() { handset.Close() })
	if err := handset.Ready(r.Context()); err != nil {
		r.Fatal(err)
	}
	r.handset = handset
}

// awaitRevocation waits for news that the handset has not asked for.
func (r *reader) awaitRevocation() {
	ctx, cancel := context.WithTimeout(r.Context(), patience)
	defer cancel()
	for event := range r.handset.Events(ctx) {
		if p, ok := event.(client.Presence); ok && p.Status == client.Withheld {
			return
		}
	}
	r.Fatal("the standing subscription was not revoked")
}

func (r *reader) watch() string {
	answers, err := r.handset.Subscribe(r.Context(), mc.MCPTT, client.User("sip:medic2@iops.example"))
	if err != nil {
		return err.Error()
	} else if answers[0].Accepted {
		return "accepted"
	}
	return answers[0].Reason
}
