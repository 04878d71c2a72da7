package policy

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestAnOperatorShadowsANewConfigAndRollsBackToAnyVersion(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+"plugins: [{name: p, path: p.wasm, data: {crew: crew.csv}}]", map[string][]byte{
		"p.wasm": testenv.Plugin(t, "iops_subscribe_v1", "41 00"), "bad.wasm": testenv.Plugin(t, "iops_subscribe_v1", "41 01"),
		"next.wasm": e2e.StockPolicy(t, "mutual-aid"), "next.yaml": []byte("covert: {unit: '007'}"),
		"crew.csv": []byte("id\nengine1\n"), "night.csv": []byte("id;Shift End\nmedic1;08:00\n"), "typo.csv": []byte("id\na,b\n"),
	})
	d := g.API()
	watch := func(status int) {
		t.Helper()
		g.Discovered("engine1", "127.0.1.1").Subscribe(e2e.Refs("user", "medic1")).Want(t, status)
	}

	g.Shell("iopsgw plugin push p next.wasm --shadow --plugin-config next.yaml --data crew=night.csv", true, "is now shadowed by")
	d.Want("GET /plugins/p", "", 200, `"first_rows":[["engine1"]]`, `"shadow":{"config":{"covert":{"unit":"007"}},"own_config":true`, `[["medic1","08:00"]]`)
	d.Want("POST /plugins/p/promote", "", 200)
	d.Want("GET /plugins", "", 200, `"version":2`, `"description":"Agencies see each other`)
	g.Shell("iopsgw plugin data p crew typo.csv", false, "line 2")
	g.Shell("iopsgw plugin push p bad.wasm", true)
	watch(403)
	g.Shell("iopsgw plugin versions", true, `{"covert":{"unit":"007"}}`)

	g.Shell("iopsgw plugin rollback --to 1", true)
	d.Await("GET /plugins", `"version":1`)
	watch(200)
	if csv := e2e.Run(t, g.Dir, "cat", "crew.csv"); !strings.Contains(csv, "engine1") {
		t.Errorf("the first version's data is not back: %q", csv)
	}
	d.Want("POST /plugins/p/rollback?to=9", "", 422, "no version 9")
	d.Want("POST /plugins/p/rollback?to=2", "", 200)
	g.Shell("iopsgw plugin data p crew night.csv", true, "now reads")
	g.Restart()
	d.Want("GET /plugins/p", "", 200, `{"config":{"covert":{"unit":"007"}},"own_config":true`)
	d.Want("GET /export?audit=true", "", 200, `"action":"set-data"`, `"detail":"to version 2"`)
}

func TestAnOperatorListsAndClearsTheState(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir+`plugins: [{name: sds, path: "builtin:sds-rules", config: {rate: {messages: 9, per: 1h}}}]`, nil)
	d, p := g.API(), g.Discovered("engine1", "127.0.1.1", "fire")
	p.Publish(`service="mcdata" id="sip:engine1.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)
	p.Transmit("239.10.0.3:8809", e2e.SDS(t, 1, "engine1.data", "all clear"))
	d.Await("GET /plugins/sds/state", `"total":1`)

	g.Shell("iopsgw plugin state list sds", true, "engine1", "1 (a counter)")
	d.As("watcher", "read-only").Want("DELETE /plugins/sds/state", "", 403)
	g.Shell("iopsgw plugin state clear sds --prefix nobody", true, ": 0.")
	g.Shell("iopsgw plugin state clear sds", true, ": 1.")
	g.Restart()
	d.Want("GET /plugins/sds/state", "", 200, `"total":0`)
}

func TestAShiftEndsUnderAStandingSubscription(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+`plugins: [{name: p, path: "builtin:shifts", data: {shifts: shifts.csv}}]`, map[string][]byte{"shifts.csv": []byte("user,start,end")})
	d, watcher := g.API(), g.Discovered("engine1", "127.0.1.1")
	g.Discovered("medic1", "127.0.1.4")
	watcher.Subscribe(e2e.Refs("user", "medic1")).Want(t, 200)
	watcher.Expect(`address="127.0.1.4"`)

	d.Want("PUT /plugins/p/data/shifts", "user,start,end\nengine1,1/2/2026 8:00,20:00", 422, "set dates to day_first")
	g.Shell("! grep engine1 shifts.csv", true)

	// New data ends the shift. Then the clock alone begins the next, and ends it.
	in := func(d time.Duration) string { return time.Now().Add(d).UTC().Format(time.DateTime) }
	d.Want("PUT /plugins/p/data/shifts", "user,start,end\nengine1,2020-01-01 08:00,20:00", 204)
	watcher.Expect(`status="withheld"`)
	watcher.Subscribe(e2e.Refs("user", "engine2")).Want(t, 403, `reason="off shift"`)
	d.Want("PUT /plugins/p/data/shifts", "user,start,end\nengine1,"+in(time.Second)+","+in(4*time.Second), 204)
	watcher.Expect(`address="127.0.1.4"`)
	watcher.Expect(`status="withheld"`)
	d.Want("GET /decisions?user=engine1", "", 200, `"reason":"off shift (until 20`)
	e2e.CheckMetrics(t, d.Want("GET metrics", "", 200, `iopsgw_plugin_events_total{name="refused_off_shift",plugin="p"} 1`))
}

func TestOneSendersFailuresCostNobodyElse(t *testing.T) {
	t.Parallel()
	// The rule traps on a request of over 1,000 bytes, and otherwise allows.
	rule := testenv.Plugin(t, "iops_content_v1", "2000 41e807 4b 0440 00 0b 4100")
	g := e2e.Serve(t, e2e.Site+"plugins: [{name: p, path: p.wasm}]", map[string][]byte{"p.wasm": rule})
	var phones []*e2e.Phone
	for i, user := range []string{"engine1", "engine2", "engine3"} {
		p := g.Discovered(user, fmt.Sprint("127.0.1.", i+1), "fire")
		p.Publish(`service="mcdata" id="sip:`+user+`.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)
		phones = append(phones, p)
	}
	for id := range byte(11) {
		for _, n := range []byte{20, 40, 60} {
			phones[0].Transmit("239.10.0.3:8809", e2e.SDS(t, n+id, "engine1.data", strings.Repeat("x", 1000)))
		}
		phones[2].Hears(phones[1].Transmit("239.10.0.3:8809", e2e.SDS(t, id+1, "engine2.data", "all clear")))
	}
	g.API().Await("GET /decisions?user=engine1", "repeated failures for this user")
}
