package operator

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
	"strings"
	"testing"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func hashOf(module []byte) string { return fmt.Sprintf(`"hash":"%x"`, sha256.Sum256(module)) }

func TestTokensAndRoles(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	admin, nobody := g.API(), e2e.API{Gateway: g}
	nobody.Want("GET readyz", "", 200)
	nobody.Want("GET healthz", "", 200)
	for _, request := range []string{"GET /status", "GET /events", "GET metrics", "GET /export", "PUT /users/engine1/bar"} {
		nobody.Want(request, "", 401)
	}
	if info, err := os.Stat(filepath.Join(g.Dir, "state/admin.token")); err != nil || info.Mode().Perm() != 0o600 {
		t.Errorf("the token's file: %v, %v", info, err)
	}
	if status, _ := admin.Try("PUT /users/engine1/bar", "", "Origin: http://other.example", "Sec-Fetch-Site: cross-site"); status != 403 {
		t.Errorf("a call from another origin got %d", status)
	}
	admin.Want("POST /tokens", `{"name":"x","role":"root"}`, 422, "use read-only or admin")
	admin.Want("DELETE /tokens/admin", "", 422, "cannot be revoked")
	viewer := admin.As("dispatch", "read-only")

	g.Restart()
	admin.Want("GET /status", "", 200, `"barred":0`)
	viewer.Want("GET /session", "", 200, `{"name":"dispatch","role":"read-only"}`)
	for _, request := range []string{"PUT /users/engine1/bar", "POST /reload", "POST /capture", "POST /tokens", "PUT /plugins/p/module"} {
		viewer.Want(request, "", 403, "read-only")
	}
	stream := viewer.Open("GET /events", "")
	defer stream.Body.Close()
	admin.Want("DELETE /tokens/dispatch", "", 204)
	viewer.Want("GET /status", "", 401)
	wantCutOff(t, stream)
	capture := admin.As("night", "admin").Open("POST /capture?seconds=600", "")
	defer capture.Body.Close()
	admin.Want("DELETE /tokens/night", "", 204)
	g.Discovered("engine1", "127.0.1.1", "fire").Transmit("239.10.0.1:5000", e2e.VoiceFrame)
	wantCutOff(t, capture)

	stored := e2e.Run(t, g.Dir, "cat", "state/tokens.json", "state/audit.jsonl", "state/journal.jsonl")
	if all := stored + strings.Join(g.Logged(), ""); strings.Contains(all, admin.Token) || strings.Contains(all, viewer.Token) {
		t.Error("a token is in a log")
	}
	if !e2e.HoldsAll(stored, []string{`"address":"127.0.0.1","actor":"admin","action":"add-token","detail":"dispatch (read-only)"`, `"action":"revoke-token"`}) {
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
	g := e2e.Serve(t, e2e.Site, nil)
	d := g.API()
	d.Want("PUT /users/engine1/bar", "", 204)
	d.Want("GET /export?audit=true", "", 200, "gateway-started", `"action":"bar"`)
	g.Stop()
	files, _ := filepath.Glob(filepath.Join(g.Dir, "*"))
	if _, err := os.Stat(d.TokenFile); err == nil || len(files) != 1 || len(g.Logged(d.Token)) > 0 {
		t.Errorf("left behind: the token's file (%v), %q, or the token in the log", err, files)
	}
}

func TestAnIncidentIsShownAndRecorded(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	d := g.API()
	stream := d.Open("GET /events", "", "Last-Event-ID: 0")
	defer stream.Body.Close()
	a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
	a.Announce("fire", "239.10.0.1", monp.BasicGroupCall, 0)
	d.Await("GET /calls", `"type":"basic_group"`)
	a.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 1)
	b.TransmitRaw([]byte("junk"))
	for talking := e2e.Context(t); !strings.Contains(d.Want("GET /calls", "", 200, "sip:fire@"), `"talker":"engine2"`); { // a talker who pauses is soon none
		e2e.Must(t, talking.Err())
		b.Transmit("239.10.0.1:5000", e2e.VoiceFrame)
	}

	d.Await("GET /status", `"users":{"total":4,"present":2,"priority":1,"barred":0}`, `"emergencies":1`, `"malformed":1`,
		`"emergency":true,"group":"sip:fire@iops.example","originator":"engine1","changer":"engine1"`)
	d.Want("GET /census", "", 200, `{"id":"fire","present":2,"total":3}`, `{"id":"sip:ems@iops.example","present":0,"total":1}`)
	d.Want("GET /users?q=FIRE+127.0.1.2", "", 200, `{"total":1,"users":[{"id":"engine2"`)
	d.Want("GET /users?state=absent&agency=fire", "", 200, `{"total":1,"users":[{"id":"engine3"`)
	d.Want("GET /users?offset=3&limit=1", "", 200, `{"total":4,"users":[{"id":"medic1"`)
	d.Want("GET /users?limit=-1", "", 400, "limit is")
	d.Want("GET /users/Engine1", "", 404, `did you mean \"engine1\"?`)
	d.Want("GET /users?stat=absent", "", 400, `did you mean \"state\"?`)
	d.Want("GET /export?kind=call_ended", "", 400, `did you mean \"call-ended\"?`)
	d.Want("GET /reload", "", 404, `{"error":"this server has no call GET`)
	d.Want("GET /users?group=sip:text@iops.example&state=absent", "", 200, `{"total":4,`) // two are present, but not in it
	d.Want("GET /users?group=sip:fire@iops.example&state=absent", "", 200, `{"total":1,`)
	d.Want("GET metrics", "", 200, "iopsgw_emergencies 1\n", `iopsgw_users_present{agency="fire"} 2`, `iopsgw_packets_dropped_total{reason="malformed"} 1`)

	var streamed string
	for lines := bufio.NewScanner(stream.Body); !e2e.HoldsAll(streamed, []string{"event: journal\nid: 1\ndata: {", "talk-started", "event: status\ndata: {"}); {
		if !lines.Scan() {
			t.Fatalf("the stream ended with %v after:\n%s", lines.Err(), streamed)
		}
		streamed += lines.Text() + "\n"
	}

	g.Restart()
	var kinds []string
	for line := range strings.Lines(d.Want("GET /export?user=engine1", "", 200)) {
		var e struct{ Kind string }
		e2e.Must(t, json.Unmarshal([]byte(line), &e))
		kinds = append(kinds, e.Kind)
	}
	if got, want := strings.Join(kinds, " "), "discovered call-started emergency-started priority-changed call-changed discovered"; got != want { // the last is restored
		t.Errorf("engine1's events are %q, want %q", got, want)
	}
	d.Want("GET /export?format=csv", "", 200, "\ufeffseq,time,kind,user,", ",discovered,engine2,fire,mcptt,127.0.1.2,", "gateway-stopped",
		",emergency-started,engine1,fire,,,sip:fire@iops.example,,7,emergency_group,emergency,")
}

