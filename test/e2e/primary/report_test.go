package primary

import (
	"fmt"
	"net/http"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestReportOutlastsCrashesAndFollowsTheFormatPlugin(t *testing.T) {
	t.Parallel()
	room := e2e.NewControlRoom(t)
	g := e2e.Serve(t, e2e.Site+fmt.Sprintf(`state_dir: state
plugins: [{name: format, path: format.wasm, limits: {time: 5s}}]
report: {probe: 100ms, plmn: "00101", receivers: [{name: control, url: "%s/reports", token: letmein}]}`, room.URL), map[string][]byte{"format.wasm": e2e.StockPolicy(t, "json")})
	g.AwaitLog("the site is isolated")
	g.Discovered("engine1", "127.0.1.1", "fire").Publish("", "", "Expires: 0").Want(t, 200)
	g.Crash() // during the isolation
	g.Discovered("medic1", "127.0.1.2", "ems")
	g.API().Await("GET /status", `"isolated_since"`, `{"name":"control","up":false,"reason":"`, `"waiting":0`, `"warnings":[]`)
	e2e.CheckMetrics(t, g.API().Want("GET metrics", "", 200, "iopsgw_isolated 1\n", `iopsgw_report_receiver_up{receiver="control"} 0`))
	g.Shell("iopsgw status", true, "Isolated since", "Report to control, down, 0 waiting: ")

	room.Status.Store(http.StatusTemporaryRedirect)
	whole := []string{"Bearer letmein", "sip:engine1@iops.example", "sip:medic1@iops.example", "sip:fire@iops.example", "00101"}
	key := room.Expect(t, append(whole, "application/json", `"isolated_from"`)...)
	g.Crash() // with the report in the outbox
	g.AwaitLog("report not delivered", "307")
	g.API().Await("GET /status", `"up":true,"waiting":1`, "control has not taken the site's report: the receiver answered 307")
	g.API().Want("GET metrics", "", 200, "iopsgw_isolated 0\n", `iopsgw_report_parts_waiting{receiver="control"} 1`)

	g.Write("format.wasm", e2e.StockPolicy(t, "cap"))
	g.AwaitLog("plugin loaded")
	room.Status.Store(http.StatusAccepted)
	if again := room.Expect(t, append(whole, "application/cap+xml")...); again != key || key == "" {
		t.Errorf("the key was %q, and then %q", key, again)
	}
	g.AwaitLog("report delivered", "application/cap+xml")
	g.API().Await("GET /status", `"report":{"receivers":[{"name":"control","up":true,"waiting":0,"delivered_at":"`, `"warnings":[]`)
}

func TestReportReachesThePrimaryBySIP(t *testing.T) {
	t.Parallel()
	for _, transport := range []string{"udp", "tcp"} {
		t.Run(transport, func(t *testing.T) {
			t.Parallel()
			p := e2e.ServePrimary(t, e2e.PrimarySite, nil)
			p.User("scout1").Do("MESSAGE", e2e.IOPSReport(48.8584, "")).Want(t, 200)
			g := e2e.Serve(t, e2e.Site+fmt.Sprintf(`state_dir: state
plugins: [{name: format, path: "builtin:cap"}] # which the primary cannot read
report: {probe: 100ms, misses: 1, lat: 48.86, lon: 2.29, receivers: [{name: primary, url: "sip:iops@%v;transport=%s", user: site1, password: secret}]}`, p.SIP, transport), nil)
			g.Discovered("engine1", "127.0.1.1", "fire")

			p.Kill()
			g.AwaitLog("the site is isolated")
			p.StartAgain()
			g.AwaitLog("report delivered", "application/vnd.iopsgw+xml")
			p.Shows("/api/v1/site-reports", e2e.PrimaryToken, 200, `"sender":"site1"`, `"users":["sip:engine1@iops.example"]`, `"groups":["sip:fire@iops.example"]`)
			p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"reason":"backhaul-back"`)
		})
	}
}

func TestReportSettingsAreChecked(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(e2e.Crew+`primary: {radius_m: 0, bearers: [{address: "239.20.1.1:5090"}]}
report:
  lat: 91
  lon: 0
  receivers:
    - {name: a, url: "ftp://control.example"}
    - {name: a, url: "http://control.example", token: t}
    - {name: c, url: "sip:iops@control.example;transport=sctp"}
    - {name: d, url: "sip:iops@control.example", user: site1}
`))
	e2e.Outcome(t, g.Dir, "", "check -c site.yaml", 1, "primary.radius_m", "primary.bearers[0].interface", "state_dir is required", "latitude",
		"receivers[0].url", "receivers[1].name", "in the clear", "udp or tcp", "both user and password")
}

func TestReportGoesOverTLSOnlyToWhomItTrusts(t *testing.T) {
	t.Parallel()
	openssl := testenv.Program(t, "openssl")
	testenv.InNamespace(t, func() { // for the default ports
		keys := t.TempDir()
		e2e.Run(t, keys, openssl, "req", "-x509", "-newkey", "ed25519", "-nodes", "-keyout", "key.pem", "-out", "cert.pem",
			"-subj", "/CN=primary", "-addext", "subjectAltName=IP:127.0.0.1")
		secure := []string{"IOPSGW_SIP_TLS_LISTEN=127.0.0.1:5061", "IOPSGW_ADMIN_LISTEN=127.0.0.1:443"}
		for _, section := range []string{"SIP", "ADMIN"} {
			secure = append(secure, "IOPSGW_"+section+"_TLS_CERT="+keys+"/cert.pem", "IOPSGW_"+section+"_TLS_KEY="+keys+"/key.pem")
		}
		g := e2e.Serve(t, e2e.Site+fmt.Sprintf(`state_dir: state
report:
  probe: 100ms
  receivers:
    - {name: trusted, url: "sips:iops@127.0.0.1", user: site1, password: secret, ca: "%[1]s/cert.pem"}
    - {name: stranger, url: "sips:iops@127.0.0.1", user: site1, password: secret}
    - {name: web, url: "https://127.0.0.1/reports", ca: "%[1]s/cert.pem"}`, keys), nil)
		g.AwaitLog("the site is isolated")
		e2e.ServePrimary(t, e2e.PrimarySite, nil, secure...)
		for _, parts := range [][]string{{"report delivered", "trusted"}, {"not delivered", "stranger", "certificate"}, {"not delivered", "web", "404"}} {
			g.RewindLog() // they come in any order
			g.AwaitLog(parts...)
		}
	})
}
