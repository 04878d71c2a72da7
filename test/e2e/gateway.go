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

// Gateway is a running `iopsgw serve`.
type Gateway struct {
	T         *testing.T
	Dir       string   // holds site.yaml, and whatever the gateway writes
	IsPrimary bool     // it is `iopsgw primary` instead
	Binary    string   // to run in place of the one built from this checkout
	Env       []string // added to the environment at every start

	// Start sets these.
	SIP, Media, Admin netip.AddrPort
	Process           *os.Process
	Stop              func() // by SIGTERM, which must end it cleanly

	killed bool
	mu     sync.Mutex
	lines  []string
	next   int           // the first line that no wait has passed
	grew   chan struct{} // closed and replaced at each line
}

// NewGateway returns a gateway with an empty folder. It is not started.
func NewGateway(t *testing.T) *Gateway { return &Gateway{T: t, Dir: t.TempDir()} }

// Serve starts a gateway in a new folder, which also holds the given files.
func Serve(t *testing.T, config string, files map[string][]byte) *Gateway {
	t.Helper()
	g := NewGateway(t)
	g.install(config, files)
	g.Start()
	return g
}

func (g *Gateway) install(config string, files map[string][]byte) {
	g.T.Helper()
	for name, content := range files {
		g.Write(name, content)
	}
	g.Write("site.yaml", []byte(config))
}

// Write replaces a file in one step.
func (g *Gateway) Write(name string, content []byte) {
	g.T.Helper()
	path := filepath.Join(g.Dir, name)
	Must(g.T, os.WriteFile(path+".new", content, 0o600))
	Must(g.T, os.Rename(path+".new", path))
}

// Start runs the gateway on its folder's site.yaml, with more in its environment, and waits
// until it is ready. It is stopped when the test ends, and its log is shown if the test failed.
func (g *Gateway) Start(env ...string) {
	g.T.Helper()
	g.lines, g.next, g.grew, g.killed = nil, 0, make(chan struct{}), false
	verb, ready := "serve", "gateway started"
	if g.IsPrimary {
		verb, ready, env = "primary", "primary started", append(env, "IOPSGW_ADMIN_TOKEN="+PrimaryToken)
	}
	command := exec.Command(g.binary(), verb, "--config", filepath.Join(g.Dir, "site.yaml"))
	command.Env = slices.Concat(os.Environ(), g.Env, env)
	stderr, err := command.StderrPipe()
	Must(g.T, err)
	Must(g.T, command.Start())
	g.Process = command.Process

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
	g.Stop = sync.OnceFunc(func() {
		_ = command.Process.Signal(syscall.SIGTERM)
		killer := time.AfterFunc(Patience, func() { _ = command.Process.Kill() })
		defer killer.Stop()
		<-ended
		if err := command.Wait(); err != nil && !g.killed {
			g.T.Errorf("iopsgw %s did not end cleanly: %v", verb, err)
		}
		if lines := g.Logged(); g.T.Failed() {
			g.T.Logf("the end of the log of iopsgw %s:\n%s", verb, strings.Join(lines[max(0, len(lines)-80):], "\n"))
		}
	})
	g.T.Cleanup(g.Stop)

	var started struct{ SIP, Media, Admin netip.AddrPort }
	Must(g.T, json.Unmarshal([]byte(g.AwaitLog(ready)), &started))
	g.SIP, g.Media, g.Admin = started.SIP, started.Media, started.Admin
}

func (g *Gateway) binary() string {
	if g.Binary != "" {
		return g.Binary
	}
	return testenv.Binary(g.T)
}

// Kill ends the gateway with SIGKILL, as a loss of power would.
func (g *Gateway) Kill() {
	g.T.Helper()
	g.killed = true
	Must(g.T, g.Process.Kill())
	g.Stop()
}

// Restart stops the gateway and starts it again on the same ports.
func (g *Gateway) Restart() {
	g.T.Helper()
	g.RestartWith(func() {})
}

// RestartWith is Restart, with something done while the gateway is stopped.
func (g *Gateway) RestartWith(meanwhile func()) {
	g.T.Helper()
	g.Stop()
	defer reserve(g.SIP)()
	meanwhile()
	g.Start(fmt.Sprint("IOPSGW_SIP_LISTEN=", g.SIP), fmt.Sprint("IOPSGW_MEDIA_LISTEN=", g.Media))
}

// reserve keeps other tests' connections from taking a TCP port while its gateway is stopped.
// The socket does not listen, so the gateway can bind the port again beside it.
func reserve(addr netip.AddrPort) (release func()) {
	fd, err := syscall.Socket(syscall.AF_INET, syscall.SOCK_STREAM, 0)
	if err != nil {
		return func() {}
	}
	syscall.CloseOnExec(fd)
	// If either fails, the port is merely not reserved.
	_ = syscall.SetsockoptInt(fd, syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	_ = syscall.Bind(fd, &syscall.SockaddrInet4{Port: int(addr.Port())})
	return func() { syscall.Close(fd) }
}

// Crash is Restart after a SIGKILL.
func (g *Gateway) Crash() {
	g.T.Helper()
	g.killed = true
	_ = g.Process.Kill() // the test may have done so already
	g.Restart()
}

// HangUp rewrites the config and sends SIGHUP.
func (g *Gateway) HangUp(config string) {
	g.T.Helper()
	g.Write("site.yaml", []byte(config))
	Must(g.T, g.Process.Signal(syscall.SIGHUP))
}

// AwaitLog returns the next line of the log that holds all the parts.
func (g *Gateway) AwaitLog(parts ...string) string {
	g.T.Helper()
	for deadline := time.After(Patience); ; {
		g.mu.Lock()
		lines, grew := g.lines, g.grew
		g.mu.Unlock()
		for ; g.next < len(lines); g.next++ {
			if line := lines[g.next]; HoldsAll(line, parts) {
				g.next++
				return line
			}
		}
		select {
		case <-grew:
		case <-deadline:
			g.T.Fatalf("the log has no line with %q", parts)
		}
	}
}

// RewindLog makes AwaitLog search from the first line again.
func (g *Gateway) RewindLog() { g.next = 0 }

// Logged returns the lines so far that hold all the parts.
func (g *Gateway) Logged(parts ...string) []string {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(g.lines), func(line string) bool { return !HoldsAll(line, parts) })
}

// Drops stops the gateway, and returns what it counted by reason.
func (g *Gateway) Drops() map[string]int {
	g.T.Helper()
	g.Stop()
	totals := map[string]int{}
	for _, line := range g.Logged("packets dropped") {
		var record struct {
			Reason string
			Total  int
		}
		Must(g.T, json.Unmarshal([]byte(line), &record))
		totals[record.Reason] = record.Total
	}
	return totals
}
