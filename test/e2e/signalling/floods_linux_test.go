package signalling

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// footprint returns the gateway's live memory in MiB, as far as the system can see it, and its open descriptors.
func footprint(g *e2e.Gateway) (mib, descriptors int) {
	g.T.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.Process.Pid))
	e2e.Must(g.T, err)
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	kib, err := strconv.Atoi(strings.Fields(rest)[0])
	e2e.Must(g.T, err)
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", g.Process.Pid))
	e2e.Must(g.T, err)
	return kib >> 10, len(open)
}

func TestFloodsCostBoundedMemoryAndKeepNobodyOut(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Site, nil)
		p := g.Discovered("engine1", "127.0.1.1")
		before, _ := footprint(g)

		challenged, answer := []byte(g.Phone("nobody", "127.0.9.1", "udp").Text("REGISTER", "")), make([]byte, 2000)
		for range 5000 { // each from a port of its own
			conn, err := net.Dial("udp", g.SIP.String())
			e2e.Must(t, err)
			_, _ = conn.Write(challenged)
			_, err = conn.Read(answer)
			e2e.Must(t, err)
			conn.Close()
		}
		for range 600 {
			conn, err := net.Dial("tcp", g.SIP.String())
			e2e.Must(t, err)
			defer conn.Close()
			_, _ = conn.Write([]byte("REGISTER sip:x SIP/2.0\r\nSubject: " + strings.Repeat("x", 30_000)))
		}
		for range 200 {
			p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
		}
		p.Do("PUBLISH", strings.Repeat("<a>", 20_000), "Event: iops-discovery").Want(t, 400)

		g.Phone("engine2", "127.0.1.2", "tcp").Register()
		limit := 60 // MiB
		if testenv.Race() {
			limit *= 4
		}
		if after, descriptors := footprint(g); after-before > limit || descriptors > 300 {
			t.Errorf("memory went from %d to %d MiB, with %d descriptors open", before, after, descriptors)
		}
	})
}