func TestRemoveBarPeriodAndReload(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site, nil)
	d, p := g.API(), g.Discovered("engine1", "127.0.1.1", "fire")
	d.Want("PUT /period", `{"seconds":0}`, 422, "from 1s to 20m")
	d.Want("PUT /period", `{"second":60}`, 400, "unknown field")
	d.Want("PUT /period", `{"seconds":60}`, 204)
	p.Expect(`period="60"`)
	d.Want("POST /reload", "", 204)
	p.Expect(`period="30"`)

	d.Want("DELETE /users/engine1/registration", "", 204)
	p.Publish("", "").Want(t, 403)
	p.Register()
	p.Publish("", "").Want(t, 200)
	d.Want("PUT /users/engine1/bar", "", 204)
	d.Want("GET /status", "", 200, `"present":0,"priority":0,"barred":1`)
	p.Do("REGISTER", "").Want(t, 403)
	d.Want("DELETE /users/engine1/bar", "", 204)
	p.Register()
	d.Want("PUT /users/engine9/bar", "", 404)

	g.Write("site.yaml", []byte(e2e.Site+e2e.StateDir))
	d.Want("POST /reload", "", 422, "a restart is needed to change state_dir")
	d.Want("GET /journal?audit=true", "", 200, `"kind":"config-reloaded"`, `"kind":"config-refused"`, `"action":"set-period","detail":"1m0s"`,
		`"kind":"action-refused","address":"127.0.0.1","actor":"admin","action":"reload"`)
}

func TestEveryKindOfRefusalIsExplained(t *testing.T) {
	t.Parallel()
	config := e2e.Site + "plugins: [{name: sharing, path: 'builtin:visibility'}]"
	g := e2e.Serve(t, config, nil)
	d := g.API()
	g.HangUp(strings.Replace(config, "format: json", "format: json, level: error", 1)) // refusals are noted whatever is logged
	d.Await("GET /journal", "config-reloaded")

	g.Discovered("engine1", "127.0.1.1").Publish("", `<availability shared="false"/>`).Want(t, 200)
	p := g.Phone("engine2", "127.0.1.2", "udp")
	p.Password = "wrong"
	p.Do("REGISTER", "").Want(t, 401)
	p.Password = "secret"
	p.Register()
	p.Publish(`priority="true"`, e2e.Refs("group", "ems")).Want(t, 200)
	for range 2 { // a repeat is shown once
		p.Subscribe(e2e.Refs("user", "engine1", "medic1")).Want(t, 403)
	}
	p.Announce("ems", "239.10.0.2", monp.BasicGroupCall, 0)
	d.Await("GET /decisions?user=engine2", `"question":"packet"`)
	d.Want("PUT /users/engine2/bar", "", 204)
	p.Do("REGISTER", "").Want(t, 403)

	answer := d.Want("GET /decisions?user=engine2&refused=true", "", 200,
		"the credentials were refused", "may_request_priority is false", "the operator has barred this user",
		`"question":"group","target":"sip:ems@iops.example","refused":true,"answer":{"verdict":"deny","reason":"not-a-member"}`,
		`"target":"sip:engine1@iops.example","refused":true,"answer":{"verdict":"deny","reason":"withheld"}`,
		`"reason":"fire may not see ems"},"plugin":"sharing"`)
	if n := strings.Count(answer, `"time"`); n != 7 {
		t.Errorf("%d refusals, want 7: %s", n, answer)
	}
	d.Want("GET /decisions?user=engine1&refused=true", "", 200, "[]")

	for i := range 20 { // more than the log would tell of
		g.Phone(fmt.Sprint("stranger", i), "127.0.1.3", "udp").Do("REGISTER", "").Want(t, 401)
	}
	d.Want("GET /decisions?user=stranger19", "", 200, `"question":"authentication"`)
}

