package e2e

import (
	"bytes"
	"compress/gzip"
	"flag"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/internal/testenv"
)

var (
	kills        = flag.Int("kills", 8, "how often TestKillsLoseNothingAcknowledged kills the gateway")
	writeFixture = flag.String("write-fixture", "", "a file to which TestAStoreOfFormat1Opens writes the store that this release makes")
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

func TestAfterAKillNothingIsAskedOfTheHandsets(t *testing.T) {
	t.Parallel()
	g := serve(t, stateful+twoAnHour, nil)
	a, b := g.discovered("engine1", "127.0.1.1", "fire"), g.discovered("engine2", "127.0.1.2", "fire").watchDSCP()
	for _, p := range []*phone{a, b} {
		p.publish(`service="mcdata" id="sip:`+p.user+`.data@iops.example"`, refs("group", "text")).want(t, 200)
	}
	b.hears(a.transmit("239.10.0.3:8809", sdsBytes(t, 1, "engine1.data", "one")), a.transmit("239.10.0.3:8809", sdsBytes(t, 2, "engine1.data", "two")))
	tag := a.publish(`priority="true"`, refs("group", "fire")).want(t, 200).header.Get("SIP-ETag")
	subscribed := b.subscribe(refs("user", "engine1", "engine3")).want(t, 200)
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

// Each handset's nth change moves it to port 20000+n. So a packet shows which change the gateway came back with.
func TestKillsLoseNothingAcknowledged(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g, random := serve(t, stateful, nil), rand.New(rand.NewPCG(1, 2))
		talker, changes := g.discovered("engine1", "127.0.1.1"), 0
		for range *kills {
			p := g.phone("engine2", "127.0.1.2", "udp")
			p.register()
			move := func() string {
				changes++
				p.addr = netip.AddrPortFrom(p.addr.Addr(), uint16(20000+changes%10000))
				return p.text("PUBLISH", p.discoveryRequest("", ""), "Event: iops-discovery")
			}
			p.send(move()).want(t, 200)

			process := g.process
			time.AfterFunc(time.Duration(random.IntN(30_000))*time.Microsecond, func() {
				_ = process.Kill()
				_ = p.conn.Close()
			})
			acknowledged := p.addr
			for answer := make([]byte, 2000); ; acknowledged = p.addr {
				_, _ = io.WriteString(p.conn, move())
				if _, err := p.conn.Read(answer); err != nil {
					break
				} else if !bytes.HasPrefix(answer, []byte("SIP/2.0 200")) {
					t.Fatalf("got %s", answer)
				}
			}
			g.crash()

			heard := make(chan error, 2)
			for _, addr := range []netip.AddrPort{acknowledged, p.addr} { // the last may have been stored and not answered
				conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
				must(t, err)
				defer conn.Close()
				must(t, conn.SetReadDeadline(time.Now().Add(patience)))
				go func() { _, err := conn.Read(make([]byte, 100)); heard <- err }()
			}
			talker.transmit("127.0.1.2:5000", []byte("where are you"))
			if err := <-heard; err != nil || len(g.logged("damaged")) > 0 {
				t.Fatalf("change %d was acknowledged and lost: %v", changes-1, err)
			}
		}
		t.Logf("%d kills among %d changes", *kills, changes)
	})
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

// testdata/state-v1.db.gz is what the first release stored. It must open in every later one, so never write it again.
// Its times are of that day, and nothing in it may have expired for that.
func TestAStoreOfFormat1Opens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const config = crew + "state_dir: state\n" + twoAnHour
		at := func(g *gateway, user, address string) *phone {
			p := g.phone(user, address, "udp")
			p.conn.Close()
			p.media.Close()
			var err error
			p.addr = netip.AddrPortFrom(p.addr.Addr(), 6000)
			p.media, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.addr))
			must(t, err)
			p.conn, err = net.DialUDP("udp", &net.UDPAddr{IP: p.addr.Addr().AsSlice(), Port: 6001}, net.UDPAddrFromAddrPort(g.sip))
			must(t, err)
			p.stream.Reset(p.conn)
			return p
		}
		if *writeFixture != "" {
			g := serve(t, config, nil)
			a, b, c := at(g, "engine1", "127.0.1.1"), at(g, "engine2", "127.0.1.2"), at(g, "engine3", "127.0.1.3")
			for _, p := range []*phone{a, b, c} {
				p.register()
				p.publish(`service="mcdata" id="sip:`+p.user+`.data@iops.example"`, refs("group", "text")).want(t, 200)
				p.publish(`priority="true"`, `<group id="sip:fire@iops.example" address="239.10.0.1"/>`).want(t, 200)
			}
			b.hears(a.transmit("239.10.0.3:8809", sdsBytes(t, 1, "engine1.data", "one")), a.transmit("239.10.0.3:8809", sdsBytes(t, 2, "engine1.data", "two")))
			b.subscribe(refs("user", "engine1", "engine3")+refs("group", "fire")).want(t, 200)
			c.publish("", refs("group", "fire")+"<availability>"+refs("user", "engine1")+"</availability>").want(t, 200)
			g.discovered("medic1", "127.0.1.4")
			run(t, g.dir, testenv.Binary(t), "bar", "--config", "site.yaml", "medic1")
			g.stop()
			run(t, g.dir, "sh", "-c", `gzip -9n <state/state.db >"$0"`, *writeFixture)
			return
		}

		fixture, err := os.Open("testdata/state-v1.db.gz")
		must(t, err)
		defer fixture.Close()
		unzipped, err := gzip.NewReader(fixture)
		must(t, err)
		stored, err := io.ReadAll(unzipped)
		must(t, err)
		g := serve(t, config, nil)
		a, b := at(g, "engine1", "127.0.1.1"), at(g, "engine2", "127.0.1.2").watchDSCP()
		g.stop()
		g.write("state/state.db", stored)
		g.restart()

		b.expect("NOTIFY ", "Call-ID: engine2-", `address="127.0.1.1"`, `engine3@iops.example" status="withheld"`, `others="2"`)
		a.transmit("239.10.0.1:5000", []byte("voice"))
		if mark := b.dscp(); mark != 34 {
			t.Errorf("DSCP %d", mark)
		}
		a.transmit("239.10.0.3:8809", sdsBytes(t, 3, "engine1.data", "three"))
		if notice := a.receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
			t.Errorf("the plugin's counter was lost: got %x", notice)
		}
		a.publish("", "").want(t, 200, `priority="true"`)
		g.phone("medic1", "127.0.1.4", "udp").do("REGISTER", "").want(t, 403, "barred")
	})
}
