package core_test

import (
	"encoding/json"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/sdk/mc"
)

// These tests play the core from literal JSON, written from the 3GPP OpenAPI
// files, so that gateway and simulator cannot share a mistake.

// script is a core whose every request the test must expect.
type script struct {
	*httptest.Server
	t      *testing.T
	calls  chan call
	uri    string      // for notifications, from the last request that had one
	port   string      // OWN_PORT: the gateway's end of the first tunnel that it named
	header http.Header // added to each answer
}

type call struct {
	line, body string
	answer     chan func(http.ResponseWriter)
}

var notifyURI = regexp.MustCompile(`http://127\.0\.0\.1:\d+/[^"]+`)

var ownPort = regexp.MustCompile(`"portNumber":(\d+)`)

func startScript(t *testing.T) *script {
	s := &script{t: t, calls: make(chan call, 16)}
	s.Server = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodOptions {
			w.WriteHeader(http.StatusBadRequest) // as Open5GS does
			return
		}
		body, _ := io.ReadAll(r.Body)
		c := call{strings.TrimSpace(r.Method + " " + r.RequestURI + " " + r.Header.Get("Content-Type")), string(body), make(chan func(http.ResponseWriter), 1)}
		s.calls <- c
		select {
		case answer := <-c.answer:
			answer(w)
		case <-r.Context().Done():
		}
	}))
	s.Config.Protocols = sbi.Protocols()
	s.Start()
	t.Cleanup(s.Close)
	return s
}

// expect takes the next request, in whose body NOTIFY stands for the gateway's own URI, and answers it.
func (s *script) expect(line, body string, status int, location, answer string) {
	s.t.Helper()
	var c call
	select {
	case c = <-s.calls:
	case <-time.After(30 * time.Second):
		s.t.Fatalf("no %s", line)
	}
	if port := ownPort.FindStringSubmatch(c.body); port != nil && s.port == "" {
		s.port = port[1]
	}
	if uri := notifyURI.FindString(c.body); uri != "" {
		s.uri = uri
	}
	decode := func(text string) (v any) {
		if err := json.Unmarshal([]byte(text), &v); err != nil && text != "" {
			s.t.Fatal(err)
		}
		return v
	}
	if diff := cmp.Diff(decode(strings.NewReplacer("NOTIFY", s.uri, "OWN_PORT", s.port).Replace(body)), decode(c.body)); c.line != line || diff != "" {
		s.t.Errorf("got %s, want %s\n%s", c.line, line, diff)
	}
	header := s.header
	c.answer <- func(w http.ResponseWriter) {
		maps.Copy(w.Header(), header)
		w.Header().Set("Location", location)
		w.WriteHeader(status)
		fmt.Fprint(w, answer)
	}
}

func (s *script) notify(uri, body string, want int) {
	s.t.Helper()
	transport := &http.Transport{Protocols: sbi.Protocols()}
	defer transport.CloseIdleConnections()
	response, err := (&http.Client{Transport: transport}).Post(uri, "application/json", strings.NewReader(body))
	if err != nil {
		s.t.Fatal(err)
	}
	if response.Body.Close(); response.StatusCode != want {
		s.t.Errorf("%s: got %s, want %d", body, response.Status, want)
	}
}

func TestN5Bodies(t *testing.T) {
	t.Parallel()
	s := startScript(t)
	q := startQoS(t, keys(core.N5, "", s.URL+"/site/", "timeout: 30s, dnn: mcptt, qos_reference: ptt"))
	service := func(priority string) string {
		return fmt.Sprintf(`"mcpttId": "mcpttp", "resPrio": %[1]q, "medComponents": {"1": {
			"medCompN": 1, "medType": "AUDIO", "fStatus": "ENABLED", "marBwDl": "128000 bps", "marBwUl": "128000 bps",
			"qosReference": "ptt", "resPrio": %[1]q, "medSubComps": {"1": {"fNum": 1, "fDescs": [
				"permit out 17 from 192.0.2.1 5070 to 10.45.0.1 6000", "permit in 17 from 10.45.0.1 6000 to 192.0.2.1 5070"]}}}}`, priority)
	}
	const sessions = "/site/npcf-policyauthorization/v1/app-sessions"
	create := `{"ascReqData": {"ueIpv4": "10.45.0.1", "dnn": "mcptt", "notifUri": "NOTIFY", "suppFeat": "8010100", ` + service("PRIO_1") + `,
		"evSubsc": {"notifUri": "NOTIFY", "events": [{"event": "FAILED_RESOURCES_ALLOCATION"}, {"event": "QOS_NOTIF"}]}}}`

	set(t, q, "engine1", flow(1, mc.Routine))
	s.expect("POST "+sessions+" application/json", create, 404, "", `{"title": "No session\u001b[2J"}`)
	waitSession(t, q, "engine1", false, `404 Not Found "No session\x1b[2J"`)
	// The Location names another authority, which must not be called.
	s.expect("POST "+sessions+" application/json", create, 201, "http://127.0.0.1:0"+sessions+"/7", "{}")
	waitSession(t, q, "engine1", true, "")

	set(t, q, "engine1", flow(1, mc.Emergency))
	s.expect("PATCH "+sessions+"/7 application/merge-patch+json", `{"ascReqData": {`+service("PRIO_16")+`}}`, 204, "", "")

	const ending = `{"termCause": "PDU_SESSION_TERMINATION", "resUri": "x"}`
	s.notify(s.uri+"A/terminate", ending, 404)
	s.notify(s.uri+"/terminate", `{"termCause": 3`, 400)
	s.notify(s.uri+"/notify", `{"evSubsUri": "x", "evNotifs": [{"event": "ACCESS_TYPE_CHANGE"}]}`, 204)
	waitSession(t, q, "engine1", true, "")
	s.notify(s.uri+"/terminate", ending, 204)
	q.Remove("engine1")
	s.expect("POST "+sessions+"/7/delete", "", 204, "", "")
}

