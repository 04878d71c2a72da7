package e2e

import (
	"bufio"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/prometheus/client_golang/prometheus/testutil/promlint"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

const kept = "state_dir: state\n"

// desk is an operator's program. It shares no code with the product's own client.
type desk struct {
	*gateway
	token, tokenFile string
}

// desk reads the first token from where the log says that it is.
func (g *gateway) desk() desk {
	g.t.Helper()
	var line struct {
		TokenIn string `json:"token_in"`
	}
	must(g.t, json.Unmarshal([]byte(g.logged("console open")[0]), &line))
	token, err := os.ReadFile(line.TokenIn)
	must(g.t, err)
	return desk{g, strings.TrimSpace(string(token)), line.TokenIn}
}

// open takes a request such as "GET /status". A path with no slash before it is outside the API.
func (d desk) open(request, body string, headers ...string) *http.Response {
	d.t.Helper()
	method, path, _ := strings.Cut(request, " ")
	if strings.HasPrefix(path, "/") {
		path = "api/v1" + path
	}
	r, err := http.NewRequestWithContext(patient(d.t), method, fmt.Sprintf("http://%s/%s", d.admin, path), strings.NewReader(body))
	must(d.t, err)
	for _, h := range append([]string{"Authorization: Bearer " + d.token}, headers...) {
		name, value, _ := strings.Cut(h, ": ")
		r.Header.Set(name, value)
	}
	res, err := http.DefaultClient.Do(r)
	must(d.t, err)
	return res
}

func (d desk) try(request, body string, headers ...string) (status int, answer string) {
	d.t.Helper()
	res := d.open(request, body, headers...)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	must(d.t, err)
	return res.StatusCode, string(text)
}

// want checks an answer's status, and that it holds the parts.
func (d desk) want(request, body string, status int, parts ...string) string {
	d.t.Helper()
	got, answer := d.try(request, body)
	if got != status || !holdsAll(answer, parts) {
		d.t.Fatalf("%s: want %d with %q, got %d:\n%s", request, status, parts, got, answer)
	}
	return answer
}

// await asks until the answer holds the parts.
func (d desk) await(request string, parts ...string) {
	d.t.Helper()
	for deadline := time.Now().Add(patience); time.Now().Before(deadline); time.Sleep(20 * time.Millisecond) {
		if _, answer := d.try(request, ""); holdsAll(answer, parts) {
			return
		}
	}
	d.want(request, "", 200, parts...)
}

// as returns a desk with a new token.
func (d desk) as(name, role string) desk {
	d.t.Helper()
	var made struct{ Secret string }
	must(d.t, json.Unmarshal([]byte(d.want("POST /tokens", fmt.Sprintf(`{"name":%q,"role":%q}`, name, role), 200)), &made))
	return desk{gateway: d.gateway, token: made.Secret}
}

// announce sets up a group call, or with a later time changes its type.
func (p *phone) announce(group, address string, callType monp.CallType, changed int64) {
	p.t.Helper()
	self := mc.ServiceID("sip:" + p.user + "@iops.example")
	message, err := monp.Message{
		Type: monp.GroupAnnouncement, CallID: 7, CallType: callType, Group: mc.GroupID("sip:" + group + "@iops.example"), SDP: "v=0\r\n",
		Refresh: time.Minute, Originator: self, Changer: self, Started: time.Unix(1e9, 0), Changed: time.Unix(1e9+changed, 0),
	}.AppendBinary(nil)
	must(p.t, err)
	p.transmit(address+":8809", message)
}

var voiceFrame = append([]byte{0x80, 0}, make([]byte, 170)...)

func hashOf(module []byte) string { return fmt.Sprintf(`"hash":"%x"`, sha256.Sum256(module)) }

func TestTokensAndRoles(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+kept, nil)
	admin, nobody := g.desk(), desk{gateway: g}
	nobody.want("GET readyz", "", 200)
	nobody.want("GET healthz", "", 200)
	for _, request := range []string{"GET /status", "GET /events", "GET metrics", "GET /export", "PUT /users/engine1/bar"} {
		nobody.want(request, "", 401)
	}
	if info, err := os.Stat(filepath.Join(g.dir, "state/admin.token")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file: %v, %v", info, err)
	}
	if status, _ := admin.try("PUT /users/engine1/bar", "", "Origin: http://other.example", "Sec-Fetch-Site: cross-site"); status != 403 {
		t.Errorf("a call from another origin got %d", status)
	}
	admin.want("POST /tokens", `{"name":"x","role":"root"}`, 422, "use read-only or admin")
	admin.want("DELETE /tokens/admin", "", 422, "cannot be revoked")
	viewer := admin.as("dispatch", "read-only")

	g.restart()
	admin.want("GET /status", "", 200, `"barred":0`)
	viewer.want("GET /session", "", 200, `{"name":"dispatch","role":"read-only"}`)
	for _, request := range []string{"PUT /users/engine1/bar", "POST /reload", "POST /capture", "POST /tokens", "PUT /plugins/p/module"} {
		viewer.want(request, "", 403, "read-only")
	}
	stream := viewer.open("GET /events", "")
	defer stream.Body.Close()
	admin.want("DELETE /tokens/dispatch", "", 204)
	viewer.want("GET /status", "", 401)
	wantCutOff(t, stream)
	capture := admin.as("night", "admin").open("POST /capture?seconds=600", "")
	defer capture.Body.Close()
	admin.want("DELETE /tokens/night", "", 204)
	g.discovered("engine1", "127.0.1.1", "fire").transmit("239.10.0.1:5000", voiceFrame)
	wantCutOff(t, capture)

	stored := run(t, g.dir, "cat", "state/tokens.json", "state/audit.jsonl", "state/journal.jsonl")
	if all := stored + strings.Join(g.logged(), ""); strings.Contains(all, admin.token) || strings.Contains(all, viewer.token) {
		t.Error("a token is in a log")
	}
	if !holdsAll(stored, []string{`"address":"127.0.0.1","actor":"admin","action":"add-token","detail":"dispatch (read-only)"`, `"action":"revoke-token"`}) {
		t.Errorf("the audit log:\n%s", stored)
	}
}

