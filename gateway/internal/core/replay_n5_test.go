package core_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"strconv"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/sbi"
	"example.com/iopsgw/sdk/mc"
)

// The places of the exchanges in testdata/open5gs/n5.json.
const (
	n5Probe         = 0
	n5Create        = 1
	n5Raise         = 2
	n5Delete        = 5
	n5Terminate     = 6
	n5DeleteUnknown = 7
	n5NoSession     = 8
	n5NoRule        = 9
)

type capturedHTTP struct {
	Headers map[string]string
	Body    json.RawMessage
}

func (c capturedHTTP) status() int {
	status, _ := strconv.Atoi(c.Headers[":status"])
	return status
}

// replayedPCF answers as Open5GS did.
type replayedPCF struct {
	*script
	front     *httptest.Server
	exchanges []struct{ Request, Response capturedHTTP }
}

func replayPCF(t *testing.T, more string) (replayedPCF, core.QoS) {
	p := replayedPCF{script: startScript(t), exchanges: readOpen5GS[struct{ Request, Response capturedHTTP }](t, "n5.json")}
	p.front = httptest.NewUnstartedServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Server", p.exchanges[n5Probe].Response.Headers["server"])
		p.Config.Handler.ServeHTTP(w, r)
	}))
	p.front.Config.Protocols = sbi.Protocols()
	p.front.Start()
	t.Cleanup(p.front.Close)
	return p, startQoS(t, keys(core.N5, "", p.front.URL, "timeout: 30s, dnn: internet, qos_reference: mcptt, "+more))
}

// replay expects the request of one exchange, with those texts replaced, and gives it the answer of another.
func (p replayedPCF) replay(request, answer int, replace ...string) {
	p.t.Helper()
	asked, said, r := p.exchanges[request].Request, p.exchanges[answer].Response, strings.NewReplacer(replace...)
	line := strings.TrimSpace(asked.Headers[":method"] + " " + asked.Headers[":path"] + " " + asked.Headers["content-type"])
	body := func(c capturedHTTP) string { return strings.TrimPrefix(string(c.Body), "null") }
	p.expect(r.Replace(line), r.Replace(notifyURI.ReplaceAllString(body(asked), "NOTIFY")), said.status(), r.Replace(said.Headers["location"]), body(said))
}

func n5Flow(ue string, class mc.Class) core.Flow {
	return core.Flow{UE: netip.MustParseAddr(ue), Ports: [2]uint16{34698}, Gateway: netip.MustParseAddrPort("10.77.0.1:55305"), Class: class}
}

func TestReplayOfOpen5GSOverN5(t *testing.T) {
	t.Parallel()
	p, q := replayPCF(t, "")
	set(t, q, "engine1", n5Flow("10.45.0.2", mc.Routine))
	p.replay(n5Create, n5NoSession)
	waitSession(t, q, "engine1", false, "the core knows no handset at 10.45.0.2")
	p.replay(n5Create, n5NoRule)
	waitWarnings(t, q, "No PCC Rule in DB [QoS Index:65]", "set qos.n5.qos_references")
	p.replay(n5Create, n5Create)
	waitSession(t, q, "engine1", true, "")
	set(t, q, "engine1", n5Flow("10.45.0.2", mc.High))
	p.replay(n5Raise, n5Raise)

	p.notify(p.uri+"/terminate", string(p.exchanges[n5Terminate].Request.Body), 204)
	q.Remove("engine1")
	p.replay(n5DeleteUnknown, n5DeleteUnknown, "sessions/3", "sessions/1")

	const own = "2001:db8:cafe:1:9c1:22ff:fe33:4455"
	set(t, q, "medic2", n5Flow(own, mc.Routine))
	p.replay(n5Create, n5NoSession, "ueIpv4", "ueIpv6", "10.45.0.2", own, "10.77.0.1", "any")
	waitSession(t, q, "medic2", false, "must use the interface ID that the core gave it")
	p.front.Listener.Close() // or a retry would wait for its answer
	p.front.CloseClientConnections()
}

func TestAnEmergencyGetsItsSessionBeforeTheOldOneEnds(t *testing.T) {
	t.Parallel()
	p, q := replayPCF(t, "qos_references: {emergency: top}")
	set(t, q, "engine1", n5Flow("10.45.0.2", mc.Routine))
	p.replay(n5Create, n5Create)
	waitWarnings(t, q)

	set(t, q, "engine1", n5Flow("10.45.0.2", mc.Emergency))
	raised := []string{`"mcptt"`, `"top"`, "PRIO_1", "PRIO_16", "sessions/1", "sessions/2"}
	p.replay(n5Create, n5NoRule, raised...)
	waitSession(t, q, "engine1", true, "No PCC Rule")
	p.replay(n5Create, n5Create, raised...)
	p.replay(n5Delete, n5Delete, "sessions/2", "sessions/1")
	q.Remove("engine1")
	p.replay(n5Delete, n5Delete)
}