func TestNmb13Bodies(t *testing.T) {
	t.Parallel()
	s := startScript(t)
	b := startBearers(t, keys(core.Nmb13, "", s.URL, "timeout: 30s, tacs: [1, 4660], dnn: mbs, sst: 1, sd: 00000A")+", "+twoBearers)
	const (
		id       = `{"mbsServiceId": "0A0B0C", "plmnId": {"mcc": "310", "mnc": "260"}}`
		sessions = "/nmbsmf-mbssession/v1/mbs-sessions"
		plmn     = `"plmnId": {"mcc": "310", "mnc": "260"}`
	)
	service := func(arp string) string {
		return `{"mbsMediaComps": {"1": {"mbsMedCompNum": 1,
			"mbsQoSReq": {"5qi": 65, "guarBitRate": "512000 bps", "maxBitRate": "512000 bps", "reqMbsArp": {` + arp + `}}}}}`
	}
	raised := `[{"op": "replace", "path": "/mbsServInfo", "value": ` +
		service(`"priorityLevel": 1, "preemptCap": "MAY_PREEMPT", "preemptVuln": "NOT_PREEMPTABLE"`) + `}]`

	bearer := b.establish(dynamic, mc.Routine)
	s.expect("POST /nmbsmf-tmgi/v1/tmgi application/json", `{"tmgiNumber": 1}`, 200, "",
		`{"tmgiList": [`+id+`], "expirationTime": "2199-01-01T00:00:00.5+01:00"}`)
	s.expect("POST "+sessions+" application/json", `{"mbsSession": {
		"mbsSessionId": {"tmgi": `+id+`}, "serviceType": "BROADCAST", "ingressTunAddrReq": true, "dnn": "mbs", "snssai": {"sst": 1, "sd": "00000A"},
		"mbsServiceArea": {"taiList": [{`+plmn+`, "tac": "000001"}, {`+plmn+`, "tac": "001234"}]},
		"mbsServInfo": `+service(`"priorityLevel": 8, "preemptCap": "NOT_PREEMPT", "preemptVuln": "PREEMPTABLE"`)+`}}`,
		201, s.URL+sessions+"/a", `{"mbsSession": {"ingressTunAddr": [{"ipv4Addr": "127.0.0.1", "portNumber": 9}], "areaSessionId": 1}}`)
	s.expect("POST "+sessions+"/subscriptions application/json", `{"subscription": {"mbsSessionId": {"tmgi": `+id+`}, "notifyUri": "NOTIFY", "eventList": [
		{"eventType": "MBS_REL_TMGI_EXPIRY"}, {"eventType": "BROADCAST_DELIVERY_STATUS"}, {"eventType": "INGRESS_TUNNEL_ADD_CHANGE"}]}}`,
		201, sessions+"/subscriptions/b", "{}")
	if up := b.up(bearer); up.TMGI.String() != "0A0B0C130062" {
		t.Errorf("the TMGI is %v", up.TMGI)
	}

	b.SetClass(bearer, mc.Emergency)
	s.expect("PATCH "+sessions+"/a application/json-patch+json", raised, 204, "", "")

	const report = `{"eventList": {"eventReportList": [{"eventType": "BROADCAST_DELIVERY_STATUS", "broadcastDelStatus": %q}]}}`
	s.notify(s.uri, fmt.Sprintf(report, "STARTED"), 204)
	if status := b.Status(); status.Held != 1 {
		t.Errorf("after STARTED: %+v", status)
	}
	s.notify(s.uri, fmt.Sprintf(report, "TERMINATED"), 204)
	b.down(bearer, "terminated")
	b.Release(bearer)
	s.expect("DELETE "+sessions+"/subscriptions/b", "", 204, "", "")
	s.expect("DELETE "+sessions+"/a", "", 404, "", "")
	s.expect("DELETE /nmbsmf-tmgi/v1/tmgi?tmgi-list=%5B%7B%22mbsServiceId%22%3A%220A0B0C%22%2C%22plmnId%22%3A%7B%22mcc%22%3A%22310%22%2C%22mnc%22%3A%22260%22%7D%7D%5D", "", 204, "", "")
}
