//go:build slow

package console

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/cdproto/browser"
	"github.com/chromedp/chromedp"
	"github.com/chromedp/chromedp/kb"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/e2e"
)

// hostile would run, or break out of an attribute, if it were ever taken for markup.
const hostile = `"><img src=x onerror=window.broken=1>`

// TestTheConsole is one story, since a browser is slow to start. It has 10,000 users.
func TestTheConsole(t *testing.T) {
	t.Parallel()
	roster := &strings.Builder{}
	fmt.Fprintf(roster, "id,password,agency,mcptt_id,note\n=1+{x}#,secret,%q,sip:odd@iops.example,%[1]q\n", hostile[1:])
	for i := range 9995 {
		fmt.Fprintf(roster, "crew%d,secret,relief,sip:crew%[1]d@iops.example\n", i)
	}
	config := e2e.Listeners + strings.Replace(e2e.Crew, "agency: ems", "agency: '"+hostile+"'", 1) + e2e.StateDir + `
discovery: {period: 10m}
users_file: roster.csv
plugins: [{name: sharing, path: sharing.wasm, data: {crew: crew.csv}}]`
	g := e2e.Serve(t, config, map[string][]byte{
		"crew.csv": []byte("id\n"), "night.csv": []byte("id\n" + hostile[1:]),
		"roster.csv": []byte(roster.String()), "sharing.wasm": e2e.StockPolicy(t, "mutual-aid"), "next.wasm": e2e.StockPolicy(t, "visibility"),
	})
	d, b, home := g.API(), e2e.OpenBrowser(t), fmt.Sprintf("http://%s/", g.Admin)

	// Signing in, by keyboard.
	b.Do(chromedp.Navigate(home))
	b.Until("document.activeElement.name", "token")
	b.Do(chromedp.KeyEvent("wrong" + kb.Enter))
	b.Sees("main", "That token is wrong")
	b.Do(chromedp.Navigate(home + "#token=" + d.Token))
	b.Sees("main", "0 of 10,000", "10,000 users", hostile)
	if address, rows := b.Eval("location.href"), b.Eval("document.querySelectorAll('tbody tr').length"); address != home || rows != "50" {
		t.Errorf("the address is %s, with %s rows", address, rows)
	}

	// An emergency shows on every page.
	p := g.Discovered("engine1", "127.0.1.1", "fire")
	p.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	p.Expect(`priority="true"`)
	b.Sees("#alarms", "EMERGENCY", "engine1", "in group fire")
	b.Until("document.title", "EMERGENCY")
	b.Sees("tbody tr", "engine1", "Present", "127.0.1.1")

	// A new policy: shadow, differences, promotion.
	b.Click("nav", "Policy")
	b.Click("main", "Upload…")
	b.Do(chromedp.SetUploadFiles("input[name=module]", []string{filepath.Join(g.Dir, "next.wasm")}))
	b.Click("#question", "Upload")
	b.Sees(".shadow", "No difference so far")
	p.Subscribe(e2e.Refs("user", "medic1")).Want(t, 200)
	p.Expect("not-discovered")
	b.Sees(".shadow", "differs in 1 of 1", "Watch medic1", "fire may not see "+hostile)
	b.Click("main", "Promote")
	b.Click("#question", "Promote")
	p.Expect("withheld")

	// Why was this user refused? Two clicks.
	b.Click("nav", "Decisions")
	b.Click("main", "engine1")
	b.Sees("#person", "Why was this user refused?", "fire may not see "+hostile, "Decided by sharing")
	b.Do(chromedp.KeyEvent(kb.Escape))
	b.Sees("#alarms", "EMERGENCY")
	b.Click("nav", "Policy")
	b.Click("main", "Roll back")
	b.Click("#question", "Roll back")
	p.Expect("not-discovered")

	// New data is a version too, and any version can be restored.
	b.Sees("main", "Agencies see each other", "1 Running")
	b.Click("main", "Replace…")
	b.Do(chromedp.SetUploadFiles("#question input[type=file]", []string{filepath.Join(g.Dir, "night.csv")}))
	b.Click("#question", "Replace")
	b.Sees("main", "3 Running")
	b.Click("main", "View")
	b.Sees("#question", hostile[1:])
	b.Click("#question", "Close")
	b.Click("main", "Restore")
	b.Click("#question", "Restore")
	b.Sees("main", "1 Running")

	// Finding and barring a user, by keyboard alone.
	b.Click("nav", "Live")
	b.Sees("main", "10,000 users")
	b.Do(chromedp.KeyEvent("/" + kb.Backspace + "odd@")) // unlike a keyboard, the driver types a key that the page has taken
	b.Sees(".people", "1 user", "=1+{x}#")
	for _, target := range []string{"=1+{x}#", "Bar", "Bar"} { // the name, the button, and its confirmation
		for tabs := 0; tabs == 0 || b.Eval("document.activeElement.textContent") != target; tabs++ {
			if b.Do(chromedp.KeyEvent(kb.Tab)); tabs > 20 {
				t.Fatalf("Tab does not reach %s", target)
			}
		}
		b.Do(chromedp.KeyEvent(kb.Enter))
		b.Sees("#person", "Note "+hostile[1:])
	}
	b.Sees("#person", "They are barred")
	d.Want("GET /users?state=barred", "", 200, `{"total":1,"users":[{"id":"=1+{x}#"`)
	b.Click("#person", "Close")

	// A refused reload stays on the screen, and the export is a file.
	g.Write("site.yaml", []byte(config+"\n'"+hostile+"': 1"))
	b.Click("header", "Reload")
	b.Click("#question", "Reload")
	b.Sees("#question", "not done", hostile+": unknown key")
	b.Click("#question", "Close")
	_, err := chromedp.CallBrowser(b.Context, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: g.Dir})
	e2e.Must(t, err)
	b.Click("nav", "Journal")
	b.Sees("main", "Emergency started", "bar by admin", hostile)
	b.Click("main", "Export CSV")
	if sheet := awaitFile(t, filepath.Join(g.Dir, "iops.example-*.csv")); !strings.Contains(sheet, ",action,'=1+{x}#,") {
		t.Errorf("the export:\n%s", sheet)
	}

	// Both themes, and a tablet on which nothing sticks out.
	ground := func() string { return b.Eval("getComputedStyle(document.body).backgroundColor") }
	light := ground()
	if b.Click("header", "Dark"); ground() == light {
		t.Error("the dark theme is the light one")
	}
	b.Do(chromedp.EmulateViewport(768, 1024, chromedp.EmulateTouch))
	for _, page := range []string{"Journal", "Decisions", "Policy", "Live"} {
		b.Click("nav", page)
		b.Until("document.querySelector('main ."+strings.ToLower(page)+" tbody') && document.documentElement.scrollWidth <= innerWidth", "true")
	}
	b.Do(chromedp.EmulateViewport(390, 844, chromedp.EmulateTouch)) // on a phone, a refusal's reason needs no scrolling
	g.Phone("stranger", "127.0.1.9", "udp").Do("REGISTER", "").Want(t, 401)
	b.Click("nav", "Decisions")
	b.Click("main", "stranger")
	b.Sees("#person", "The roster has nobody with this ID", "the credentials were refused")
	b.Click("#person", "Close")
	b.Until("[...document.querySelectorAll('td')].every(e => e.getBoundingClientRect().right <= innerWidth)", "true")
	if got := b.Eval("[window.broken, document.querySelectorAll('img').length].join()"); got != ",1" {
		t.Errorf("hostile text became markup: %s", got)
	}

	// A screen that has lost the gateway says so, and recovers by itself.
	g.Write("site.yaml", []byte(config))
	g.Stop()
	b.Sees("#alarms", "No connection to the gateway")
	g.Start(fmt.Sprint("IOPSGW_ADMIN_LISTEN=", g.Admin))
	b.Until("document.querySelector('#alarms .lost') === null", "true")

	// A read-only token has no actions.
	b.Do(chromedp.Navigate(home + "#token=" + d.As("wall", "read-only").Token))
	if got := b.Until("document.querySelector('header').innerText", "Read-only", "Journal"); strings.Contains(got, "Reload") {
		t.Errorf("the header has %s", got)
	}

	// A page from another origin can do nothing, even with the token.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer other.Close()
	b.Do(chromedp.Navigate(other.URL))
	script := fmt.Sprintf(`fetch('%sapi/v1/users/engine2/bar', {method: 'PUT', headers: {Authorization: 'Bearer %s'}}).then(() => 'sent', () => 'blocked')`, home, d.Token)
	if got := b.Eval(script); got != "blocked" {
		t.Errorf("the other origin's call was %s", got)
	}
	d.Want("GET /users/engine2", "", 200, `"barred":false`)
}

func awaitFile(t *testing.T, pattern string) string {
	t.Helper()
	for deadline := time.Now().Add(e2e.Patience); time.Now().Before(deadline); time.Sleep(30 * time.Millisecond) {
		if paths, _ := filepath.Glob(pattern); len(paths) > 0 {
			if text, _ := os.ReadFile(paths[0]); len(text) > 0 {
				return string(text)
			}
		}
	}
	t.Fatalf("there is no %s", pattern)
	return ""
}
