//go:build slow

package release

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"mime"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// The gateway's own tests hold docs/openapi.yaml to its code. So this covers every route, parameter,
// field and event kind, also those that no short run can bring about.
func TestTheDescribedAPIIsKept(t *testing.T) {
	eachRelease(t, func(t *testing.T, old build) {
		keepsAll(t, old, func(t *testing.T, b build) features {
			all, doc := features{}, openAPI(t, b)
			describe(doc, "", doc["paths"], all)
			return all
		},
			" /users get parameters state schema enum barred",
			" /status get responses 200 content application/json schema properties report properties isolated_since type string",
			" /journal get responses 200 content application/json schema items properties kind enum events-lost")
	})
}

func openAPI(t *testing.T, b build) (doc map[string]any) {
	e2e.Must(t, yaml.Unmarshal([]byte(read(t, b.tree+"/docs/openapi.yaml")), &doc))
	return doc
}

// describe adds the path to each value beneath a node, with references followed and prose left out.
func describe(doc map[string]any, path string, node any, all features) {
	switch node := node.(type) {
	case map[string]any:
		for key, value := range node {
			text, isText := value.(string)
			switch {
			case key == "$ref":
				target := any(doc)
				for _, step := range strings.Split(text, "/")[1:] {
					target = target.(map[string]any)[step]
				}
				describe(doc, path, target, all)
			case isText && (key == "description" || key == "summary" || key == "name"):
			case node["in"] != nil: // a parameter
				describe(doc, fmt.Sprint(path, " ", node["name"], " ", key), value, all)
			default:
				all.add("%s %s", path, key)
				describe(doc, path+" "+key, value, all)
			}
		}
	case []any:
		for _, item := range node {
			describe(doc, path, item, all)
		}
	default:
		all.add("%s %v", path, node)
	}
}

// busySite gives every part of the status, and every metric, something to show.
const busySite = e2e.Site + e2e.StateDir + `
plugins: [{name: p, path: p.wasm}]
broadcast: {mode: multicast, interface: lo, min_listeners: 2, ` + e2e.OneBearer + `}
report: {probe: 100ms, misses: 1, plmn: "00101", receivers: [{name: control, url: "http://127.0.0.1:8099/reports"}]}
`

// Both gateways go through the same incident, and are asked the same.
func TestTheGatewayAnswersAsTheReleaseDid(t *testing.T) {
	eachReleaseInNamespace(t, func(t *testing.T, old build) {
		samples := []string{"GET /status: .core.bearers[].tmgi is a string", "the journal has the kind emergency-started"}
		for path, operations := range openAPI(t, old)["paths"].(map[string]any) {
			for method := range operations.(map[string]any) {
				samples = append(samples, strings.ToUpper(method)+" "+path+" succeeds")
			}
		}
		for _, metric := range old.find(t, "gateway/internal/admin/*.go", `\.(gauge|counter)\("(\w+)"`) {
			samples = append(samples, "iopsgw_"+metric[2]+map[string]string{"counter": "_total"}[metric[1]]+" is a "+metric[1])
		}
		keepsAll(t, old, gatewayAnswers, samples...)
	})
}

func gatewayAnswers(t *testing.T, b build) features {
	allow, deny := testenv.Plugin(t, "iops_subscribe_v1", "41 00"), testenv.Plugin(t, "iops_subscribe_v1", "41 01")
	g := b.serve(t, busySite, map[string][]byte{"p.wasm": allow})
	defer g.Stop()
	all, api := features{}, g.API()
	ask := func(request, body string) string { return listAnswer(t, api, request, body, all) }

	ask("PUT /plugins/{plugin}/shadow", string(deny))
	talker, listener := g.Discovered("engine1", "127.0.1.1", "fire").Listen(), g.Discovered("engine2", "127.0.1.2", "fire").Listen()
	talker.Publish(`priority="true"`, e2e.Refs("group", "fire")).Want(t, 200)
	listener.Subscribe(e2e.Refs("user", "engine1")).Want(t, 200)
	talker.Announce("fire", "239.10.0.1", monp.BasicGroupCall, 0)
	api.Await("GET /calls", "basic_group")
	talker.Announce("fire", "239.10.0.1", monp.EmergencyGroupCall, 1)
	talker.TransmitRaw([]byte("junk"))
	api.Await("GET /status", `"emergencies":1`, `"malformed":1`, `"isolated_since"`, `"differed":1`)
	api.Await("GET /journal", "emergency-started")
	api.Await("GET /decisions?shadow=true", `"live"`)
	api.Await("GET /decisions", `"plugin":"p"`)

	for _, path := range []string{"/session", "/status", "/census", "/calls", "/users", "/users/{user}", "/plugins", "/decisions",
		"/decisions?shadow=true", "/tokens", "/events", "/export", "/users/nobody", "readyz", "healthz", ""} {
		ask("GET "+path, "")
	}
	listMetrics(ask("GET metrics", ""), all)
	header, _, _ := strings.Cut(ask("GET /export?format=csv", ""), "\n")
	for i, column := range strings.Split(strings.TrimSpace(header), ",") {
		all.add("column %d of the CSV is %s", i+1, column)
	}

	ask("POST /capture?seconds=1", "")
	ask("POST /plugins/{plugin}/promote", "")
	ask("POST /plugins/{plugin}/rollback", "")
	ask("PUT /plugins/{plugin}/module", string(deny))
	ask("PUT /plugins/{plugin}/shadow", string(allow))
	ask("DELETE /plugins/{plugin}/shadow", "")
	ask("POST /tokens", `{"name":"watcher","role":"read-only"}`)
	ask("DELETE /tokens/{token}", "")
	ask("PUT /period", `{"seconds":0}`)
	ask("PUT /period", `{"seconds":60}`)
	ask("POST /reload", "")
	ask("DELETE /users/{user}/registration", "")
	ask("PUT /users/{user}/bar", "")
	ask("DELETE /users/{user}/bar", "")

	api.Await("GET /journal", "not-discovered", "config-reloaded", `"action":"unbar"`)
	var events []map[string]any
	e2e.Must(t, json.Unmarshal([]byte(ask("GET /journal", "")), &events))
	for _, e := range events {
		all.add("the journal has the kind %s", e["kind"])
		listFields(fmt.Sprint("an event of the kind ", e["kind"], ": "), e, all)
	}
	return all
}