func TestUploadShadowPromoteAndRollBack(t *testing.T) {
	t.Parallel()
	allow, deny := testenv.Plugin(t, "iops_subscribe_v1", "41 00"), testenv.Plugin(t, "iops_subscribe_v1", "41 01")
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+"plugins: [{name: p, path: p.wasm}, {name: stock, path: 'builtin:mutual-aid'}]", map[string][]byte{"p.wasm": allow})
	d := g.API()
	watch := func(status int) {
		t.Helper()
		g.Discovered("engine1", "127.0.1.1").Subscribe(e2e.Refs("user", "medic1")).Want(t, status)
	}
	d.Want("PUT /plugins/p/module", "not wasm", 422, "cannot be loaded")
	d.Want("PUT /plugins/p/module", string(testenv.Plugin(t, "iops_subscribe_v1", e2e.EndlessLoop)), 422, "cannot be loaded")
	d.Want("PUT /plugins/..%2Fp/module", string(deny), 404)
	d.Want("POST /plugins/p/promote", "", 422, "no shadow")
	d.Want("PUT /plugins/p/shadow", string(deny), 200, hashOf(deny))

	g.Restart() // the files are all that there is
	watch(200)
	d.Await("GET /decisions?plugin=p&shadow=true", `"answer":{"verdict":"deny"}`, `"live":{"verdict":"allow"}`)
	e2e.CheckMetrics(t, d.Want("GET metrics", "", 200, `iopsgw_plugin_verdicts_total{hook="subscribe",plugin="p",verdict="allow"}`))
	d.Want("POST /plugins/p/promote", "", 200, hashOf(deny))
	watch(403)
	if answer := d.Want("GET /plugins", "", 200, hashOf(deny)); strings.Contains(answer, "shadow") || e2e.Run(t, g.Dir, "cat", "p.wasm") != string(deny) {
		t.Errorf("after the promotion: %s", answer)
	}
	d.Want("POST /plugins/p/rollback", "", 200, hashOf(allow))
	watch(200)

	d.Want("PUT /plugins/stock/module", string(deny), 422, "built in")
	d.Want("PUT /plugins/stock/shadow", string(deny), 200)
	d.Want("POST /plugins/stock/promote", "", 422, "built in")
	d.Want("DELETE /plugins/stock/shadow", "", 204)
	d.Want("POST /reload", "", 204)
	if answer := d.Want("GET /plugins", "", 200); strings.Contains(answer, "shadow") {
		t.Errorf("a discarded shadow is back: %s", answer)
	}
	g.Write("p.wasm", []byte("broken"))
	d.Await("GET /status", "the file of plugin p was refused")
	d.Await("GET /export?audit=true", `"kind":"plugin-refused"`, `"kind":"plugin-loaded","plugin":"p",`+hashOf(deny)+`,"detail":"as a shadow"`)
	g.Restart()
	d.Want("GET /journal?kind=plugin-refused", "", 200, hashOf([]byte("broken"))) // at the start too
}

func TestWiresharkOpensACapture(t *testing.T) {
	t.Parallel()
	tshark := testenv.Program(t, "tshark")
	g := e2e.Serve(t, e2e.Site, nil)
	d, a, b := g.API(), g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
	d.Want("POST /capture?seconds=601", "", 400)
	res := d.Open("POST /capture?packets=2&from=127.0.1.1", "")
	defer res.Body.Close()
	d.Want("POST /capture", "", 409)
	b.Transmit("239.10.0.1:5000", []byte("another handset"))
	a.Transmit("239.10.0.1:5000", []byte("odd"))
	a.Transmit("239.10.0.2:5000", []byte("even"))
	a.Transmit("239.10.0.1:5000", []byte("one too many"))
	file, err := io.ReadAll(res.Body)
	e2e.Must(t, err)
	g.Write("c.pcapng", file)

	got := e2e.Run(t, g.Dir, tshark, "-r", "c.pcapng", "-T", "fields", "-e", "ip.dst", "-e", "udp.payload", "-e", "frame.comment")
	if want := fmt.Sprintf("239.10.0.1\t6f6464\tfrom %s\n239.10.0.2\t6576656e\tfrom %[1]s, dropped: not-a-member\n", a.Addr); got != want {
		t.Errorf("tshark shows\n%swant\n%s", got, want)
	}
}
