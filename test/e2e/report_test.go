package e2e

import (
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"example.com/iopsgw/test/testenv"
)

type posted struct{ key, text string }

// controlRoom is an HTTP receiver. With the status 0 it is down: it answers nothing.
type controlRoom struct {
	*httptest.Server
	status atomic.Int32
	posts  chan posted
}

func newControlRoom(t *testing.T) *controlRoom {
	c := &controlRoom{posts: make(chan posted, 1000)}
	c.Server = httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		status := int(c.status.Load())
		if status == 0 {
			panic(http.ErrAbortHandler)
		}
		if r.URL.Path != "/reports" {
			t.Errorf("a redirect was followed to %s", r.URL)
		}
		if content, _ := io.ReadAll(r.Body); r.Method == http.MethodPost {
			c.posts <- posted{r.Header.Get("Idempotency-Key"), fmt.Sprintf("%s\n%s\n%s", r.Header.Get("Authorization"), r.Header.Get("Content-Type"), content)}
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(status)
	}))
	t.Cleanup(c.Close)
	return c
}

// expect returns the key of the next POST that holds all the parts.
func (c *controlRoom) expect(t *testing.T, parts ...string) string {
	t.Helper()
	for deadline := time.After(patience); ; {
		select {
		case p := <-c.posts:
			if holdsAll(p.text, parts) {
				return p.key
			}
			t.Log("passed over", p.text)
		case <-deadline:
			t.Fatalf("no report holds %q", parts)
		}
	}
}

func TestReportOutlastsCrashesAndFollowsTheFormatPlugin(t *testing.T) {
	t.Parallel()
	room := newControlRoom(t)
	g := serve(t, listeners+crew+fmt.Sprintf(`state_dir: state
plugins: [{name: format, path: format.wasm, limits: {time: 5s}}]
report: {probe: 100ms, plmn: "00101", receivers: [{name: control, url: "%s/reports", token: letmein}]}`, room.URL), map[string][]byte{"format.wasm": stock(t, "json")})
	g.awaitLog("the site is isolated")
	g.discovered("engine1", "127.0.1.1", "fire").publish("", "", "Expires: 0").want(t, 200)
	g.crash() // during the isolation
	g.discovered("medic1", "127.0.1.2", "ems")
	g.desk().await("GET /status", `"isolated_since"`, `{"name":"control","up":false,"reason":"`, `"waiting":0`, `"warnings":[]`)
	checkMetrics(t, g.desk().want("GET metrics", "", 200, "iopsgw_isolated 1\n", `iopsgw_report_receiver_up{receiver="control"} 0`))
	g.shell("iopsgw status", true, "Isolated since", "Report to control, down, 0 waiting: ")

	room.status.Store(http.StatusTemporaryRedirect)
	whole := []string{"Bearer letmein", "sip:engine1@iops.example", "sip:medic1@iops.example", "sip:fire@iops.example", "00101"}
	key := room.expect(t, append(whole, "application/json", `"isolated_from"`)...)
	g.crash() // with the report in the outbox
	g.awaitLog("report not delivered", "307")
	g.desk().await("GET /status", `"up":true,"waiting":1`, "control has not taken the site's report: the receiver answered 307")
	g.desk().want("GET metrics", "", 200, "iopsgw_isolated 0\n", `iopsgw_report_parts_waiting{receiver="control"} 1`)

	g.write("format.wasm", stock(t, "cap"))
	g.awaitLog("plugin loaded")
	room.status.Store(http.StatusAccepted)
	if again := room.expect(t, append(whole, "application/cap+xml")...); again != key || key == "" {
		t.Errorf("the key was %q, and then %q", key, again)
	}
	g.awaitLog("report delivered", "application/cap+xml")
	g.desk().await("GET /status", `"report":{"receivers":[{"name":"control","up":true,"waiting":0,"delivered_at":"`, `"warnings":[]`)
}

