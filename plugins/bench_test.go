package plugins

import (
	"maps"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/plugins/internal/guest"
)

// BenchmarkRunaway shows how long each kind of runaway holds its caller, at default limits.
func BenchmarkRunaway(b *testing.B) {
	for _, rule := range slices.Sorted(maps.Keys(runaways)) {
		b.Run(rule, func(b *testing.B) {
			m, request := load(b, rules(b, rule), Spec{}), requestFor(rule)
			if request.Content != nil {
				request.Content.Recipients = crowd(10_000)
			}
			var worst time.Duration
			for b.Loop() {
				start := time.Now()
				outcome, _ := m.Call(request)
				worst = max(worst, time.Since(start))
				b.StopTimer()
				equal(b, outcome.Verdict, Failed)
				check(b, m.Reset(nil))
				b.StartTimer()
			}
			b.ReportMetric(worst.Seconds()*1000, "worst-ms")
		})
	}
}

func BenchmarkStandardGo(b *testing.B) {
	wasm := guest.Go(b)
	b.Run("load", func(b *testing.B) {
		for b.Loop() {
			must(new(Options).admit(&Spec{}, file{wasm: wasm})).Close()
		}
	})
	m := load(b, wasm, Spec{})
	for name, request := range map[string]Request{
		"priority":         {Priority: &PriorityRequest{User: engine1}},
		"garbage":          {Priority: &PriorityRequest{User: User{ID: "garbage"}}},
		"10000-recipients": {Content: &ContentRequest{Recipients: crowd(10_000)}},
	} {
		b.Run(name, func(b *testing.B) {
			var fuel int64
			for b.Loop() {
				outcome, _ := m.Call(request)
				if outcome.Verdict == Failed {
					b.Fatal(outcome.Reason)
				}
				fuel = max(fuel, outcome.Fuel)
			}
			b.ReportMetric(float64(fuel), "most-fuel")
		})
	}
}