func wantCutOff(t *testing.T, stream *http.Response) {
	t.Helper()
	if _, err := io.Copy(io.Discard, stream.Body); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a revoked token's stream ended with %v", err)
	}
}

func TestWithoutAStateDirectory(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	d := g.desk()
	d.want("PUT /users/engine1/bar", "", 204)
	d.want("GET /export?audit=true", "", 200, "gateway-started", `"action":"bar"`)
	g.stop()
	files, _ := filepath.Glob(filepath.Join(g.dir, "*"))
	if _, err := os.Stat(d.tokenFile); err == nil || len(files) != 1 || len(g.logged(d.token)) > 0 {
		t.Errorf("left behind: the token's file (%v), %q, or the token in the log", err, files)
	}
}

func TestAnIncidentIsShownAndRecorded(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+kept, nil)
	d := g.desk()
	stream := d.open("GET /events", "", "Last-Event-ID: 0")
	defer stream.Body.Close()
	a, b := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
	a.announce("fire", "239.10.0.1", monp.BasicGroupCall, 0)
	d.await("GET /calls", `"type":"basic_group"`)
	a.announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 1)
	b.transmitRaw([]byte("junk"))
	for talking := patient(t); !strings.Contains(d.want("GET /calls", "", 200, "sip:fire@"), `"talker":"engine2"`); { // a talker who pauses is soon none
		must(t, talking.Err())
		b.transmit("239.10.0.1:5000", voiceFrame)
	}

	d.await("GET /status", `"users":{"total":4,"present":2,"priority":0,"barred":0}`, `"emergencies":1`, `"malformed":1`,
		`"emergency":true,"group":"sip:fire@iops.example","originator":"engine1","changer":"engine1"`)
	d.want("GET /census", "", 200, `{"id":"fire","present":2,"total":3}`, `{"id":"sip:ems@iops.example","present":0,"total":1}`)
	d.want("GET /users?q=FIRE+127.0.1.2", "", 200, `{"total":1,"users":[{"id":"engine2"`)
	d.want("GET /users?state=absent&agency=fire", "", 200, `{"total":1,"users":[{"id":"engine3"`)
	d.want("GET /users?offset=3&limit=1", "", 200, `{"total":4,"users":[{"id":"medic1"`)
	d.want("GET /users?limit=-1", "", 400, "limit is")
	d.want("GET /users/Engine1", "", 404, `did you mean \"engine1\"?`)
	d.want("GET /users?stat=absent", "", 400, `did you mean \"state\"?`)
	d.want("GET /export?kind=call_ended", "", 400, `did you mean \"call-ended\"?`)
	d.want("GET /reload", "", 404, `{"error":"this server has no call GET`)
	d.want("GET /users?group=sip:text@iops.example&state=absent", "", 200, `{"total":4,`) // two are present, but not in it
	d.want("GET /users?group=sip:fire@iops.example&state=absent", "", 200, `{"total":1,`)
	d.want("GET metrics", "", 200, "iopsgw_emergencies 1\n", `iopsgw_users_present{agency="fire"} 2`, `iopsgw_packets_dropped_total{reason="malformed"} 1`)

	var streamed string
	for lines := bufio.NewScanner(stream.Body); !holdsAll(streamed, []string{"event: journal\nid: 1\ndata: {", "talk-started", "event: status\ndata: {"}); {
		if !lines.Scan() {
			t.Fatalf("the stream ended with %v after:\n%s", lines.Err(), streamed)
		}
		streamed += lines.Text() + "\n"
	}

	g.restart()
	var kinds []string
	for line := range strings.Lines(d.want("GET /export?user=engine1", "", 200)) {
		var e struct{ Kind string }
		must(t, json.Unmarshal([]byte(line), &e))
		kinds = append(kinds, e.Kind)
	}
	if got, want := strings.Join(kinds, " "), "discovered call-started call-changed emergency-started discovered"; got != want { // the last is restored
		t.Errorf("engine1's events are %q, want %q", got, want)
	}
	d.want("GET /export?format=csv", "", 200, "\ufeffseq,time,kind,user,", ",discovered,engine2,fire,mcptt,127.0.1.2,", "gateway-stopped",
		",emergency-started,engine1,fire,,,sip:fire@iops.example,,7,emergency_group,emergency,")
}