func TestConsoleShowsWhetherTheReportHasGoneOut(t *testing.T) {
	t.Parallel()
	b, room := openBrowser(t), newControlRoom(t)
	g := serve(t, listeners+crew+kept+fmt.Sprintf(`report: {probe: 100ms, receivers: [{name: control, url: "%s/reports"}]}`, room.URL), nil)
	b.do(chromedp.Navigate(fmt.Sprintf("http://%s/#token=%s", g.admin, g.desk().token)))
	const panel = `[aria-label="Reports"]`
	b.sees(panel, "Isolated since", "control", "Down", "To be told")
	room.status.Store(http.StatusForbidden)
	b.sees(panel, "Up", "1 part waiting", "403")
	b.sees("#warnings", "has not taken the site's report")
	room.status.Store(http.StatusOK)
	b.sees(panel, "Nothing waiting", "last told")
}

func TestReportReachesThePrimaryBySIP(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			p := servePrimary(t, county, nil)
			p.user("scout1").do("MESSAGE", iopsReport(48.8584, "")).want(t, 200)
			g := serve(t, listeners+crew+fmt.Sprintf(`state_dir: state
plugins: [{name: format, path: "builtin:cap"}] # which the primary cannot read
report: {probe: 100ms, misses: 1, lat: 48.86, lon: 2.29, receivers: [{name: primary, url: "sip:iops@%v;transport=%s", user: site1, password: secret}]}`, p.sip, transport), nil)
			g.discovered("engine1", "127.0.1.1", "fire")

			p.kill()
			g.awaitLog("the site is isolated")
			p.startAgain()
			g.awaitLog("report delivered", "application/vnd.iopsgw+xml")
			p.shows("/api/v1/site-reports", primaryToken, 200, `"sender":"site1"`, `"users":["sip:engine1@iops.example"]`, `"groups":["sip:fire@iops.example"]`)
			p.shows("/api/v1/systems", primaryToken, 200, `"reason":"backhaul-back"`)
		})
	}
}

func TestReportSettingsAreChecked(t *testing.T) {
	t.Parallel()
	g := &gateway{t: t, dir: t.TempDir()}
	g.write("site.yaml", []byte(crew+`primary: {radius_m: 0, bearers: [{address: "239.20.1.1:5090"}]}
report:
  lat: 91
  lon: 0
  receivers:
    - {name: a, url: "ftp://control.example"}
    - {name: a, url: "http://control.example", token: t}
    - {name: c, url: "sip:iops@control.example;transport=sctp"}
    - {name: d, url: "sip:iops@control.example", user: site1}
`))
	outcome(t, g.dir, "", "check -c site.yaml", 1, "primary.radius_m", "primary.bearers[0].interface", "state_dir is required", "latitude",
		"receivers[0].url", "receivers[1].name", "in the clear", "udp or tcp", "both user and password")
}

func TestReportGoesOverTLSOnlyToWhomItTrusts(t *testing.T) {
	t.Parallel()
	openssl := testenv.Program(t, "openssl")
	testenv.InNamespace(t, func() { // for the default ports
		keys := t.TempDir()
		run(t, keys, openssl, "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", "key.pem", "-out", "cert.pem",
			"-subj", "/CN=primary", "-addext", "subjectAltName=IP:127.0.0.1")
		secure := []string{"IOPSGW_SIP_TLS_LISTEN=127.0.0.1:5061", "IOPSGW_ADMIN_LISTEN=127.0.0.1:443"}
		for _, section := range []string{"SIP", "ADMIN"} {
			secure = append(secure, "IOPSGW_"+section+"_TLS_CERT="+keys+"/cert.pem", "IOPSGW_"+section+"_TLS_KEY="+keys+"/key.pem")
		}
		g := serve(t, listeners+crew+fmt.Sprintf(`state_dir: state
report:
  probe: 100ms
  receivers:
    - {name: trusted, url: "sips:iops@127.0.0.1", user: site1, password: secret, ca: "%[1]s/cert.pem"}
    - {name: stranger, url: "sips:iops@127.0.0.1", user: site1, password: secret}
    - {name: web, url: "https://127.0.0.1/reports", ca: "%[1]s/cert.pem"}`, keys), nil)
		g.awaitLog("the site is isolated")
		servePrimary(t, county, nil, secure...)
		for _, parts := range [][]string{{"report delivered", "trusted"}, {"not delivered", "stranger", "certificate"}, {"not delivered", "web", "404"}} {
			g.next = 0 // they come in any order
			g.awaitLog(parts...)
		}
	})
}
