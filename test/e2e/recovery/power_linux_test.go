package recovery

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

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

const (
	stateful  = e2e.Site + "state_dir: state\n"
	twoAnHour = `plugins: [{name: sds, path: "builtin:sds-rules", config: {rate: {messages: 2, per: 1h}}}]` + "\n"
)

func cseqOf(t *testing.T, m e2e.Message) int {
	t.Helper()
	n, err := strconv.Atoi(strings.Fields(m.Header.Get("CSeq"))[0])
	e2e.Must(t, err)
	return n
}

// underWay gives a gateway state of every kind. Handset a is in priority state, under
// the entity tag, and has sent the two messages of its hour. Handset b watches it and engine3.
func underWay(g *e2e.Gateway) (a, b *e2e.Phone, tag string, subscribed e2e.Message) {
	t := g.T
	t.Helper()
	a, b = g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire").WatchDSCP()
	for _, p := range []*e2e.Phone{a, b} {
		p.Publish(`service="mcdata" id="sip:`+p.User+`.data@iops.example"`, e2e.Refs("group", "text")).Want(t, 200)
	}
	b.Hears(a.Transmit("239.10.0.3:8809", e2e.SDS(t, 1, "engine1.data", "one")), a.Transmit("239.10.0.3:8809", e2e.SDS(t, 2, "engine1.data", "two")))
	tag = a.Publish(`priority="true"`, e2e.Refs("group", "fire")).Want(t, 200).Header.Get("SIP-ETag")
	return a, b, tag, b.Subscribe(e2e.Refs("user", "engine1", "engine3")).Want(t, 200)
}

func TestAfterAKillNothingIsAskedOfTheHandsets(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, stateful+twoAnHour, nil)
	a, b, tag, subscribed := underWay(g)
	before := b.Expect("NOTIFY ")
	g.Discovered("engine3", "127.0.1.3").Publish("", `<availability shared="false"/>`).Want(t, 200)

	stored, _ := os.ReadFile(filepath.Join(g.Dir, "state/state.db"))
	tag = a.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 200).Header.Get("SIP-ETag")
	a.Register()
	b.Subscribe("", subscribed.Dialog()...).Want(t, 200)
	if now, _ := os.ReadFile(filepath.Join(g.Dir, "state/state.db")); !bytes.Equal(now, stored) {
		t.Error("plain refreshes were written")
	}

	second := exec.CommandContext(t.Context(), testenv.Binary(t), "serve", "--config", filepath.Join(g.Dir, "site.yaml"))
	if out, err := second.CombinedOutput(); err == nil || !strings.Contains(string(out), "another gateway is using it") {
		t.Errorf("a second gateway: %v, %s", err, out)
	}

	g.Crash()
	a.Transmit("239.10.0.1:5000", []byte("voice"))
	if mark := b.DSCP(); mark != 34 {
		t.Errorf("priority state was lost: DSCP %d", mark)
	}
	after := b.Request()
	for cseqOf(t, after) < 100 { // from before the kill
		after = b.Request()
	}
	if after.Header.Get("From") != before.Header.Get("From") || !e2e.HoldsAll(after.Body, []string{`address="127.0.1.1"`, `status="withheld"`}) {
		t.Errorf("after\n%s\ncame\n%s", before.Raw, after.Raw)
	}
	a.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 200, `priority="true"`)
	a.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 412)
	b.Subscribe("", subscribed.Dialog()...).Want(t, 200)

	a.Transmit("239.10.0.3:8809", e2e.SDS(t, 3, "engine1.data", "three"))
	if notice := a.Receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
		t.Errorf("the plugin's counter was lost: got %x", notice)
	}
}

func TestWhatChangedWhileTheGatewayWasDownIsApplied(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, stateful, nil)
	watcher := g.Discovered("engine1", "127.0.1.1")
	g.Discovered("engine2", "127.0.1.2")
	g.Discovered("medic1", "127.0.1.4")
	watcher.Subscribe(e2e.Refs("user", "engine2", "medic1")).Want(t, 200)
	watcher.Expect(`address="127.0.1.2"`, `address="127.0.1.4"`)

	changed := strings.Replace(stateful, "id: engine2,", "id: engine2, password: new,", 1)
	g.Write("site.yaml", []byte(changed+`plugins: [{name: p, path: "builtin:visibility"}]`))
	g.Restart()
	watcher.Expect(`engine2@iops.example" status="not-discovered"`, `medic1@iops.example" status="withheld"`)
}

func TestAFullDiskStopsNothing(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		disk := t.TempDir()
		e2e.Must(t, unix.Mount("tmpfs", disk, "tmpfs", 0, "size=1m"))
		t.Cleanup(func() { _ = unix.Unmount(disk, unix.MNT_DETACH) })
		if err := os.WriteFile(filepath.Join(disk, "filler"), make([]byte, 2<<20), 0o600); err == nil {
			t.Fatal("the disk is not full")
		}
		g := e2e.Serve(t, e2e.Site+twoAnHour+fmt.Sprintf("state_dir: %q", disk), nil)
		a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		b.Hears(a.Transmit("239.10.0.1:5000", []byte("from memory")))
		if len(g.Logged("running from memory", "no space left")) != 1 {
			t.Error("the log does not say so, once")
		}

		e2e.Must(t, os.Remove(filepath.Join(disk, "filler")))
		g.AwaitLog("state is being stored again")
		g.Crash()
		b.Hears(a.Transmit("239.10.0.1:5000", []byte("from the disk")))
	})
}

func TestADamagedStoreIsKeptAndStopsNothing(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, stateful, nil)
	g.Stop()
	g.Write("state/state.db", []byte("not a database"))
	g.Restart()
	g.Discovered("engine1", "127.0.1.1")
	kept, _ := os.ReadFile(filepath.Join(g.Dir, "state/state.db.damaged-1"))
	if string(kept) != "not a database" || len(g.Logged("damaged", "state.db.damaged-1")) != 1 {
		t.Errorf("kept %q", kept)
	}
}
