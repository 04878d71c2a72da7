package policytest_test

import (
	"fmt"
	"math"
	"testing"
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/content"
	"example.com/iopsgw/sdk/policy/data"
	"example.com/iopsgw/sdk/policy/policytest"
	"example.com/iopsgw/sdk/policy/state"
)

// A rate limit, tested without a gateway or WebAssembly.
func Example() {
	limit := func(r *content.Request) content.Verdict {
		if state.Add("sent "+r.Sender.ID, 1, time.Minute) > 2 {
			policy.Log(policy.Warning, r.Sender.ID+" floods "+r.Recipients.At(0).ID)
			return content.Deny("too many messages")
		}
		return content.Allow()
	}

	policytest.Reset()
	request := &content.Request{Sender: policy.User{ID: "engine1"}, Recipients: content.To(policy.User{ID: "medic2"})}
	for i := 0; i < 4; i++ {
		fmt.Println(limit(request).Access == policy.Allowed)
		policytest.Advance(20 * time.Second)
	}
	fmt.Println(policytest.Logs())
	// Output:
	// true
	// true
	// false
	// true
	// [engine1 floods medic2]
}

func ExampleAdvance() {
	policytest.Reset()
	state.Set("kept", "a", 0)
	state.Set("brief", "b", time.Microsecond)
	policytest.Advance(time.Millisecond)
	fmt.Println(state.Get("kept"))
	_, ok := state.Get("brief")
	fmt.Println(ok, state.Add("kept", 1, 0), state.Add("kept", math.MaxInt64, 0))
	state.Delete("kept")
	fmt.Println(state.Add("kept", -1, 0), state.Add("kept", math.MinInt64, 0))
	// Output:
	// a true
	// false 1 9223372036854775807
	// -1 -9223372036854775808
}

func TestTablesAndCounters(t *testing.T) {
	policytest.Reset()
	policytest.SetTable("shifts", []string{"id", "end"}, []string{"Engine1", "08:00"}, []string{"medic1"}, []string{"engine1", "20:00"})
	rows := data.FindAll("shifts", "engine1")
	if _, found := data.Find("shifts", "engine2"); found || len(rows) != 2 || rows[1].Get("end") != "20:00" {
		t.Errorf("got %v and %v", rows, found)
	}
	policy.Count("seen", 2)
	policy.Count("seen", 3)
	if n := policytest.Counted("seen"); n != 5 {
		t.Errorf("counted %d", n)
	}
}
