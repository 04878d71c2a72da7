package release

import (
	"bytes"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// phoneOfOld returns a phone on the ports that the stored sites know it by.
func (g *gateway) phoneOfOld(user, address string) *phone {
	g.t.Helper()
	p := g.phone(user, address, "udp")
	p.conn.Close()
	p.media.Close()
	p.addr = netip.AddrPortFrom(p.addr.Addr(), 6000)
	var err error
	p.media, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.addr))
	must(g.t, err)
	p.conn, err = net.DialUDP("udp", &net.UDPAddr{IP: p.addr.Addr().AsSlice(), Port: 6001}, net.UDPAddrFromAddrPort(g.sip))
	must(g.t, err)
	p.stream.Reset(p.conn)
	return p
}

// unpack returns a folder with the files of a stored site.
func unpack(t *testing.T, name string) string {
	dir := t.TempDir()
	run(t, "testdata", testenv.Program(t, "tar"), "-xzf", name, "-C", dir, "--no-same-owner")
	return dir
}

// testdata/gateway-v1.tar.gz is all that the first release's gateway and tools wrote at one site: its state directory
// after a SIGKILL in mid-isolation, a signed plugin, and a handset's file. Every later release must open it,
// so never make it again; add another. Its times are long past, and nothing in it may have expired for that.
func TestAGatewayOfFormat1Opens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := &gateway{t: t, dir: unpack(t, "gateway-v1.tar.gz"), sip: netip.MustParseAddrPort("127.0.0.1:5060"), media: netip.MustParseAddrPort("127.0.0.1:5070")}
		iopsgw := func(want string, args ...string) {
			t.Helper()
			if out := run(t, g.dir, testenv.Binary(t), args...); !strings.Contains(out, want) {
				t.Errorf("%s: want %q in:\n%s", args, want, out)
			}
		}
		iopsgw("2 decisions", "plugin", "replay", "--config", "site.yaml", "sds")
		a, b, air := g.phoneOfOld("engine1", "127.0.1.1"), g.phoneOfOld("engine2", "127.0.1.2").watchDSCP(), newAntenna(t)
		g.start()

		notify := b.expect()
		for !strings.HasPrefix(notify.line, "NOTIFY") { // the bearer is announced again
			notify = b.expect()
		}
		if !holdsAll(notify.raw, []string{"Call-ID: engine2-", `address="127.0.1.1"`, `engine3@iops.example" status="withheld"`, `others="2"`}) {
			t.Errorf("got %s", notify.raw)
		}
		a.transmit("127.0.1.2:5000", []byte("voice"))
		if mark := b.dscp(); mark != 34 {
			t.Errorf("priority state was lost: DSCP %d", mark)
		}
		a.transmit("239.10.0.3:8809", sdsBytes(t, 3, "engine1.data", "three"))
		if notice := a.receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
			t.Errorf("the plugin's counter was lost: got %x", notice)
		}
		a.voice(1)
		air.hears(testenv.Hex(t, fireMap)) // so its listeners are known
		g.phone("medic1", "127.0.1.4", "udp").do("REGISTER", "").want(t, 403, "barred")

		iopsgw("medic1", "export", "--audit")
		iopsgw(`"medic1"`, "export")
		iopsgw("engine1", "users", "--token-file", "watcher.token", "--state", "present")
		iopsgw("sds", "plugin", "rollback", "--config", "site.yaml", "sds")

		room := newControlRoom(t)
		room.status.Store(http.StatusOK)
		listener, err := net.Listen("tcp", "127.0.0.1:8099")
		must(t, err)
		go func() { _ = room.Config.Serve(listener) }()
		room.expect(t, "sip:engine3@iops.example", "sip:fire@iops.example")            // in the outbox
		room.expect(t, "sip:engine3@iops.example", "sip:medic1@iops.example", "00101") // of the isolation under way

		run(t, g.dir, "sh", "-c", fmt.Sprintf("%s client --config handset.yaml </dev/null", testenv.Binary(t)))
	})
}

// testdata/primary-v1.tar.gz is the same for the primary.
func TestAPrimaryOfFormat1Opens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		p := primary{&gateway{t: t, dir: unpack(t, "primary-v1.tar.gz"), isPrimary: true}}
		p.start()
		p.shows("/api/v1/systems", primaryToken, 200, `"plmn":"00101"`, `"unreachable":["engine2"]`, `"notified":1`)
		p.shows("/api/v1/site-reports", primaryToken, 200, "sip:engine3@iops.example")
	})
}
