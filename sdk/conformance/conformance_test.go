package conformance

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"

	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/guesttest"
)

func TestGoWithoutRace(t *testing.T) { conform(t, guesttest.Go(t, "./go")) }

func TestRust(t *testing.T) { conform(t, guesttest.Rust(t, "rust", "probe")) }

func conform(t *testing.T, probe string) {
	guesttest.PassCases(t, probe, "cases.yaml")

	// These are too long for the cases: they outgrow the SDK's buffers.
	long := strings.Repeat("x", 50_000)
	module := guesttest.Load(t, probe, "")
	outcome, _ := module.Call(plugins.Request{Content: &plugins.ContentRequest{
		Sender:     plugins.User{Agency: "fire", Attributes: plugins.Attributes{"a": long, "do": "drop"}},
		Recipients: []plugins.User{{Agency: "fire", ID: "a", ServiceID: "b", Attributes: plugins.Attributes{"a": long}}, {}, {Agency: "fire"}},
	}})
	if len(outcome.Dropped) != 1 || outcome.Dropped[0] != 1 {
		t.Errorf("with long records: got %+v, want recipient 1 dropped", outcome)
	}

	if err := module.SetData(map[string][]byte{"t": []byte("id,long\na," + long[:4090])}); err != nil {
		t.Fatal(err)
	}
	_, log := module.Call(plugins.Request{Priority: &plugins.PriorityRequest{User: plugins.User{Attributes: plugins.Attributes{"do": "rows", "table": "t", "key": "a"}}}})
	if len(log) == 0 || log[0].Text != "row a||4090|" {
		t.Errorf("with a long row: got %v", log)
	}

	// Each language words this in its own way.
	outcome, _ = module.Call(plugins.Request{Priority: &plugins.PriorityRequest{User: plugins.User{Attributes: plugins.Attributes{"do": "panic"}}}})
	if !strings.Contains(outcome.Reason, "as asked") {
		t.Errorf("a panic's message is not in %q", outcome.Reason)
	}

	perUser := map[string]int{}
	for i := range 10_000 {
		perUser[fmt.Sprint("unit", i)] = i
	}
	config, _ := json.Marshal(map[string]any{"map": perUser})
	if err := module.Reset(config); err != nil {
		t.Errorf("a config with a key for each user of a large site: %v", err)
	}
	// The Go probe's collector now has much to walk, and runs several times in these calls.
	request := plugins.Request{Priority: &plugins.PriorityRequest{User: plugins.User{ID: mc.UserID(long), Attributes: plugins.Attributes{"do": "give"}}}}
	for range 500 {
		if outcome, _ = module.Call(request); outcome.Verdict != plugins.Routine {
			t.Fatalf("with that config: %+v", outcome)
		}
	}
}
