package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"example.com/iopsgw/test/testenv"
)

// patience bounds every wait. Nothing waits that long unless it fails.
const patience = 30 * time.Second

func TestMain(m *testing.M) { os.Exit(testenv.WithBinary(m)) }

// listeners has every listener pick a free port.
const listeners = `
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0"}
`

// crew is the directory of most tests. Every password is "secret".
const crew = `
realm: iops.example
admin: {listen: "127.0.0.1:0"}
log: {format: json}
groups:
  - {id: "sip:fire@iops.example", service: mcptt, address: 239.10.0.1}
  - {id: "sip:ems@iops.example", service: mcptt, address: 239.10.0.2}
  - {id: "sip:text@iops.example", service: mcdata, address: 239.10.0.3}
  - {id: "sip:fire6@iops.example", service: mcptt, address: "ff15::1"}
users:
  - &fire
    id: engine1
    password: secret
    agency: fire
    mcptt_id: sip:engine1@iops.example
    mcdata_id: sip:engine1.data@iops.example
    groups: [sip:fire@iops.example, sip:text@iops.example, sip:fire6@iops.example]
    may_request_priority: true
  - {<<: *fire, id: engine2, mcptt_id: "sip:engine2@iops.example", mcdata_id: "sip:engine2.data@iops.example", may_request_priority: false}
  - {<<: *fire, id: engine3, mcptt_id: "sip:engine3@iops.example", mcdata_id: "sip:engine3.data@iops.example"}
  - id: medic1
    password: secret
    agency: ems
    mcptt_id: sip:medic1@iops.example
    mcdata_id: sip:medic1.data@iops.example
    groups: [sip:ems@iops.example, sip:text@iops.example]
`

// gateway is a running `iopsgw serve`.
type gateway struct {
	t                 *testing.T
	isPrimary         bool // it is `iopsgw primary` instead
	dir               string
	sip, media, admin netip.AddrPort
	stop              func() // by SIGTERM, which must end it cleanly

	process *os.Process
	killed  bool
	mu      sync.Mutex
	lines   []string
	next    int           // the first line that no wait has passed
	grew    chan struct{} // closed and replaced at each line
}

// serve starts a gateway in a new folder, which also holds the given files.
func serve(t *testing.T, config string, files map[string][]byte) *gateway {
	t.Helper()
	g := &gateway{t: t, dir: t.TempDir()}
	g.install(config, files)
	g.start()
	return g
}

func (g *gateway) install(config string, files map[string][]byte) {
	g.t.Helper()
	for name, content := range files {
		g.write(name, content)
	}
	g.write("site.yaml", []byte(config))
}

// write replaces a file in one step.
func (g *gateway) write(name string, content []byte) {
	g.t.Helper()
	path := filepath.Join(g.dir, name)
	must(g.t, os.WriteFile(path+".new", content, 0o600))
	must(g.t, os.Rename(path+".new", path))
}

func (g *gateway) start(env ...string) {
	g.t.Helper()
	g.lines, g.next, g.grew, g.killed = nil, 0, make(chan struct{}), false
	verb, ready := "serve", "gateway started"
	if g.isPrimary {
		verb, ready, env = "primary", "primary started", append(env, "IOPSGW_ADMIN_TOKEN="+primaryToken)
	}
	command := exec.Command(testenv.Binary(g.t), verb, "--config", filepath.Join(g.dir, "site.yaml"))
	command.Env = append(os.Environ(), env...)
	stderr, err := command.StderrPipe()
	must(g.t, err)
	must(g.t, command.Start())
	g.process = command.Process

	ended := make(chan struct{})
	go func() {
		defer close(ended)
		for lines := bufio.NewScanner(stderr); lines.Scan(); {
			g.mu.Lock()
			g.lines = append(g.lines, lines.Text())
			close(g.grew)
			g.grew = make(chan struct{})
			g.mu.Unlock()
		}
	}()
	g.stop = sync.OnceFunc(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		killer := time.AfterFunc(patience, func() { _ = command.Process.Kill() })
		defer killer.Stop()
		<-ended
		if err := command.Wait(); err != nil && !g.killed {
			g.t.Errorf("iopsgw %s did not end cleanly: %v", verb, err)
		}
		if lines := g.logged(); g.t.Failed() {
			g.t.Logf("the end of the log of iopsgw %s:\n%s", verb, strings.Join(lines[max(0, len(lines)-80):], "\n"))
		}
	})
	g.t.Cleanup(g.stop)

	var started struct{ SIP, Media, Admin netip.AddrPort }
	must(g.t, json.Unmarshal([]byte(g.awaitLog(ready)), &started))
	g.sip, g.media, g.admin = started.SIP, started.Media, started.Admin
}

// restart stops the gateway and starts it again on the same ports.
func (g *gateway) restart() {
	g.t.Helper()
	g.stop()
	g.start(fmt.Sprint("IOPSGW_SIP_LISTEN=", g.sip), fmt.Sprint("IOPSGW_MEDIA_LISTEN=", g.media))
}

// crash is restart after a SIGKILL.
func (g *gateway) crash() {
	g.t.Helper()
	g.killed = true
	_ = g.process.Kill() // the test may have done so already
	g.restart()
}

// hangUp rewrites the config and sends SIGHUP.
func (g *gateway) hangUp(config string) {
	g.t.Helper()
	g.write("site.yaml", []byte(config))
	must(g.t, g.process.Signal(syscall.SIGHUP))
}

// awaitLog returns the next line of the log that holds all the parts.
func (g *gateway) awaitLog(parts ...string) string {
	g.t.Helper()
	for deadline := time.After(patience); ; {
		g.mu.Lock()
		lines, grew := g.lines, g.grew
		g.mu.Unlock()
		for ; g.next < len(lines); g.next++ {
			if line := lines[g.next]; holdsAll(line, parts) {
				g.next++
				return line
			}
		}
		select {
		case <-grew:
		case <-deadline:
			g.t.Fatalf("the log has no line with %q", parts)
		}
	}
}

// logged returns the lines so far that hold all the parts.
func (g *gateway) logged(parts ...string) []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.lines), func(line string) bool { return !holdsAll(line, parts) })
}

// drops stops the gateway, and returns what it counted by reason.
func (g *gateway) drops() map[string]int {
	g.t.Helper()
	g.stop()
	totals := map[string]int{}
	for _, line := range g.logged("packets dropped") {
		var record struct {
			Reason string
			Total  int
		}
		must(g.t, json.Unmarshal([]byte(line), &record))
		totals[record.Reason] = record.Total
	}
	return totals
}

func holdsAll(text string, parts []string) bool {
	return !slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(text, part) })
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// run runs a program to its end in dir, and returns its standard output.
func run(t *testing.T, dir, program string, args ...string) string {
	t.Helper()
	command := exec.CommandContext(t.Context(), program, args...)
	var stderr strings.Builder
	command.Dir, command.Stderr = dir, &stderr
	out, err := command.Output()
	if err != nil {
		t.Fatalf("%s: %v\n%s\n%s", command, err, out, &stderr)
	}
	return string(out)
}
