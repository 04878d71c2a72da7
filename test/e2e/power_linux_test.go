package e2e

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/testenv"
)

const (
	stateful  = listeners + crew + "state_dir: state\n"
	twoAnHour = `plugins: [{name: sds, path: "builtin:sds-rules", config: {rate: {messages: 2, per: 1h}}}]` + "\n"
)

func cseqOf(t *testing.T, m message) int {
	t.Helper()
	n, err := strconv.Atoi(strings.Fields(m.header.Get("CSeq"))[0])
	must(t, err)
	return n
}

// underWay gives a gateway state of every kind. Handset a is in priority state, under
// the entity tag, and has sent the two messages of its hour. Handset b watches it and engine3.
func (g *gateway) underWay() (a, b *phone, tag string, subscribed message) {
	t := g.t
	t.Helper()
	a, b = g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire").watchDSCP()
	for _, p := range []*phone{a, b} {
		p.publish(`service="mcdata" id="sip:`+p.user+`.data@iops.example"`, refs("group", "text")).want(t, 200)
	}
	b.hears(a.transmit("239.10.0.3:8809", sdsBytes(t, 1, "engine1.data", "one")), a.transmit("239.10.0.3:8809", sdsBytes(t, 2, "engine1.data", "two")))
	tag = a.publish(`priority="true"`, refs("group", "fire")).want(t, 200).header.Get("SIP-ETag")
	return a, b, tag, b.subscribe(refs("user", "engine1", "engine3")).want(t, 200)
}

func TestAfterAKillNothingIsAskedOfTheHandsets(t *testing.T) {
	t.Parallel()
	g := serve(t, stateful+twoAnHour, nil)
	a, b, tag, subscribed := g.underWay()
	before := b.expect("NOTIFY ")
	g.discovered("engine3", "127.0.1.3").publish("", `<availability shared="false"/>`).want(t, 200)

	stored, _ := os.ReadFile(filepath.Join(g.dir, "state/state.db"))
	tag = a.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).want(t, 200).header.Get("SIP-ETag")
	a.register()
	b.subscribe("", subscribed.dialog()...).want(t, 200)
	if now, _ := os.ReadFile(filepath.Join(g.dir, "state/state.db")); !bytes.Equal(now, stored) {
		t.Error("plain refreshes were written")
	}

	second := exec.CommandContext(t.Context(), testenv.Binary(t), "serve", "--config", filepath.Join(g.dir, "site.yaml"))
	if out, err := second.CombinedOutput(); err == nil || !strings.Contains(string(out), "another gateway is using it") {
		t.Errorf("a second gateway: %v, %s", err, out)
	}

	g.crash()
	a.transmit("239.10.0.1:5000", []byte("voice"))
	if mark := b.dscp(); mark != 34 {
		t.Errorf("priority state was lost: DSCP %d", mark)
	}
	after := b.request()
	for cseqOf(t, after) < 100 { // from before the kill
		after = b.request()
	}
	if after.header.Get("From") != before.header.Get("From") || !holdsAll(after.body, []string{`address="127.0.1.1"`, `status="withheld"`}) {
		t.Errorf("after\n%s\ncame\n%s", before.raw, after.raw)
	}
	a.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).want(t, 200, `priority="true"`)
	a.do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).want(t, 412)
	b.subscribe("", subscribed.dialog()...).want(t, 200)

	a.transmit("239.10.0.3:8809", sdsBytes(t, 3, "engine1.data", "three"))
	if notice := a.receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
		t.Errorf("the plugin's counter was lost: got %x", notice)
	}
}

func TestWhatChangedWhileTheGatewayWasDownIsApplied(t *testing.T) {
	t.Parallel()
	g := serve(t, stateful, nil)
	watcher := g.discovered("engine1", "127.0.1.1")
	g.discovered("engine2", "127.0.1.2")
	g.discovered("medic1", "127.0.1.4")
	watcher.subscribe(refs("user", "engine2", "medic1")).want(t, 200)
	watcher.expect(`address="127.0.1.2"`, `address="127.0.1.4"`)

	changed := strings.Replace(stateful, "id: engine2,", "id: engine2, password: new,", 1)
	g.write("site.yaml", []byte(changed+`plugins: [{name: p, path: "builtin:visibility"}]`))
	g.restart()
	watcher.expect(`engine2@iops.example" status="not-discovered"`, `medic1@iops.example" status="withheld"`)
}

func TestAFullDiskStopsNothing(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		disk := t.TempDir()
		must(t, unix.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"))
		t.Cleanup(func() { _ = unix.Unmount(disk, unix.MNT_DETACH) })
		if err := os.WriteFile(filepath.Join(disk, "filler"), make([]byte, 2<<20), 0o600); err == nil {
			t.Fatal("the disk is not full")
		}
		g := serve(t, listeners+crew+twoAnHour+fmt.Sprintf("state_dir: %q", disk), nil)
		a, b := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire")
		b.hears(a.transmit("239.10.0.1:5000", []byte("from memory")))
		if len(g.logged("running from memory", "no space left")) != 1 {
			t.Error("the log does not say so, once")
		}

		must(t, os.Remove(filepath.Join(disk, "filler")))
		g.awaitLog("state is being stored again")
		g.crash()
		b.hears(a.transmit("239.10.0.1:5000", []byte("from the disk")))
	})
}

func TestADamagedStoreIsKeptAndStopsNothing(t *testing.T) {
	t.Parallel()
	g := serve(t, stateful, nil)
	g.stop()
	g.write("state/state.db", []byte("not a database"))
	g.restart()
	g.discovered("engine1", "127.0.1.1")
	kept, _ := os.ReadFile(filepath.Join(g.dir, "state/state.db.damaged-1"))
	if string(kept) != "not a database" || len(g.logged("damaged", "state.db.damaged-1")) != 1 {
		t.Errorf("kept %q", kept)
	}
}