func TestRemoveBarPeriodAndReload(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew, nil)
	d, p := g.desk(), g.discovered("engine1", "127.0.1.1", "fire")
	d.want("PUT /period", `{"seconds":0}`, 422, "from 1s to 20m")
	d.want("PUT /period", `{"second":60}`, 400, "unknown field")
	d.want("PUT /period", `{"seconds":60}`, 204)
	p.expect(`period="60"`)
	d.want("POST /reload", "", 204)
	p.expect(`period="30"`)

	d.want("DELETE /users/engine1/registration", "", 204)
	p.publish("", "").want(t, 403)
	p.register()
	p.publish("", "").want(t, 200)
	d.want("PUT /users/engine1/bar", "", 204)
	d.want("GET /status", "", 200, `"present":0,"priority":0,"barred":1`)
	p.do("REGISTER", "").want(t, 403)
	d.want("DELETE /users/engine1/bar", "", 204)
	p.register()
	d.want("PUT /users/engine9/bar", "", 404)

	g.write("site.yaml", []byte(listeners+crew+kept))
	d.want("POST /reload", "", 422, "a restart is needed to change state_dir")
	d.want("GET /journal?audit=true", "", 200, `"kind":"config-reloaded"`, `"kind":"config-refused"`, `"action":"set-period","detail":"1m0s"`,
		`"kind":"action-refused","address":"127.0.0.1","actor":"admin","action":"reload"`)
}

func TestEveryKindOfRefusalIsExplained(t *testing.T) {
	t.Parallel()
	config := listeners + crew + "plugins: [{name: sharing, path: 'builtin:visibility'}]"
	g := serve(t, config, nil)
	d := g.desk()
	g.hangUp(strings.Replace(config, "format: json", "format: json, level: error", 1)) // refusals are noted whatever is logged
	d.await("GET /journal", "config-reloaded")

	g.discovered("engine1", "127.0.1.1").publish("", `<availability shared="false"/>`).want(t, 200)
	p := g.phone("engine2", "127.0.1.2", "udp")
	p.password = "wrong"
	p.do("REGISTER", "").want(t, 401)
	p.password = "secret"
	p.register()
	p.publish(`priority="true"`, refs("group", "ems")).want(t, 200)
	for range 2 { // a repeat is shown once
		p.subscribe(refs("user", "engine1", "medic1")).want(t, 403)
	}
	p.announce("ems", "239.10.0.2", monp.BasicGroupCall, 0)
	d.await("GET /decisions?user=engine2", `"question":"packet"`)
	d.want("PUT /users/engine2/bar", "", 204)
	p.do("REGISTER", "").want(t, 403)

	answer := d.want("GET /decisions?user=engine2&refused=true", "", 200,
		"the credentials were refused", "may_request_priority is false", "the operator has barred this user",
		`"question":"group","target":"sip:ems@iops.example","refused":true,"answer":{"verdict":"deny","reason":"not-a-member"}`,
		`"target":"sip:engine1@iops.example","refused":true,"answer":{"verdict":"deny","reason":"withheld"}`,
		`"reason":"fire may not see ems"},"plugin":"sharing"`)
	if n := strings.Count(answer, `"time"`); n != 7 {
		t.Errorf("%d refusals, want 7: %s", n, answer)
	}
	d.want("GET /decisions?user=engine1&refused=true", "", 200, "[]")

	for i := range 20 { // more than the log would tell of
		g.phone(fmt.Sprint("stranger", i), "127.0.1.3", "udp").do("REGISTER", "").want(t, 401)
	}
	d.want("GET /decisions?user=stranger19", "", 200, `"question":"authentication"`)
}

