//go:build slow

package plugins

import (
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/plugins/internal/fuel"
	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

func textGuest(tb testing.TB) []byte {
	testenv.WithoutRace(tb)
	return guest.Read(tb, testenv.Build(tb, "guests/textguest.wasm", []string{"GOOS=wasip1", "GOARCH=wasm"},
		"-buildmode=c-shared", "-trimpath", "example.com/iopsgw/plugins/testdata/textguest"))
}

// largestMessages returns a request of nearly 8,192 bytes for each of that guest's rules.
func largestMessages() map[mc.Agency]Request {
	requests := map[mc.Agency]Request{}
	for rule, text := range map[mc.Agency]string{
		"regexp": strings.Repeat("Crew 12 at the north gate, pump 3 is dry", 204),
		"json":   "[" + strings.Repeat(`{"unit":"engine1","n":12,"ok":true,"a":1},`, 194) + "0]",
	} {
		requests[rule] = Request{Content: &ContentRequest{Sender: User{Agency: rule}, Payloads: []Payload{{TextPayload, Bytes(text)}}}}
	}
	return requests
}

func TestTheDefaultFuelCoversGoRulesOnTheLargestMessageWithoutRace(t *testing.T) {
	m := load(t, textGuest(t), Spec{Limits: noTimeLimit})
	for rule, request := range largestMessages() {
		for i := range 250 { // more than the bank could pay for, and enough for a collection
			if outcome, _ := m.Call(request); outcome.Verdict != Allow {
				t.Fatalf("%s, call %d: %+v", rule, i, outcome)
			}
		}
	}
}

// BenchmarkLargestMessage shows how much of the default limit on time those rules need.
func BenchmarkLargestMessage(b *testing.B) {
	m := load(b, textGuest(b), Spec{Limits: noTimeLimit})
	for rule, request := range largestMessages() {
		b.Run(string(rule), func(b *testing.B) {
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			var spent []time.Duration
			for b.Loop() {
				start := fuel.ThreadTime()
				outcome, _ := m.Call(request)
				spent = append(spent, fuel.ThreadTime()-start)
				equal(b, outcome.Verdict, Allow)
			}
			slices.Sort(spent)
			b.ReportMetric(spent[len(spent)/2].Seconds()*1000, "median-cpu-ms")
			b.ReportMetric(spent[len(spent)-1].Seconds()*1000, "worst-cpu-ms")
		})
	}
}
