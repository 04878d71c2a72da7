package policy

import (
	"bytes"
	"fmt"
	"maps"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestASwapDecidesStandingSubscriptionsAgain(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+"plugins: [{name: sharing, path: sharing.wasm}]", map[string][]byte{"sharing.wasm": e2e.StockPolicy(t, "mutual-aid")})
	watcher := g.Discovered("engine1", "127.0.1.1")
	g.Discovered("medic1", "127.0.1.4")
	watcher.Subscribe(e2e.Refs("user", "medic1")).Want(t, 200)
	watcher.Expect(`address="127.0.1.4"`)

	g.Write("sharing.wasm", e2e.StockPolicy(t, "visibility"))
	watcher.Expect(`status="withheld"`)
	watcher.Subscribe(e2e.Refs("user", "medic1")).Want(t, 403, `reason="fire may not see ems"`)

	g.Write("sharing.wasm", e2e.StockPolicy(t, "mutual-aid")[:1000])
	g.AwaitLog(`"plugin":"sharing"`, "refused")
	watcher.Subscribe(e2e.Refs("user", "medic1")).Want(t, 403, `reason="fire may not see ems"`)

	g.Write("sharing.wasm", testenv.Plugin(t, "iops_subscribe_v1", "41 00"))
	watcher.Expect(`address="127.0.1.4"`)
	g.Discovered("medic1", "127.0.1.4").Publish("", `<availability shared="false"/>`).Want(t, 200)
	watcher.Subscribe(e2e.Refs("user", "medic1")).Want(t, 403, `reason="withheld"`) // whatever the plugin allows
}

func TestASwapDecidesPriorityAgain(t *testing.T) {
	t.Parallel()
	verdict := func(code string) []byte { return testenv.Plugin(t, "iops_priority_v1", code) }
	g := e2e.Serve(t, e2e.Site+"plugins: [{name: p, path: p.wasm, agencies: [fire]}]", map[string][]byte{"p.wasm": verdict("41 02")})
	p := g.Discovered("engine1", "127.0.1.1")
	p.Publish(`priority="true"`, "").Want(t, 200, `priority="true"`)
	g.AwaitLog("priority state changed", "emergency")
	g.Discovered("engine2", "127.0.1.2").Publish(`priority="true"`, "").Want(t, 200, `priority="false"`) // not authorised

	g.Write("p.wasm", verdict("41 00"))
	p.Expect("MESSAGE ", `priority="false"`)
	g.Write("p.wasm", verdict("41 7f"))
	p.Expect("MESSAGE ", `priority="true"`)
}

func TestFallbacksOfARunawayPlugin(t *testing.T) {
	t.Parallel()
	config := e2e.Site + "plugins:\n  - {name: p, path: p.wasm}\n  - {name: s, path: s.wasm, agencies: [ems]%s}"
	g := e2e.Serve(t, fmt.Sprintf(config, ""), map[string][]byte{
		"p.wasm": testenv.Plugin(t, "iops_priority_v1", e2e.EndlessLoop), "s.wasm": testenv.Plugin(t, "iops_subscribe_v1", e2e.EndlessLoop),
	})
	p := g.Discovered("engine1", "127.0.1.1")
	p.Publish(`priority="true"`, "").Want(t, 200, `priority="true"`)
	p.Subscribe(e2e.Refs("user", "engine2", "medic1")).Want(t, 200, `engine2@iops.example" status="success"`, `medic1@iops.example" status="failure"`)

	g.HangUp(fmt.Sprintf(config, ", on_failure: allow"))
	g.AwaitLog("config reloaded")
	p.Subscribe(e2e.Refs("user", "medic1")).Want(t, 200, `status="success"`)
}

func TestEverySDSPassesTheContentHook(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+`plugins: [{name: sds, path: "builtin:sds-rules", config: {max_bytes: 150, redact: {words: [Falcon]}}}]`, nil)
	var phones []*e2e.Phone
	for i, user := range []string{"engine1", "engine2"} {
		p := g.Discovered(user, fmt.Sprint("127.0.1.", i+1), "fire")
		p.Publish(`service="mcdata" id="sip:`+user+`.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)
		phones = append(phones, p)
	}
	from, to := phones[0], phones[1]
	to.Hears(from.Transmit("239.10.0.3:8809", e2e.SDS(t, 1, "engine1.data", "all clear")))

	for range 2 {
		from.Transmit("239.10.0.3:8809", e2e.SDS(t, 2, "engine1.data", "meet Falcon here"))
		if got := to.Receive(); bytes.Contains(got, []byte("Falcon")) || !bytes.Contains(got, []byte("meet ")) {
			t.Errorf("delivered %q", got)
		}
	}

	long := e2e.SDS(t, 3, "engine1.data", strings.Repeat("x", 200))
	from.Transmit("239.10.0.3:8809", long)
	if notice := from.Receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) || !bytes.Contains(notice, bytes.Repeat([]byte{3}, 16)) {
		t.Errorf("the sender got %x", notice)
	}
	from.Transmit("239.10.0.3:8810", long)
	from.Transmit("239.10.0.1:8809", long)
	from.Transmit("239.10.0.1:5000", long)
	from.Transmit("127.0.1.2:5000", long)
	from.Transmit("239.10.0.3:8809", append(e2e.SDS(t, 4, "engine1.data", "a"), "Falcon"...))
	from.Transmit("239.10.0.1:8809", []byte("\x16Falcon"))
	from.Transmit("239.10.0.3:8809", e2e.SDS(t, 5, "medic1.data", "forged"))
	to.Hears(from.Transmit("239.10.0.3:8809", e2e.SDS(t, 6, "engine1.data", "and nothing in between")))

	want := map[string]int{"content-denied": 1, "wrong-service": 2, "sds-on-media-port": 2, "malformed-control": 2, "false-sender": 1}
	if got := g.Drops(); !maps.Equal(got, want) {
		t.Errorf("dropped %v, want %v", got, want)
	}
}
