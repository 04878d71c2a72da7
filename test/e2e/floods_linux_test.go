package e2e

import (
	"fmt"
	"net"
	"os"
	"strconv"
	"strings"
	"testing"

	"example.com/iopsgw/test/testenv"
)

// footprint returns the gateway's live memory in MiB, as far as the system can see it, and its open descriptors.
func (g *gateway) footprint() (mib, descriptors int) {
	g.t.Helper()
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", g.process.Pid))
	must(g.t, err)
	_, rest, _ := strings.Cut(string(status), "RssAnon:")
	kib, err := strconv.Atoi(strings.Fields(rest)[0])
	must(g.t, err)
	open, err := os.ReadDir(fmt.Sprintf("/proc/%d/fd", g.process.Pid))
	must(g.t, err)
	return kib >> 10, len(open)
}

func TestFloodsCostBoundedMemoryAndKeepNobodyOut(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := serve(t, listeners+crew, nil)
		p := g.discovered("engine1", "127.0.1.1")
		before, _ := g.footprint()

		challenged, answer := []byte(g.phone("nobody", "127.0.9.1", "udp").text("REGISTER", "")), make([]byte, 2000)
		for range 5000 { // each from a port of its own
			conn, err := net.Dial("udp", g.sip.String())
			must(t, err)
			_, _ = conn.Write(challenged)
			_, err = conn.Read(answer)
			must(t, err)
			conn.Close()
		}
		for range 600 {
			conn, err := net.Dial("tcp", g.sip.String())
			must(t, err)
			defer conn.Close()
			_, _ = conn.Write([]byte("REGISTER sip:x SIP/2.0\r\nSubject: " + strings.Repeat("x", 30_000)))
		}
		for range 200 {
			p.subscribe(refs("user", "engine2")).want(t, 200)
		}
		p.do("PUBLISH", strings.Repeat("<a>", 20_000), "Event: iops-discovery").want(t, 400)

		g.phone("engine2", "127.0.1.2", "tcp").register()
		limit := 60 // MiB
		if testenv.Race() {
			limit *= 4
		}
		if after, descriptors := g.footprint(); after-before > limit || descriptors > 300 {
			t.Errorf("memory went from %d to %d MiB, with %d descriptors open", before, after, descriptors)
		}
	})
}
