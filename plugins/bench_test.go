package plugins

import (
	"context"
	"io/fs"
	"maps"
	"path/filepath"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/tetratelabs/wazero"
	"github.com/tetratelabs/wazero/api"

	"example.com/iopsgw/plugins/internal/fuel"
	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/plugins/internal/wire"
	"example.com/iopsgw/policies"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// stockPriority returns a host with the stock priority policy, which is Rust, and a request that it answers with a reason.
func stockPriority(tb testing.TB) (*site, *PriorityRequest) {
	s := newSite(tb)
	s.opts.Builtin = policies.FS
	s.specs = []Spec{{Name: "roles", Path: "builtin:role-priority", Config: []byte(`{"requests": {"commander": "emergency"}, "max_per_agency": 4}`)}}
	request := &PriorityRequest{
		User: User{ID: "engine1", ServiceID: "sip:engine1@iops.example", Agency: "fire", Attributes: Attributes{"role": "commander", "station": "north"}},
		Site: Site{Users: 120, Calls: 4, PriorityUsers: 3, AgencyPriorityUsers: 1}, Service: mc.MCPTT, Builtin: mc.High,
	}
	equal(tb, s.start().Priority(request).Decision, Decision{Verdict: Emergency, Reason: "by role", Plugin: "roles"})
	return s, request
}

func TestAPriorityDecisionAllocatesNothingWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	s, request := stockPriority(t)
	equal(t, testing.AllocsPerRun(1000, func() {
		onStack := *request
		s.Priority(&onStack)
	}), 0)
}

// bareCall returns a call of an unmetered module's priority hook, under wazero's own
// deadline. The request is already encoded and in place, and imports do nothing.
func bareCall(b *testing.B, wasm, config, request []byte) func() {
	ctx := b.Context()
	runtime := wazero.NewRuntimeWithConfig(ctx, wazero.NewRuntimeConfig().WithCloseOnContextDone(true))
	b.Cleanup(func() { runtime.Close(ctx) })
	compiled, imports := must(runtime.CompileModule(ctx, wasm)), runtime.NewHostModuleBuilder("iopsgw_v1")
	for _, f := range compiled.ImportedFunctions() {
		_, name, _ := f.Import()
		imports.NewFunctionBuilder().WithGoFunction(api.GoFunc(func(context.Context, []uint64) {}), f.ParamTypes(), f.ResultTypes()).Export(name)
	}
	must(imports.Instantiate(ctx))
	module := must(runtime.InstantiateModule(ctx, compiled, wazero.NewModuleConfig()))
	place := func(data []byte) uint64 {
		module.Memory().Write(uint32(must(module.ExportedFunction("iops_buffer_v1").Call(ctx, uint64(len(data))))[0]), data)
		return uint64(len(data))
	}
	if config != nil {
		must(module.ExportedFunction("iops_configure_v1").Call(ctx, place(config)))
	}
	hook, length, stack := module.ExportedFunction("iops_priority_v1"), place(request), make([]uint64, 1)
	return func() {
		stack[0] = length
		if err := hook.CallWithStack(ctx, stack); err != nil || int32(stack[0]) < 1 {
			b.Fatal(err, stack)
		}
	}
}

// BenchmarkPriority sets a whole decision (encode, metered call, verdict, decision log)
// against a bare call of the same module, in alternating rounds.
func BenchmarkPriority(b *testing.B) {
	s, request := stockPriority(b)
	var q question
	q.setPriority(*request)
	compare := func(b *testing.B, decide, bare func()) {
		const round = 5000
		var spent [2]time.Duration
		for range 20_000 { // until the log's memory has all been used once
			decide()
		}
		for b.Loop() {
			for i, call := range [...]func(){decide, bare} {
				start := time.Now()
				for range round {
					call()
				}
				spent[i] += time.Since(start)
			}
		}
		b.ReportMetric(float64(spent[0])/float64(b.N*round), "ns/op")
		b.ReportMetric(float64(spent[1])/float64(b.N*round), "bare-ns/op")
		b.ReportMetric(float64(spent[0])/float64(spent[1]), "ratio")
	}
	b.Run("role-priority", func(b *testing.B) {
		wasm := must(fs.ReadFile(policies.FS, "role-priority.wasm"))
		compare(b, func() { s.Priority(request) }, bareCall(b, wasm, must(wire.Config(s.specs[0].Config)), q.request.Bytes))
	})
	b.Run("empty-hook", func(b *testing.B) {
		s := newSite(b)
		s.specs = []Spec{{Name: "p", Path: must(filepath.Abs("testdata/smallest.wasm"))}}
		s.start()
		compare(b, func() { s.Priority(request) }, bareCall(b, guest.Read(b, "testdata/smallest.wasm"), nil, q.request.Bytes))
	})
}

