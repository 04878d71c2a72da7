//go:build slow

package core_test

import (
	"encoding/json"
	"net/http"
	"net/netip"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// TestFree5GCReadsOurN5Bodies passes each kind of body through types that were generated from 3GPP's files. Nothing may be unknown to them, or change.
func TestFree5GCReadsOurN5Bodies(t *testing.T) {
	t.Parallel()
	const module = "testdata/free5gc"
	if out, err := exec.Command("go", "-C", module, "list", "-deps").CombinedOutput(); err != nil {
		testenv.Missing(t, "free5gc/openapi: "+string(out))
	}
	reader := filepath.Join(t.TempDir(), "free5gc")
	if out, err := exec.Command("go", "-C", module, "build", "-buildvcs=false", "-o", reader).CombinedOutput(); err != nil {
		t.Fatalf("%v: %s", err, out)
	}
	read := func(method, body string) (diff string) {
		command := exec.Command(reader, method)
		command.Stdin = strings.NewReader(body)
		out, err := command.CombinedOutput()
		var ours, theirs any
		if err != nil || json.Unmarshal([]byte(body), &ours) != nil || json.Unmarshal(out, &theirs) != nil {
			return "unreadable: " + string(out)
		}
		return cmp.Diff(ours, theirs)
	}

	s := startScript(t)
	q := startQoS(t, keys(core.N5, "", s.URL, "timeout: 1m, dnn: mcptt, qos_references: {routine: a, high: b}"))
	for user, f := range map[mc.UserID]core.Flow{
		"tunnelled": flow(1, mc.Routine),
		"routed":    {UE: netip.MustParseAddr("10.45.0.2"), Class: mc.High},
		"two ports": {UE: netip.MustParseAddr("2001:db8::7"), Ports: [2]uint16{6000, 6002}, Gateway: netip.MustParseAddrPort("[::]:5070"), Class: mc.Emergency},
	} {
		for _, method := range []string{http.MethodPost, http.MethodPatch} {
			set(t, q, user, f)
			f.Rate = core.Rate{Up: 67_200, Down: 158_400}
			var c call
			select {
			case c = <-s.calls:
			case <-time.After(30 * time.Second):
				t.Fatalf("%s: no %s", user, method)
			}
			if diff := read(method, c.body); diff != "" || !strings.HasPrefix(c.line, method) {
				t.Errorf("%s, %s: %s", user, c.line, diff)
			}
			if read(method, strings.Replace(c.body, "marBwDl", "marBwDL", 1)) == "" {
				t.Error("a misspelt name passes")
			}
			c.answer <- func(w http.ResponseWriter) {
				w.Header().Set("Location", "/session")
				w.WriteHeader(http.StatusOK)
			}
		}
	}
	s.Listener.Close() // so that the gateway waits for no release
	s.CloseClientConnections()
}
