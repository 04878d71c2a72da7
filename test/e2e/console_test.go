package e2e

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
	config := listeners + strings.Replace(crew, "agency: ems", "agency: '"+hostile+"'", 1) + kept + `
discovery: {period: 10m}
users_file: roster.csv
plugins: [{name: sharing, path: sharing.wasm}]`
	g := serve(t, config, map[string][]byte{"roster.csv": []byte(roster.String()), "sharing.wasm": stock(t, "mutual-aid"), "next.wasm": stock(t, "visibility")})
	d, b, home := g.desk(), openBrowser(t), fmt.Sprintf("http://%s/", g.admin)

	// Signing in, by keyboard.
	b.do(chromedp.Navigate(home))
	b.until("document.activeElement.name", "token")
	b.do(chromedp.KeyEvent("wrong" + kb.Enter))
	b.sees("main", "That token is wrong")
	b.do(chromedp.Navigate(home + "#token=" + d.token))
	b.sees("main", "0 of 10,000", "10,000 users", hostile)
	if address, rows := b.eval("location.href"), b.eval("document.querySelectorAll('tbody tr').length"); address != home || rows != "50" {
		t.Errorf("the address is %s, with %s rows", address, rows)
	}

	// An emergency shows on every page.
	p := g.discovered("engine1", "127.0.1.1", "fire")
	p.announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 0)
	b.sees("#alarms", "EMERGENCY", "fire", "raised by engine1")
	b.until("document.title", "EMERGENCY")
	b.sees("tbody tr", "engine1", "Present", "127.0.1.1")

	// A new policy: shadow, differences, promotion.
	b.click("nav", "Policy")
	b.click("main", "Upload…")
	b.do(chromedp.SetUploadFiles("input[type=file]", []string{filepath.Join(g.dir, "next.wasm")}))
	b.click("#question", "Upload")
	b.sees(".shadow", "No difference so far")
	p.subscribe(refs("user", "medic1")).want(t, 200)
	p.expect("not-discovered")
	b.sees(".shadow", "differs in 1 of 1", "Watch medic1", "fire may not see "+hostile)
	b.click("main", "Promote")
	b.click("#question", "Promote")
	p.expect("withheld")

	// Why was this user refused? Two clicks.
	b.click("nav", "Decisions")
	b.click("main", "engine1")
	b.sees("#person", "Why was this user refused?", "fire may not see "+hostile, "Decided by sharing")
	b.do(chromedp.KeyEvent(kb.Escape))
	b.sees("#alarms", "EMERGENCY")
	b.click("nav", "Policy")
	b.click("main", "Roll back")
	b.click("#question", "Roll back")
	p.expect("not-discovered")

	// Finding and barring a user, by keyboard alone.
	b.click("nav", "Live")
	b.sees("main", "10,000 users")
	b.do(chromedp.KeyEvent("/" + kb.Backspace + "odd@")) // unlike a keyboard, the driver types a key that the page has taken
	b.sees(".people", "1 user", "=1+{x}#")
	for _, target := range []string{"=1+{x}#", "Bar", "Bar"} { // the name, the button, and its confirmation
		for tabs := 0; tabs == 0 || b.eval("document.activeElement.textContent") != target; tabs++ {
			if b.do(chromedp.KeyEvent(kb.Tab)); tabs > 20 {
				t.Fatalf("Tab does not reach %s", target)
			}
		}
		b.do(chromedp.KeyEvent(kb.Enter))
		b.sees("#person", "Note "+hostile[1:])
	}
	b.sees("#person", "They are barred")
	d.want("GET /users?state=barred", "", 200, `{"total":1,"users":[{"id":"=1+{x}#"`)
	b.click("#person", "Close")

	// A refused reload stays on the screen, and the export is a file.
	g.write("site.yaml", []byte(config+"\n'"+hostile+"': 1"))
	b.click("header", "Reload")
	b.click("#question", "Reload")
	b.sees("#question", "not done", hostile+": unknown key")
	b.click("#question", "Close")
	_, err := chromedp.CallBrowser(b.ctx, browser.SetDownloadBehavior, browser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: g.dir})
	must(t, err)
	b.click("nav", "Journal")
	b.sees("main", "Emergency started", "bar by admin", hostile)
	b.click("main", "Export CSV")
	if sheet := awaitFile(t, filepath.Join(g.dir, "iops.example-*.csv")); !strings.Contains(sheet, ",action,'=1+{x}#,") {
		t.Errorf("the export:\n%s", sheet)
	}

	// Both themes, and a tablet on which nothing sticks out.
	ground := func() string { return b.eval("getComputedStyle(document.body).backgroundColor") }
	light := ground()
	if b.click("header", "Dark"); ground() == light {
		t.Error("the dark theme is the light one")
	}
	b.do(chromedp.EmulateViewport(768, 1024, chromedp.EmulateTouch))
	for _, page := range []string{"Journal", "Decisions", "Policy", "Live"} {
		b.click("nav", page)
		b.until("document.querySelector('main ."+strings.ToLower(page)+" tbody') && document.documentElement.scrollWidth <= innerWidth", "true")
	}
	b.do(chromedp.EmulateViewport(390, 844, chromedp.EmulateTouch)) // on a phone, a refusal's reason needs no scrolling
	g.phone("stranger", "127.0.1.9", "udp").do("REGISTER", "").want(t, 401)
	b.click("nav", "Decisions")
	b.click("main", "stranger")
	b.sees("#person", "The roster has nobody with this ID", "the credentials were refused")
	b.click("#person", "Close")
	b.until("[...document.querySelectorAll('td')].every(e => e.getBoundingClientRect().right <= innerWidth)", "true")
	if got := b.eval("[window.broken, document.querySelectorAll('img').length].join()"); got != ",1" {
		t.Errorf("hostile text became markup: %s", got)
	}

	// A screen that has lost the gateway says so, and recovers by itself.
	g.write("site.yaml", []byte(config))
	g.stop()
	b.sees("#alarms", "No connection to the gateway")
	g.start(fmt.Sprint("IOPSGW_ADMIN_LISTEN=", g.admin))
	b.until("document.querySelector('#alarms').children.length + ' alarms'", "0 alarms")

	// A read-only token has no actions.
	b.do(chromedp.Navigate(home + "#token=" + d.as("wall", "read-only").token))
	if got := b.until("document.querySelector('header').innerText", "Read-only", "Journal"); strings.Contains(got, "Reload") {
		t.Errorf("the header has %s", got)
	}

	// A page from another origin can do nothing, even with the token.
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "<!doctype html>") }))
	defer other.Close()
	b.do(chromedp.Navigate(other.URL))
	script := fmt.Sprintf(`fetch('%sapi/v1/users/engine2/bar', {method: 'PUT', headers: {Authorization: 'Bearer %s'}}).then(() => 'sent', () => 'blocked')`, home, d.token)
	if got := b.eval(script); got != "blocked" {
		t.Errorf("the other origin's call was %s", got)
	}
	d.want("GET /users/engine2", "", 200, `"barred":false`)
}

func awaitFile(t *testing.T, pattern string) string {
	t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(30 * time.Millisecond) {
		if paths, _ := filepath.Glob(pattern); len(paths) > 0 {
			if text, _ := os.ReadFile(paths[0]); len(text) > 0 {
				return string(text)
			}
		}
	}
	t.Fatalf("there is no %s", pattern)
	return ""
}