// BenchmarkRunaway shows how long each kind of runaway holds its caller, at default limits.
func BenchmarkRunaway(b *testing.B) {
	for _, rule := range append(slices.Sorted(maps.Keys(runaways)), "content=spin", "content=touch_pages") {
		b.Run(rule, func(b *testing.B) {
			m, request := load(b, rules(b, rule), Spec{}), requestFor(rule)
			if rule == "content=flood_recipients" {
				request.Content.Recipients = manyUsers(10_000)
			} else if request.Content != nil {
				request.Content.Payloads = []Payload{{BinaryPayload, make(Bytes, 8192)}} // which earns the most time
			}
			runtime.LockOSThread()
			defer runtime.UnlockOSThread()
			var worst, worstCPU time.Duration
			for b.Loop() {
				start, startCPU := time.Now(), fuel.ThreadTime()
				outcome, _ := m.Call(request)
				worst, worstCPU = max(worst, time.Since(start)), max(worstCPU, fuel.ThreadTime()-startCPU)
				b.StopTimer()
				equal(b, outcome.Verdict, Failed)
				check(b, m.Reset(nil))
				b.StartTimer()
			}
			b.ReportMetric(worst.Seconds()*1000, "worst-ms")
			b.ReportMetric(worstCPU.Seconds()*1000, "worst-cpu-ms")
		})
	}
}

// siteReport is the largest request that a gateway makes.
func siteReport() Request {
	report := &FormatRequest{Kind: SiteReport, ID: "report", PLMN: "00101", Server: "sip:iops@iops.example", IsolatedFrom: noon}
	for _, u := range manyUsers(10_000) {
		report.Users = append(report.Users, u.ServiceID)
	}
	return Request{Format: report}
}

func TestTheDefaultFuelCoversTheLargestReport(t *testing.T) {
	for _, name := range []string{"json.wasm", "cap.wasm"} {
		outcome, _ := load(t, must(fs.ReadFile(policies.FS, name)), Spec{Limits: noTimeLimit}).Call(siteReport())
		equal(t, []any{name, outcome.Verdict, outcome.Reason}, []any{name, Formatted, ""})
	}
}

func BenchmarkLargestReport(b *testing.B) {
	for _, name := range []string{"json", "cap"} {
		b.Run(name, func(b *testing.B) {
			benchmarkCall(b, load(b, must(fs.ReadFile(policies.FS, name+".wasm")), Spec{Limits: noTimeLimit}), siteReport())
		})
	}
}

func benchmarkCall(b *testing.B, m *Module, request Request) {
	var most int64
	for b.Loop() {
		outcome, _ := m.Call(request)
		if outcome.Verdict == Failed {
			b.Fatal(outcome.Reason)
		}
		most = max(most, outcome.Fuel)
	}
	b.ReportMetric(float64(most), "most-fuel")
}

func BenchmarkStandardGo(b *testing.B) {
	wasm := guest.Go(b)
	b.Run("load", func(b *testing.B) {
		for b.Loop() {
			m, _, err := new(Options).load(&Spec{}, &source{module: fileOf(wasm)})
			check(b, err)
			m.Close()
		}
	})
	m := load(b, wasm, Spec{})
	for name, request := range map[string]Request{
		"priority":         {Priority: &PriorityRequest{User: engine1}},
		"garbage":          {Priority: &PriorityRequest{User: User{ID: "garbage"}}},
		"10000-recipients": {Content: &ContentRequest{Recipients: manyUsers(10_000)}},
	} {
		b.Run(name, func(b *testing.B) { benchmarkCall(b, m, request) })
	}
}
