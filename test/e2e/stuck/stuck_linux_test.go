package stuck

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

func TestWatchersThatLosePowerDelayNobody(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		const watchers = 100
		far, err := testnet.Link()
		e2e.Must(t, err)
		config := `
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.77.0.0/16, 10.78.0.0/16]}` + e2e.Crew
		for i := range watchers {
			config += fmt.Sprintf("  - {<<: *fire, id: w%d, mcptt_id: \"sip:w%[1]d@iops.example\", mcdata_id: \"sip:w%[1]d@iops.example\"}\n", i)
		}
		g := e2e.Serve(t, config, nil)

		e2e.Must(t, far.Run("ip route add local 10.77.0.128/25 dev r0"))
		var live, watched *e2e.Phone
		far.Do(func() {
			live, watched = g.Discovered("engine1", "10.78.0.1"), g.Discovered("engine2", "10.78.0.2")
			for i := range watchers {
				p := g.Discovered(fmt.Sprint("w", i), fmt.Sprint("10.77.0.", 128+i))
				for range 4 {
					p.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
					p.Expect("10.78.0.2")
				}
			}
		})
		live.Subscribe(e2e.Refs("user", "engine2")).Want(t, 200)
		live.Expect("10.78.0.2")

		// ARP now keeps trying for longer than a phone waits. So an answer that waited for it would fail the test.
		e2e.Must(t, far.Run("ip route del local 10.77.0.128/25 dev r0"))
		testenv.IP(t, "ntable change name arp_cache dev t0 retrans 60000")
		testenv.IP(t, "neighbour flush to 10.77.0.128/25")
		watched.Publish("", "", "Expires: 0").Want(t, 200)
		live.Expect("not-discovered")
		var slowest time.Duration
		for range 30 { // past the first retransmissions
			start := time.Now()
			live.Publish("", "").Want(t, 200)
			slowest = max(slowest, time.Since(start))
			time.Sleep(20 * time.Millisecond)
		}
		t.Log("the slowest answer took", slowest)
		g.API().Want("GET healthz", "", 200)
		g.API().Want("GET metrics", "", 200, `iopsgw_writes_dropped_total{output="sip"} 0`)
	})
}

func TestALogThatIsNotReadStopsNothing(t *testing.T) {
	t.Parallel()
	const token = "0123456789abcdef"
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(e2e.Site))
	reader, pipe, err := os.Pipe()
	e2e.Must(t, err)
	defer reader.Close()
	command := exec.CommandContext(t.Context(), testenv.Binary(t), "serve", "-c", filepath.Join(g.Dir, "site.yaml"))
	command.Env, command.Stderr = append(os.Environ(), "IOPSGW_ADMIN_TOKEN="+token), pipe
	e2e.Must(t, command.Start())
	pipe.Close()
	log := bufio.NewReader(reader)
	await := func(text string) (line string) {
		e2e.Must(t, reader.SetDeadline(time.Now().Add(e2e.Patience)))
		for !strings.Contains(line, text) {
			line, err = log.ReadString('\n')
			e2e.Must(t, err)
		}
		return line
	}
	e2e.Must(t, json.Unmarshal([]byte(await("gateway started")), g))
	api := e2e.API{Gateway: g, Token: token}
	talk := func() {
		a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		b.Hears(a.Voice(1))
		api.Want("GET healthz", "", 200)
	}

	// Each refused reload logs the name of the file that it cannot open.
	g.Write("site.yaml", []byte(e2e.Site+"users_file: "+strings.Repeat("x", 200_000)))
	for range 20 {
		api.Want("POST /reload", "", 422)
	}
	talk()
	api.Await("GET /status", "the log is not being read")
	if metrics := api.Want("GET metrics", "", 200); strings.Contains(metrics, `output="log"} 0`) {
		t.Error("no dropped line was counted")
	}
	await("log lines were dropped")

	reader.Close()
	api.Want("POST /reload", "", 422)
	talk()
	e2e.Must(t, command.Process.Signal(syscall.SIGTERM))
	e2e.Must(t, command.Wait())
}

// hang puts a full pipe in a file's place, so that a write to it waits. It returns what ends that.
func hang(t *testing.T, path string) (release func()) {
	e2e.Must(t, unix.Mkfifo(path+".pipe", 0o600))
	pipe, err := os.OpenFile(path+".pipe", os.O_RDWR, 0)
	e2e.Must(t, err)
	e2e.Must(t, pipe.SetWriteDeadline(time.Now().Add(100*time.Millisecond)))
	full, _ := pipe.Write(make([]byte, 4<<20)) // until the deadline
	e2e.Must(t, os.Rename(path+".pipe", path))
	t.Cleanup(func() { pipe.Close() })
	return func() {
		e2e.Must(t, os.Remove(path))
		_, err := io.CopyN(io.Discard, pipe, int64(full))
		e2e.Must(t, err)
	}
}

func TestALostHandsetIsBarredWhileTheRecordsHang(t *testing.T) {
	t.Parallel()
	g := e2e.Serve(t, e2e.Site+e2e.StateDir, nil)
	api := g.API()
	for _, name := range []string{"audit.jsonl", "journal.jsonl"} {
		defer hang(t, filepath.Join(g.Dir, "state", name))()
	}
	a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
	api.Want("PUT /users/engine3/bar", "", 204)
	g.Phone("engine3", "127.0.1.3", "udp").Do("REGISTER", "").Want(t, 403, "barred")
	b.Hears(a.Voice(1))
	api.Await("GET /status", "the audit log cannot be written: it has taken more than 2s", "the journal cannot be written")
	api.Want("GET /journal?audit=true", "", 200, `"action":"bar"`)
	metrics := api.Want("GET metrics", "", 200)
	if e2e.CheckMetrics(t, metrics); strings.Contains(metrics, `iopsgw_disk_timeouts_total{file="audit"} 0`) {
		t.Error("the wait that was given up is not counted")
	}
}
