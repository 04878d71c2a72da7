package core_test

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/coresim"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// captured is an exchange with 5G-MAG's MB-SMF, revision 15036564f of October 2024. That of
// 5g-mag-patched.json had two memory faults mended, so that it survived a DELETE.
type captured struct {
	Request, Response struct {
		Headers map[string]string
		Body    json.RawMessage
	}
}

func readCapture(t *testing.T, name string) (all []captured) {
	t.Helper()
	text, err := os.ReadFile(filepath.Join(testenv.Root(t), "gateway/internal/core/testdata", name))
	if err == nil {
		err = json.Unmarshal(text, &all)
	}
	if err != nil {
		t.Fatal(err)
	}
	return all
}

// replay expects the captured request, with each old text replaced by the new, and gives the captured answer.
func (s *script) replay(c captured, oldNew ...string) {
	s.t.Helper()
	body := func(raw json.RawMessage) string { return strings.TrimSuffix(string(raw), "null") }
	asked, answered := c.Request.Headers, c.Response.Headers
	status, _ := strconv.Atoi(answered[":status"])
	s.header = http.Header{"Date": {answered["date"]}}
	s.expect(strings.TrimSpace(asked[":method"]+" "+asked[":path"]+" "+asked["content-type"]),
		strings.NewReplacer(oldNew...).Replace(notifyURI.ReplaceAllString(body(c.Request.Body), "NOTIFY")),
		status, answered["location"], body(c.Response.Body))
}

func TestAnMBSMFWithoutATunnelIsNamed(t *testing.T) {
	t.Parallel()
	s, capture := startScript(t), readCapture(t, "5g-mag.json")
	b := startBearers(t, keys(core.Nmb13, "", s.URL, "timeout: 30s")+", "+twoBearers)
	id := b.establish(b.config.Bearers[0], mc.Routine)
	for _, c := range capture[1:4] { // the unknown TMGI, another, the session
		s.replay(c)
	}
	b.down(id, "set broadcast.nmb13.ingest to multicast")
	if w := b.Warnings(); len(w) != 1 || !strings.Contains(w[0], "no ingress tunnel") {
		t.Errorf("the warnings are %q", w)
	}
	s.CloseClientConnections()
	s.Close()
}

func TestTheAnswersOf5GMAGKeepABearerUp(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		s, capture := startScript(t), readCapture(t, "5g-mag-patched.json")
		create, subscribe, refresh, release, deallocate, update := capture[2], capture[3], capture[4], capture[5], capture[6], capture[7]
		b := startBearers(t, keys(core.Nmb13, "", s.URL, "timeout: 30s, ingest: multicast")+
			`, interface: lo, bearers: [{tmgi: 66379500F110, address: "239.20.0.1:5080"}]`)
		id := b.establish(b.config.Bearers[0], mc.Routine)
		s.replay(refresh)
		s.replay(create, `"ingressTunAddrReq": true`, `"ssm": {"sourceIpAddr": {"ipv4Addr": "127.0.0.1"}, "destIpAddr": {"ipv4Addr": "239.20.0.1"}}`)
		s.replay(subscribe)
		if up := b.up(id); up.TMGI != b.config.Bearers[0].TMGI {
			t.Errorf("the TMGI is %v", up.TMGI)
		}

		b.SetClass(id, mc.High)
		s.replay(update)
		waitStatus(t, b, "the refusal shows", func(s core.Status) bool { return strings.Contains(s.Problem, "stays at routine priority") })
		b.quiet(id)
		b.Release(id)
		s.replay(release)
		s.replay(deallocate)
	})
}

const ssmBearers = "interface: lo, " + twoBearers

func TestBearersUnderThe5GMAGProfile(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		l := startLab(t, coresim.Options{Profile: coresim.FiveGMAG})
		config := l.keys(core.Nmb13, "ingest: multicast") + ", " + ssmBearers
		b := startBearers(t, config)
		id := b.establish(b.config.Bearers[0], mc.Routine)
		l.reaches(b.up(id))

		l.do("restart") // which it neither reports, nor shows in its answer to a PATCH
		b.down(id, "")
		before := b.up(id)
		l.reaches(before)

		// Without a store, the session that a crash leaves cannot be ended, nor its TMGI freed.
		l.crash(b)
		b = startBearers(t, config)
		b.config.Bearers[0].TMGI = before.TMGI
		after := b.up(b.establish(b.config.Bearers[0], mc.Routine))
		if l.reaches(after); after.TMGI == before.TMGI || len(l.State().TMGIs) != 2 {
			t.Errorf("%v follows %v, and the core holds:\n%v", after.TMGI, before.TMGI, l.State())
		}
	})
}

func TestAStoredSessionIsEndedUnderThe5GMAGProfile(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		l, s := startLab(t, coresim.Options{Profile: coresim.FiveGMAG}), store.InMemory(logTo(t))
		config := l.keys(core.Nmb13, "ingest: multicast") + ", " + ssmBearers
		b := startStoredBearers(t, config, s)
		before := b.up(b.establish(dynamic, mc.Routine))
		l.crash(b)

		b = startStoredBearers(t, config, s)
		after := b.up(b.establish(mbms.BearerConfig{TMGI: before.TMGI, Address: before.Address}, mc.Routine))
		if l.reaches(after); after.TMGI != before.TMGI {
			t.Errorf("%v follows %v", after.TMGI, before.TMGI)
		}
		l.closeEmpty(b)
	})
}
