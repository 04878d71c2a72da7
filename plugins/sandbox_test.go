package plugins

import (
	"fmt"
	"log/slog"
	"runtime"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/sdk/mc"
)

func requestFor(hook string) Request {
	return map[string]Request{
		"priority":  {Priority: &PriorityRequest{User: engine1}},
		"subscribe": {Subscribe: &SubscribeRequest{Subscriber: engine1}},
		"content":   {Content: &ContentRequest{Sender: engine1, Recipients: []User{medic1}}},
		"format":    {Format: &FormatRequest{}},
	}[strings.Split(hook, "=")[0]]
}

// runaways maps each rule that would never end to what ends it.
var runaways = map[string]string{
	"priority=spin":               "out of fuel",
	"priority=recurse":            "calls nest too deeply",
	"priority=recurse_indirectly": "calls nest too deeply",
	"priority=call_tree":          "out of fuel",
	"priority=fill":               "out of fuel",
	"priority=copy":               "out of fuel",
	"priority=grow_memory":        "out of fuel",
	"priority=grow_table":         "out of fuel",
	"priority=thrash":             "out of fuel",
	"priority=touch_pages":        "out of fuel",
	"priority=flood_log":          "out of fuel",
	"priority=flood_reason":       "out of fuel",
	"priority=flood_stdout":       "out of fuel",
	"priority=flood_state":        "out of fuel",
	"priority=random":             "out of fuel",
	"priority=sleep":              "out of fuel",
	"content=flood_recipients":    "out of fuel",
	"content=flood_payloads":      "the amended message is too long",
	"format=flood_body":           "the body is too long",
}

func TestFailuresNameTheirCause(t *testing.T) {
	mistakes := map[string]string{
		"priority=three":            "it returned 3, which is no verdict of the priority hook",
		"priority=minus_two":        "it returned -2",
		"subscribe=two":             "it returned 2",
		"format=one":                "it returned 1",
		"format=zero":               "without both a content type and a body",
		"format=format_two_headers": `"text/plain\r\nVia: x" is not a content type`,
		"format=format_no_subtype":  `"text" is not a content type`,
		"priority=redact":           "add_payload was called outside iops_content_v1",
		"content=format_request":    "set_content_type was called outside iops_format_v1",
		"content=drop_stranger":     "there is no recipient 99",
		"priority=wild_pointer":     "outside memory",
		"priority=empty_key":        "a state key is empty",
		"priority=exit":             "it exited with status 3",
	}
	for _, table := range []map[string]string{runaways, mistakes} {
		for rule, cause := range table {
			t.Run(rule, func(t *testing.T) {
				outcome, log := load(t, rules(t, rule), Spec{Limits: noTimeLimit}).Call(requestFor(rule))
				equal(t, outcome.Verdict, Failed)
				contains(t, outcome.Reason, cause)
				if len(log) > 100 {
					t.Errorf("one call logged %d lines", len(log))
				}
			})
		}
	}
}

func TestTimeBacksUpFuel(t *testing.T) {
	outcome, _ := load(t, rules(t, "priority=spin"), Spec{Limits: Limits{Fuel: 1e10}}).Call(requestFor("priority"))
	equal(t, outcome.Reason, "out of time")
}

func TestBadRequestsFail(t *testing.T) {
	m := load(t, rules(t, "content=redact", "format=format_request"), Spec{})
	for cause, request := range map[string]Request{
		"payloads of a protected message": {Content: &ContentRequest{Protected: true}},
		"over the limit of 1048576":       {Format: &FormatRequest{ID: strings.Repeat("a", 1<<20)}},
		"exactly one hook":                {Format: &FormatRequest{}, Content: &ContentRequest{}},
		"must be for exactly":             {},
	} {
		outcome, _ := m.Call(request)
		contains(t, outcome.Reason, cause)
	}
}

func TestPluginTextStaysText(t *testing.T) {
	m := load(t, rules(t, "subscribe=ugly_reason", "content=long_reason", "priority=chatter"), Spec{})
	outcome, _ := m.Call(requestFor("subscribe"))
	equal(t, outcome.Reason, "two  lines  [31m? end")
	outcome, _ = m.Call(requestFor("content"))
	equal(t, outcome.Reason, strings.Repeat("a", 200))
	_, log := m.Call(requestFor("priority"))
	equal(t, log, []LogLine{{slog.LevelWarn, "two  lines  [31m? end"}})
}

