package boot

import (
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

func TestListenersWaitForTheirAddresses(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, `
sip: {listen: "10.45.0.1:5060"}
media: {listen: "10.45.0.1:5070", ue_networks: [10.45.0.0/16]}`+strings.Replace(e2e.Crew, "127.0.0.1:0", "[fd45::1]:8080", 1), nil)
		if waiting := g.Logged("waiting for an address"); len(waiting) != 3 {
			t.Errorf("the log says %q", waiting)
		}
		testenv.IP(t, "address add fd45::1/128 dev lo nodad")
		for ctx := e2e.Context(t); ; e2e.Must(t, ctx.Err()) { // the kernel adds its route a moment later
			if conn, err := net.Dial("tcp", "[fd45::1]:8080"); err == nil {
				conn.Close()
				break
			}
		}
		g.API().Await("GET /status", `"warnings":["media.listen is not served yet: this machine does not have the address 10.45.0.1","sip.listen is`)
		g.API().Want("GET healthz", "", 200)

		testenv.IP(t, "address add 10.45.0.1/16 dev lo")
		a, b := g.Discovered("engine1", "10.45.1.1", "fire"), g.Discovered("engine2", "10.45.1.2", "fire")
		b.Hears(a.Voice(1))
		g.Phone("engine3", "10.45.1.3", "tcp").Register()
		g.API().Await("GET /status", noWarnings)
	})
}

func TestUnicastDoesNotWaitForAnInterface(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, `
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0", routed: {interface: sgi0}}
broadcast: {mode: multicast, interface: sgi0, bearers: [{tmgi: "00000100F110", address: "239.20.0.1:5080"}]}`+e2e.Crew, nil)
		a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		b.Hears(a.Voice(1))
		g.API().Await("GET /status", "the multicast link to sgi0 is down", "media.routed.interface is not served yet: no network interface is named")

		testenv.IP(t, "link add sgi0 up type veth peer name pgw0")
		g.API().Await("GET /status", noWarnings, `"address":"239.20.0.1:5080","up":true`)
	})
}

func TestAHandsetCannotClaimAnAddressThatCameLate(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, `
sip: {listen: "0.0.0.0:0"}
media: {listen: "0.0.0.0:0", ue_networks: [127.0.0.0/8]}`+e2e.Crew, nil)
		p := g.Discovered("engine1", "127.0.1.1", "fire")
		g.API().Want("PUT /period", `{"seconds":77}`, 204)
		testenv.IP(t, "address add 127.0.1.1/32 dev lo")
		g.API().Await("GET /status", `"present":0`, `"period_seconds":77`)
		p.Publish("", "").Want(t, 403)
	})
}

func TestOnAFullDiskNoOlderCopyStays(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.NewGateway(t)
		state := filepath.Join(g.Dir, "state")
		e2e.Must(t, os.Mkdir(state, 0o700))
		e2e.Must(t, syscall.Mount("tmpfs", state, "tmpfs", 0, "size=512k"))
		t.Cleanup(func() { _ = syscall.Unmount(state, syscall.MNT_DETACH) })
		g.Write("site.yaml", []byte(site))
		g.Write("roster.csv", []byte(header+ladder1+ladder2))
		g.Start()

		g.Write("roster.csv", []byte(header+ladder1+strings.Repeat("\n", 1<<20))) // more than the disk holds
		g.API().Want("POST /reload", "", 204)
		g.API().Want("GET /status", "", 200, "not kept as the last good one", "no space left")
		register(g, "ladder2").Want(t, 401)
		g.Kill()
		g.Write("roster.csv", []byte(header+typo))
		e2e.Outcome(t, g.Dir, "", "serve -c site.yaml", 1, "sip:fier@iops.example")
	})
}