func TestUploadShadowPromoteAndRollBack(t *testing.T) {
	t.Parallel()
	allow, deny := testenv.Plugin(t, "iops_subscribe_v1", "41 00"), testenv.Plugin(t, "iops_subscribe_v1", "41 01")
	g := serve(t, listeners+crew+kept+"plugins: [{name: p, path: p.wasm}, {name: stock, path: 'builtin:mutual-aid'}]", map[string][]byte{"p.wasm": allow})
	d := g.desk()
	watch := func(status int) {
		t.Helper()
		g.discovered("engine1", "127.0.1.1").subscribe(refs("user", "medic1")).want(t, status)
	}
	d.want("PUT /plugins/p/module", "not wasm", 422, "cannot be loaded")
	d.want("PUT /plugins/p/module", string(testenv.Plugin(t, "iops_subscribe_v1", endlessLoop)), 422, "cannot be loaded")
	d.want("PUT /plugins/..%2Fp/module", string(deny), 404)
	d.want("POST /plugins/p/promote", "", 422, "no shadow")
	d.want("PUT /plugins/p/shadow", string(deny), 200, hashOf(deny))

	g.restart() // the files are all that there is
	watch(200)
	d.await("GET /decisions?plugin=p&shadow=true", `"answer":{"verdict":"deny"}`, `"live":{"verdict":"allow"}`)
	checkMetrics(t, d.want("GET metrics", "", 200, `iopsgw_plugin_verdicts_total{hook="subscribe",plugin="p",verdict="allow"}`))
	d.want("POST /plugins/p/promote", "", 200, hashOf(deny))
	watch(403)
	if answer := d.want("GET /plugins", "", 200, hashOf(deny)); strings.Contains(answer, "shadow") || run(t, g.dir, "cat", "p.wasm") != string(deny) {
		t.Errorf("after the promotion: %s", answer)
	}
	d.want("POST /plugins/p/rollback", "", 200, hashOf(allow))
	watch(200)

	d.want("PUT /plugins/stock/module", string(deny), 422, "built in")
	d.want("PUT /plugins/stock/shadow", string(deny), 200)
	d.want("POST /plugins/stock/promote", "", 422, "built in")
	d.want("DELETE /plugins/stock/shadow", "", 204)
	d.want("POST /reload", "", 204)
	if answer := d.want("GET /plugins", "", 200); strings.Contains(answer, "shadow") {
		t.Errorf("a discarded shadow is back: %s", answer)
	}
	g.write("p.wasm", []byte("broken"))
	d.await("GET /status", "the file of plugin p was refused")
	d.await("GET /export?audit=true", `"kind":"plugin-refused"`, `"kind":"plugin-loaded","plugin":"p",`+hashOf(deny)+`,"detail":"as a shadow"`)
	g.restart()
	d.want("GET /journal?kind=plugin-refused", "", 200, hashOf([]byte("broken"))) // at the start too
}

// checkMetrics holds the metrics to Prometheus's conventions, and to the manual.
func checkMetrics(t *testing.T, text string) {
	t.Helper()
	if problems, err := promlint.New(strings.NewReader(text)).Lint(); err != nil || len(problems) > 0 {
		t.Errorf("metrics: %v, %v", problems, err)
	}
	manual, err := os.ReadFile("../../docs/api.md")
	must(t, err)
	for _, name := range regexp.MustCompile(`# TYPE iopsgw_(\w+)`).FindAllStringSubmatch(text, -1) {
		if !strings.Contains(string(manual), "`"+name[1]+"`") {
			t.Errorf("the metric %s is not in docs/api.md", name[1])
		}
	}
}

func TestWiresharkOpensACapture(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	g := serve(t, listeners+crew, nil)
	d, a, b := g.desk(), g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
	d.want("POST /capture?seconds=601", "", 400)
	res := d.open("POST /capture?packets=2&from=127.0.1.1", "")
	defer res.Body.Close()
	d.want("POST /capture", "", 409)
	b.transmit("239.10.0.1:5000", []byte("another handset"))
	a.transmit("239.10.0.1:5000", []byte("odd"))
	a.transmit("239.10.0.2:5000", []byte("even"))
	a.transmit("239.10.0.1:5000", []byte("one too many"))
	file, err := io.ReadAll(res.Body)
	must(t, err)
	g.write("c.pcapng", file)

	got := run(t, g.dir, tshark, "-r", "c.pcapng", "-T", "fields", "-e", "ip.dst", "-e", "udp.payload", "-e", "frame.comment")
	if want := fmt.Sprintf("239.10.0.1\t6f6464\tfrom %s\n239.10.0.2\t6576656e\tfrom %[1]s, dropped: not-a-member\n", a.addr); got != want {
		t.Errorf("tshark shows\n%swant\n%s", got, want)
	}
}