func TestLogRate(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(Spec{Name: "p", Limits: Limits{LogRate: 5}}, "priority=chatter").start()
		for range 100 {
			s.class(engine1)
		}
		equal(t, strings.Count(s.logged(), "plugin says"), 5)
		time.Sleep(time.Second)
		s.class(engine1)
		contains(t, s.logged(), "dropped=95")
	})
}

func TestAFailedInstanceIsReplaced(t *testing.T) {
	s := newSite(t).with(only("p"), "priority=wear_out").start()
	for _, want := range []Verdict{Routine, High, Emergency, NoOpinion, Routine, High} {
		equal(t, s.Priority(&PriorityRequest{User: engine1}).Verdict, want)
	}
}

func TestALeakIsCapped(t *testing.T) {
	s := newSite(t).with(Spec{Name: "p", Limits: Limits{MemoryMiB: 6}}, "priority=leak").start()
	for _, u := range manyUsers(50) {
		s.class(u)
	}
	equal(t, s.Status()[0].Hooks[0].Verdicts, map[Verdict]uint64{Routine: 40, Failed: 10})
}

// The runaway has a second of its own. Were it to hold up the collector or anyone
// else, it would be over before they were.
func TestARunawayStallsNothingElse(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	s := newSite(t).
		with(Spec{Name: "fire", Agencies: []mc.Agency{"fire"}, Limits: Limits{Fuel: 1e10, Time: time.Second}}, "priority=spin_on_x", "subscribe=zero").
		with(only("ems", "ems"), "priority=two").start()
	var runaway sync.WaitGroup
	runaway.Go(func() { s.class(faultyUser) })
	for busy := &s.current.Load().plugins[0].live.module.runners[PriorityHook].mu; busy.TryLock(); runtime.Gosched() {
		busy.Unlock()
	}
	runtime.GC()
	s.class(medic1)
	s.Subscribe(&SubscribeRequest{Subscriber: engine1})
	runaway.Wait()

	var order []Verdict
	for _, r := range s.Recent(3) {
		order = append(order, r.Verdict)
	}
	equal(t, order, []Verdict{Emergency, Allow, Failed})
}

func TestStateFollowsTheRequestsClock(t *testing.T) {
	m := load(t, rules(t, "priority=count", "subscribe=toggle", "content=toggle"), Spec{})
	for _, step := range []struct {
		after time.Duration
		want  Verdict
	}{{0, Routine}, {time.Second, High}, {59 * time.Second, Emergency}, {time.Minute, Routine}} {
		outcome, _ := m.Call(Request{Priority: &PriorityRequest{Time: noon.Add(step.after)}})
		equal(t, outcome.Verdict, step.want)
	}
	for i, hook := range []string{"subscribe", "content", "content", "subscribe"} {
		outcome, _ := m.Call(requestFor(hook))
		equal(t, outcome.Verdict, []Verdict{Allow, Deny}[i%2])
	}
}

func manyUsers(n int) []User {
	users := make([]User, n)
	for i := range users {
		id := fmt.Sprint("unit", i)
		users[i] = User{
			ID: mc.UserID(id), ServiceID: mc.ServiceID("sip:" + id + "@iops.example"),
			Agency: []mc.Agency{"fire", "police"}[i%2], Attributes: Attributes{"role": "crew", "station": "north"},
		}
	}
	return users
}

func TestStandardGoGuestWithoutRace(t *testing.T) {
	m := load(t, guest.Go(t), Spec{Limits: noTimeLimit})
	call := func(id mc.UserID) (Outcome, []LogLine) {
		return m.Call(Request{Priority: &PriorityRequest{Time: noon, User: User{ID: id}}})
	}
	for id, want := range map[mc.UserID]string{
		"clock": "high 2026-01-01T12:00:00Z",
		"sleep": "high",
		"files": "high Bad file number; 0",
		"panic": "panic: no rule for this",
		"hoard": "failed",
	} {
		outcome, _ := call(id)
		contains(t, outcome.Verdict.String()+" "+outcome.Reason, want)
	}
	_, log := call("print")
	equal(t, log, []LogLine{{Text: "one"}, {Text: "two"}})

	// 200 MB in all, so the guest's collector runs inside many of these calls.
	for i := range 10_000 {
		if outcome, _ := call("garbage"); outcome.Verdict != High {
			t.Fatalf("call %d: %+v", i, outcome)
		}
	}
	outcome, _ := m.Call(Request{Content: &ContentRequest{Recipients: manyUsers(10_000)}})
	equal(t, []any{outcome.Reason, len(outcome.Dropped)}, []any{"", 5000})
}
