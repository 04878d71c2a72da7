package operator

import (
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"

	"example.com/iopsgw/test/e2e"
)

func TestExportIsTheSameWithNoGateway(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	g.Discovered("engine1", "127.0.1.1", "fire")
	g.Discovered("engine2", "127.0.1.2", "fire")
	g.Shell("iopsgw bar engine2", true)
	g.API().Await("GET /journal?kind=not-discovered", "engine2")
	g.RestartWith(func() { // so that there is a rotated file, and one that a power cut has torn
		g.Shell(`cd state; printf '{"version":1,"se' >>journal.jsonl; mv journal.jsonl journal.jsonl.1`, true)
	})
	g.Shell("iopsgw unbar engine2", true)
	const exports = `for flags in "" --audit "--format csv" "--user engine2 --since 1h" "--until 2000-01-01 --format csv"; do iopsgw export $flags $more; done`
	running := g.Shell(exports, true, "gateway-stopped", "events-lost", `"action":"unbar"`, ",discovered,engine1,")

	// Without the last lines, which the stop adds, and the notes on standard error.
	g.Stop()
	g.Shell(`sed -i '$d' state/journal.jsonl state/audit.jsonl`, true)
	for _, line := range []string{exports + " 2>notes", `mv state copy; rm site.yaml; more="--state-dir copy"; ` + exports} {
		if stopped := g.Shell(line, true); stopped != running {
			t.Errorf("%s gives:\n%s\nand the running gateway gave:\n%s", line, stopped, running)
		}
	}
	g.Shell("cat notes", true, "The record is read from state instead")
	g.Shell("iopsgw export --state-dir copy --user engin1", true, `no event names the user "engin1"`)
	g.Shell("iopsgw export --state-dir . -o out.csv || ls out.csv", false, "there is no journal.jsonl in .")
	g.Write("site.yaml", []byte(e2e.Site))
	g.Shell("iopsgw export", false, "has no state_dir, so no record is kept on disk")
}

type auditLine struct{ Kind, Action, Actor, User, Plugin, Hash, Detail string }

func auditOnDisk(g *e2e.Gateway) (lines []auditLine) {
	text, err := os.ReadFile(filepath.Join(g.Dir, "state", "audit.jsonl"))
	e2e.Must(g.T, err)
	for text := range strings.Lines(string(text)) {
		var line auditLine
		if json.Unmarshal([]byte(text), &line) == nil {
			lines = append(lines, line)
		}
	}
	return lines
}

func TestEachActionIsAuditedBeforeItsOutcome(t *testing.T) {
	t.Parallel()
	config, module := e2e.Site+e2e.StateDir+"plugins: [{name: p, path: p.wasm}]\n", e2e.StockPolicy(t, "mutual-aid")
	g := e2e.Serve(t, config, map[string][]byte{"p.wasm": module})
	hash := strings.Fields(g.Shell("sha256sum p.wasm || shasum -a 256 p.wasm", true))[0]
	for _, step := range []struct {
		request, body string
		want          auditLine
	}{
		{"PUT /users/engine1/bar", "", auditLine{Action: "bar", User: "engine1"}},
		{"PUT /users/" + strings.Repeat("x", 9000) + "/bar", "", auditLine{Action: "bar", User: strings.Repeat("x", 255) + "..."}},
		{"POST /emergencies/engine1/clear", `{"reason":"found"}`, auditLine{Action: "clear", User: "engine1", Detail: "found"}},
		{"PUT /period", `{"seconds":60}`, auditLine{Action: "set-period", Detail: "1m0s"}},
		{"POST /tokens", `{"name":"night","role":"admin"}`, auditLine{Action: "add-token", Detail: "night (admin)"}},
		{"DELETE /tokens/night", "", auditLine{Action: "revoke-token", Detail: "night"}},
		{"PUT /plugins/p/module", string(module), auditLine{Action: "install", Plugin: "p", Hash: hash}},
		{"PUT /plugins/p/shadow", string(module), auditLine{Action: "shadow", Plugin: "p", Hash: hash}},
		{"POST /plugins/p/rollback?to=1", "", auditLine{Action: "rollback", Plugin: "p", Detail: "to=1"}},
	} {
		before := len(auditOnDisk(g))
		g.API().Try(step.request, step.body)
		lines := slices.DeleteFunc(auditOnDisk(g)[before:], func(l auditLine) bool { return l.Action == "" })
		step.want.Kind, step.want.Actor = "action-requested", "admin"
		if len(lines) != 2 || lines[0] != step.want || lines[1].Action != step.want.Action || lines[1].Kind == step.want.Kind {
			t.Errorf("%.40s added %.300v", step.request, lines)
		}
	}
	g.HangUp(config)
	g.AwaitLog("config reloaded")
	if !slices.ContainsFunc(auditOnDisk(g), func(l auditLine) bool { return l.Kind == "action-requested" && l.Action == "reload" }) {
		t.Error("a reload by SIGHUP took effect before it was audited")
	}
}

func TestWhateverIsInForceAfterAKillIsAudited(t *testing.T) {
	t.Parallel()
	const rounds, operators, each = 4, 6, 8
	config := e2e.Site
	for n := range rounds * operators * each {
		config += fmt.Sprintf("  - {id: u%d, password: secret, mcptt_id: \"sip:u%[1]d@iops.example\"}\n", n)
	}
	g := e2e.Serve(t, config+e2e.StateDir, nil)
	for round := range rounds {
		api, answered := g.API(), make(chan struct{}, operators*each)
		var acting sync.WaitGroup
		for operator := range operators {
			acting.Go(func() {
				for i := range each {
					name := fmt.Sprint("u", (round*operators+operator)*each+i)
					method, path, body := http.MethodPut, "/users/"+name+"/bar", ""
					if operator == 0 {
						method, path, body = http.MethodPost, "/tokens", `{"name":"`+name+`","role":"admin"}`
					}
					request, _ := http.NewRequestWithContext(t.Context(), method, fmt.Sprintf("http://%s/api/v1%s", g.Admin, path), strings.NewReader(body))
					request.Header.Set("Authorization", "Bearer "+api.Token)
					if answer, err := http.DefaultClient.Do(request); err == nil {
						answer.Body.Close()
					}
					answered <- struct{}{}
				}
			})
		}
		for range operators * 2 {
			<-answered
		}
		g.Kill()
		acting.Wait()
		audited := map[string]bool{"admin": true}
		for _, line := range auditOnDisk(g) {
			audited[line.User], audited[strings.TrimSuffix(line.Detail, " (admin)")] = true, true
		}

		g.Start()
		inForce := regexp.MustCompile(`"(?:id|name)":"(\w+)"`).FindAllStringSubmatch(
			g.API().Want("GET /users?state=barred&limit=1000", "", 200, `"id":"u`)+g.API().Want("GET /tokens", "", 200), -1)
		for _, name := range inForce {
			if !audited[name[1]] {
				t.Errorf("the bar or token %s is in force, and has no audit line", name[1])
			}
		}
	}
}
