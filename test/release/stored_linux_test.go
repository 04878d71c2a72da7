package release

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// phoneOfOld returns a phone on the ports that the stored sites know it by.
func phoneOfOld(g *e2e.Gateway, user, address string) *e2e.Phone {
	g.T.Helper()
	p := g.Phone(user, address, "udp")
	p.Conn.Close()
	p.Media.Close()
	p.Addr = netip.AddrPortFrom(p.Addr.Addr(), 6000)
	var err error
	p.Media, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.Addr))
	e2e.Must(g.T, err)
	p.Conn, err = net.DialUDP("udp", &net.UDPAddr{IP: p.Addr.Addr().AsSlice(), Port: 6001}, net.UDPAddrFromAddrPort(g.SIP))
	e2e.Must(g.T, err)
	p.Stream.Reset(p.Conn)
	return p
}

// unpack returns a folder with the files of a stored site.
func unpack(t *testing.T, name string) string {
	dir := t.TempDir()
	e2e.Run(t, "testdata", testenv.Program(t, "tar"), "-xzf", name, "-C", dir, "--no-same-owner")
	return dir
}

// openControlRoom ends the isolation of a stored site.
func openControlRoom(t *testing.T) *e2e.ControlRoom {
	room := e2e.NewControlRoom(t)
	room.Status.Store(http.StatusOK)
	listener, err := net.Listen("tcp", "127.0.0.1:8099")
	e2e.Must(t, err)
	t.Cleanup(func() { listener.Close() })
	go func() { _ = room.Config.Serve(listener) }()
	return room
}

// startWhole starts a stored site, and checks that no record was unreadable and that its logs have lost no event.
func startWhole(g *e2e.Gateway) {
	g.T.Helper()
	exports := map[string]string{}
	if !g.IsPrimary {
		exports["GET /export"] = read(g.T, filepath.Join(g.Dir, "state", "journal.jsonl"))
		exports["GET /export?audit=true"] = read(g.T, filepath.Join(g.Dir, "state", "audit.jsonl"))
	}
	g.Start()
	if lines := append(g.Logged(`"level":"ERROR"`), g.Logged("damaged")...); len(lines) > 0 {
		g.T.Errorf("at the start: %s", lines)
	}
	for request, stored := range exports {
		exported := slices.Collect(strings.Lines(g.API().Want(request, "", 200)))
		for i, line := range slices.Collect(strings.Lines(stored)) {
			if i >= len(exported) || !hasFields(g.T, exported[i], line) {
				g.T.Errorf("%s lacks some or all of %s", request, line)
			}
		}
	}
}

// hasFields reports whether a JSON object has all that an older one has. Its version may have risen.
func hasFields(t *testing.T, object, older string) bool {
	var got, want map[string]json.RawMessage
	e2e.Must(t, errors.Join(json.Unmarshal([]byte(object), &got), json.Unmarshal([]byte(older), &want)))
	for name, value := range want {
		if name != "version" && !bytes.Equal(got[name], value) {
			return false
		}
	}
	return true
}

// testdata/gateway-v1.tar.gz is all that the first release's gateway and tools wrote at one site: its state directory
// after a SIGKILL in mid-isolation, a signed plugin, and a handset's file. Every later release must open it,
// so never make it again; add another. Its times are long past, and nothing in it may have expired for that.
func TestAGatewayOfFormat1Opens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := &e2e.Gateway{T: t, Dir: unpack(t, "gateway-v1.tar.gz"), SIP: netip.MustParseAddrPort("127.0.0.1:5060"), Media: netip.MustParseAddrPort("127.0.0.1:5070")}
		iopsgw := func(want string, args ...string) {
			t.Helper()
			if out := e2e.Run(t, g.Dir, testenv.Binary(t), args...); !strings.Contains(out, want) {
				t.Errorf("%s: want %q in:\n%s", args, want, out)
			}
		}
		iopsgw("2 decisions", "plugin", "replay", "--config", "site.yaml", "sds")
		a, b, air := phoneOfOld(g, "engine1", "127.0.1.1"), phoneOfOld(g, "engine2", "127.0.1.2").WatchDSCP(), e2e.NewAntenna(t)
		startWhole(g)

		notify := b.Expect()
		for !strings.HasPrefix(notify.Line, "NOTIFY") { // the bearer is announced again
			notify = b.Expect()
		}
		if !e2e.HoldsAll(notify.Raw, []string{"Call-ID: engine2-", `address="127.0.1.1"`, `engine3@iops.example" status="withheld"`, `others="2"`}) {
			t.Errorf("got %s", notify.Raw)
		}
		a.Transmit("127.0.1.2:5000", []byte("voice"))
		if mark := b.DSCP(); mark != 34 {
			t.Errorf("priority state was lost: DSCP %d", mark)
		}
		a.Transmit("239.10.0.3:8809", e2e.SDS(t, 3, "engine1.data", "three"))
		if notice := a.Receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
			t.Errorf("the plugin's counter was lost: got %x", notice)
		}
		a.Voice(1)
		air.Hears(testenv.Hex(t, e2e.FireMap)) // so its listeners are known
		g.Phone("medic1", "127.0.1.4", "udp").Do("REGISTER", "").Want(t, 403, "barred")

		iopsgw("medic1", "export", "--audit")
		iopsgw(`"medic1"`, "export")
		iopsgw("engine1", "users", "--token-file", "watcher.token", "--state", "present")
		iopsgw("\n1 ", "plugin", "versions", "--config", "site.yaml", "sds") // the module that was kept as the previous one
		iopsgw("sds", "plugin", "rollback", "--config", "site.yaml", "sds")

		room := openControlRoom(t)
		room.Expect(t, "sip:engine3@iops.example", "sip:fire@iops.example")            // in the outbox
		room.Expect(t, "sip:engine3@iops.example", "sip:medic1@iops.example", "00101") // of the isolation under way

		e2e.Run(t, g.Dir, "sh", "-c", fmt.Sprintf("%s client --config handset.yaml </dev/null", testenv.Binary(t)))
	})
}

// testdata/primary-v1.tar.gz is the same for the primary.
func TestAPrimaryOfFormat1Opens(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		p := e2e.Primary{Gateway: &e2e.Gateway{T: t, Dir: unpack(t, "primary-v1.tar.gz"), IsPrimary: true}}
		startWhole(p.Gateway)
		p.Shows("/api/v1/systems", e2e.PrimaryToken, 200, `"plmn":"00101"`, `"unreachable":["engine2"]`, `"notified":1`)
		p.Shows("/api/v1/site-reports", e2e.PrimaryToken, 200, "sip:engine3@iops.example")
	})
}
