package e2e

import (
	"bytes"
	"fmt"
	"io/fs"
	"maps"
	"strings"
	"testing"

	"example.com/iopsgw/policies"
	"example.com/iopsgw/test/testenv"
)

func stock(t *testing.T, name string) []byte {
	t.Helper()
	module, err := fs.ReadFile(policies.FS, name+".wasm")
	must(t, err)
	return module
}

const endlessLoop = "03 40 0c 00 0b 41 00"

func TestASwapDecidesStandingSubscriptionsAgain(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+"plugins: [{name: sharing, path: sharing.wasm}]", map[string][]byte{"sharing.wasm": stock(t, "mutual-aid")})
	watcher := g.discovered("engine1", "127.0.1.1")
	g.discovered("medic1", "127.0.1.4")
	watcher.subscribe(refs("user", "medic1")).want(t, 200)
	watcher.expect(`address="127.0.1.4"`)

	g.write("sharing.wasm", stock(t, "visibility"))
	watcher.expect(`status="withheld"`)
	watcher.subscribe(refs("user", "medic1")).want(t, 403, `reason="fire may not see ems"`)

	g.write("sharing.wasm", stock(t, "mutual-aid")[:1000])
	g.awaitLog(`"plugin":"sharing"`, "refused")
	watcher.subscribe(refs("user", "medic1")).want(t, 403, `reason="fire may not see ems"`)

	g.write("sharing.wasm", testenv.Plugin(t, "iops_subscribe_v1", "41 00"))
	watcher.expect(`address="127.0.1.4"`)
	g.discovered("medic1", "127.0.1.4").publish("", `<availability shared="false"/>`).want(t, 200)
	watcher.subscribe(refs("user", "medic1")).want(t, 403, `reason="withheld"`) // whatever the plugin allows
}

func TestASwapDecidesPriorityAgain(t *testing.T) {
	t.Parallel()
	verdict := func(code string) []byte { return testenv.Plugin(t, "iops_priority_v1", code) }
	g := serve(t, listeners+crew+"plugins: [{name: p, path: p.wasm, agencies: [fire]}]", map[string][]byte{"p.wasm": verdict("41 02")})
	p := g.discovered("engine1", "127.0.1.1")
	p.publish(`priority="true"`, "").want(t, 200, `priority="true"`)
	g.awaitLog("priority state changed", "emergency")
	g.discovered("engine2", "127.0.1.2").publish(`priority="true"`, "").want(t, 200, `priority="false"`) // not authorised

	g.write("p.wasm", verdict("41 00"))
	p.expect("MESSAGE ", `priority="false"`)
	g.write("p.wasm", verdict("41 7f"))
	p.expect("MESSAGE ", `priority="true"`)
}

func TestFallbacksOfARunawayPlugin(t *testing.T) {
	t.Parallel()
	config := listeners + crew + "plugins:\n  - {name: p, path: p.wasm}\n  - {name: s, path: s.wasm, agencies: [ems]%s}"
	g := serve(t, fmt.Sprintf(config, ""), map[string][]byte{
		"p.wasm": testenv.Plugin(t, "iops_priority_v1", endlessLoop), "s.wasm": testenv.Plugin(t, "iops_subscribe_v1", endlessLoop),
	})
	p := g.discovered("engine1", "127.0.1.1")
	p.publish(`priority="true"`, "").want(t, 200, `priority="true"`)
	p.subscribe(refs("user", "engine2", "medic1")).want(t, 200, `engine2@iops.example" status="success"`, `medic1@iops.example" status="failure"`)

	g.hangUp(fmt.Sprintf(config, ", on_failure: allow"))
	g.awaitLog("config reloaded")
	p.subscribe(refs("user", "medic1")).want(t, 200, `status="success"`)
}

// sdsBytes is an SDS of one text payload to a group, written out as TS 24.282 15.1.7 has it.
func sdsBytes(t *testing.T, id byte, sender, text string) []byte {
	uri := func(name string) string { return fmt.Sprintf("%04x %x", len(name)+17, "sip:"+name+"@iops.example") }
	return testenv.Hex(t, fmt.Sprintf("15 07 006553f100 01 %s %s %s 7b %s 78 %04x 01 %x",
		strings.Repeat("11", 16), strings.Repeat(fmt.Sprintf("%02x", id), 16), uri(sender), uri("text"), len(text)+1, text))
}

func TestEverySDSPassesTheContentHook(t *testing.T) {
	t.Parallel()
	g := serve(t, listeners+crew+`plugins: [{name: sds, path: "builtin:sds-rules", config: {max_bytes: 150, redact: {words: [Falcon]}}}]`, nil)
	var phones []*phone
	for i, user := range []string{"engine1", "engine2"} {
		p := g.discovered(user, fmt.Sprint("127.0.1.", i+1), "fire")
		p.publish(`service="mcdata" id="sip:`+user+`.data@iops.example"`, refs("group", "text")).want(t, 200)
		phones = append(phones, p)
	}
	from, to := phones[0], phones[1]
	to.hears(from.transmit("239.10.0.3:8809", sdsBytes(t, 1, "engine1.data", "all clear")))

	for range 2 {
		from.transmit("239.10.0.3:8809", sdsBytes(t, 2, "engine1.data", "meet Falcon here"))
		if got := to.receive(); bytes.Contains(got, []byte("Falcon")) || !bytes.Contains(got, []byte("meet ")) {
			t.Errorf("delivered %q", got)
		}
	}

	long := sdsBytes(t, 3, "engine1.data", strings.Repeat("x", 200))
	from.transmit("239.10.0.3:8809", long)
	if notice := from.receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) || !bytes.Contains(notice, bytes.Repeat([]byte{3}, 16)) {
		t.Errorf("the sender got %x", notice)
	}
	from.transmit("239.10.0.3:8810", long)
	from.transmit("239.10.0.1:8809", long)
	from.transmit("239.10.0.1:5000", long)
	from.transmit("127.0.1.2:5000", long)
	from.transmit("239.10.0.3:8809", append(sdsBytes(t, 4, "engine1.data", "a"), "Falcon"...))
	from.transmit("239.10.0.1:8809", []byte("\x16Falcon"))
	from.transmit("239.10.0.3:8809", sdsBytes(t, 5, "medic1.data", "forged"))
	to.hears(from.transmit("239.10.0.3:8809", sdsBytes(t, 6, "engine1.data", "and nothing in between")))

	want := map[string]int{"content-denied": 1, "wrong-service": 2, "sds-on-media-port": 2, "malformed-control": 2, "false-sender": 1}
	if got := g.drops(); !maps.Equal(got, want) {
		t.Errorf("dropped %v, want %v", got, want)
	}
}