// The primary's routes are in no OpenAPI file. Its stored site gives them something to show.
func TestThePrimaryAnswersAsTheReleaseDid(t *testing.T) {
	eachReleaseInNamespace(t, func(t *testing.T, old build) {
		keepsAll(t, old, func(t *testing.T, b build) features {
			p := &e2e.Gateway{T: t, Dir: unpack(t, "primary-v1.tar.gz"), IsPrimary: true, Binary: b.binary}
			p.Start()
			defer p.Stop()
			all, api := features{}, e2e.API{Gateway: p, Token: e2e.PrimaryToken}
			for _, route := range old.find(t, "docs/notification.md", "`(?:/api/v1(/[a-z-]+)|/([a-z]+z))`") {
				listAnswer(t, api, "GET "+route[1]+route[2], "", all)
			}
			return all
		}, "GET /systems: [].unreachable[] is a string", "GET /site-reports: [].sender is a string", "GET readyz succeeds")
	})
}

var pathValues = strings.NewReplacer("{user}", "engine2", "{plugin}", "p", "{token}", "watcher")

// listAnswer makes a request, adds the answer's status, type and fields, and returns its body.
func listAnswer(t *testing.T, api e2e.API, request, body string, all features) string {
	res := api.Open(pathValues.Replace(request), body)
	defer res.Body.Close()
	mediaType, _, _ := mime.ParseMediaType(res.Header.Get("Content-Type"))
	all.add("%s is answered with %d %s", request, res.StatusCode, mediaType)
	if route, _, _ := strings.Cut(request, "?"); res.StatusCode < http.StatusMultipleChoices {
		all.add("%s succeeds", route)
	}
	if mediaType == "text/event-stream" { // which has no end
		for lines := bufio.NewScanner(res.Body); lines.Scan(); {
			if lines.Text() == "event: status" {
				all.add("%s sends the status", request)
				break
			}
		}
		return ""
	}
	text, err := io.ReadAll(res.Body)
	e2e.Must(t, err)
	if mediaType == "application/json" {
		var value any
		e2e.Must(t, json.Unmarshal(text, &value))
		listFields(request+": ", value, all)
	}
	return string(text)
}

// listFields adds the path and type of each value in decoded JSON.
func listFields(path string, value any, all features) {
	switch value := value.(type) {
	case map[string]any:
		for key, field := range value {
			listFields(path+"."+key, field, all)
		}
	case []any:
		all.add("%s is a list", path)
		for _, item := range value {
			listFields(path+"[]", item, all)
		}
	case nil:
	default:
		all.add("%s is a %T", path, value)
	}
}

var (
	metricType   = regexp.MustCompile(`(?m)^# TYPE (iopsgw_\w+) (\w+)`)
	metricSeries = regexp.MustCompile(`(?m)^(iopsgw_\w+)\{(.*)\}`)
	metricLabel  = regexp.MustCompile(`(\w+)="(.*?)"`)
)

func listMetrics(text string, all features) {
	for _, match := range metricType.FindAllStringSubmatch(text, -1) {
		all.add("%s is a %s", match[1], match[2])
	}
	for _, series := range metricSeries.FindAllStringSubmatch(text, -1) {
		for _, label := range metricLabel.FindAllStringSubmatch(series[2], -1) {
			if all.add("%s has the label %s", series[1], label[1]); label[1] != "version" {
				all.add("%s has a series with %s", series[1], label[0])
			}
		}
	}
}
