//go:build alone

package webradio

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/gobwas/ws/wsutil"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

const firefoxPreferences = `
user_pref("media.navigator.permission.disabled", true);
user_pref("media.autoplay.default", 0);
user_pref("media.cubeb.sandbox", false);
user_pref("network.dns.disabled", true);
user_pref("permissions.default.geo", 2);
`

// firefox is a page in real Firefox, driven by WebDriver BiDi.
type firefox struct {
	t    *testing.T
	conn net.Conn
	tab  string
	last int
}

func openFirefox(t *testing.T, env []string) *firefox {
	profile := t.TempDir()
	e2e.Must(t, os.WriteFile(filepath.Join(profile, "user.js"), []byte(firefoxPreferences), 0o600))
	command := exec.Command(testenv.Program(t, "firefox-esr"), "--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0")
	command.Env = append(append(os.Environ(), env...), "HOME="+profile)
	command.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGKILL}
	log, err := command.StderrPipe()
	e2e.Must(t, err)
	e2e.Must(t, command.Start())
	kill := func() { _ = syscall.Kill(-command.Process.Pid, syscall.SIGKILL) } // with its own children
	t.Cleanup(func() { kill(); _ = command.Wait() })
	defer time.AfterFunc(2*e2e.Patience, kill).Stop()

	var address string
	for lines := bufio.NewScanner(log); address == "" && lines.Scan(); {
		_, address, _ = strings.Cut(lines.Text(), "WebDriver BiDi listening on ")
	}
	go io.Copy(io.Discard, log) //nolint:errcheck // until Firefox ends
	f := &firefox{t: t}
	f.conn, _, _, err = ws.Dial(e2e.Context(t), address+"/session")
	e2e.Must(t, err)
	f.call("session.new", `{"capabilities": {"alwaysMatch": {"acceptInsecureCerts": true}}}`)
	f.tab = f.call("browsingContext.create", `{"type": "tab"}`).Context
	return f
}

type bidiResult struct {
	Context string
	Result  struct{ Value string }
}

func (f *firefox) call(method, params string) bidiResult {
	f.t.Helper()
	f.last++
	e2e.Must(f.t, f.conn.SetDeadline(time.Now().Add(e2e.Patience)))
	e2e.Must(f.t, wsutil.WriteClientText(f.conn, fmt.Appendf(nil, `{"id": %d, "method": %q, "params": %s}`, f.last, method, params)))
	text, err := wsutil.ReadServerText(f.conn)
	e2e.Must(f.t, err)
	var answer struct {
		Type   string
		Result bidiResult
	}
	if err := json.Unmarshal(text, &answer); err != nil || answer.Type != "success" {
		f.t.Fatalf("%s: %s", method, text)
	}
	return answer.Result
}

func (f *firefox) Eval(script string) string {
	f.t.Helper()
	quoted, _ := json.Marshal("Promise.resolve(" + script + ").then(String)")
	return f.call("script.evaluate", fmt.Sprintf(`{"expression": %s, "target": {"context": %q}, "awaitPromise": true, "userActivation": true}`, quoted, f.tab)).Result.Value
}

func (f *firefox) Sees(selector string, parts ...string) {
	f.t.Helper()
	for deadline := time.Now().Add(e2e.Patience); ; time.Sleep(50 * time.Millisecond) {
		if got := f.Eval(fmt.Sprintf("document.querySelector(%q)?.innerText", selector)); e2e.HoldsAll(got, parts) {
			return
		} else if time.Now().After(deadline) {
			f.t.Fatalf("%s lacks %q:\n%s", selector, parts, got)
		}
	}
}

func (f *firefox) switchOn(url string) {
	f.t.Helper()
	f.call("browsingContext.navigate", fmt.Sprintf(`{"context": %q, "url": %q, "wait": "complete"}`, f.tab, url))
	f.Sees("#start", "Switch on")
	f.Eval("document.querySelector('#start button').click()")
	f.Sees("#talk", "HOLD TO TALK")
}

func (f *firefox) space(down bool) {
	f.t.Helper()
	kind := map[bool]string{true: "keyDown", false: "keyUp"}[down]
	f.call("input.performActions", fmt.Sprintf(`{"context": %q, "actions": [{"type": "key", "id": "keys", "actions": [{"type": %q, "value": " "}]}]}`, f.tab, kind))
}
