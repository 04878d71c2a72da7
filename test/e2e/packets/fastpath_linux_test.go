package packets

import (
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"runtime"
	"strconv"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
	"example.com/iopsgw/test/testnet"
)

func TestTheFastPathSaysWhyItFallsBack(t *testing.T) {
	t.Parallel()
	testenv.InNamespace(t, func() {
		g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0", fast_path: true}`, nil)
		a, b := g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		g.AwaitLog("the fast path falls back to sockets", "127.0.1.2", "the address is this machine's")
		b.Hears(a.Transmit("239.10.0.1:5000", e2e.VoiceFrame))
		g.Stop()

		// The gateway is root here, and so gets whatever the bounding set of the thread that starts it allows.
		runtime.LockOSThread()
		e2e.Must(t, unix.Prctl(unix.PR_CAPBSET_DROP, unix.CAP_NET_RAW, 0, 0, 0))
		g.Start()
		a, b = g.Discovered("engine1", "127.0.1.1", "fire"), g.Discovered("engine2", "127.0.1.2", "fire")
		if b.Hears(a.Transmit("239.10.0.1:5000", e2e.VoiceFrame)); len(g.Logged("the fast path is off", "CAP_NET_RAW")) != 1 {
			t.Error("nothing says that the privilege is missing")
		}
		g.API().Want("GET /status", "", 200, `"path":"sockets"`, "CAP_NET_RAW")
		command := exec.CommandContext(t.Context(), testenv.Binary(t), "serve", "--config", filepath.Join(g.Dir, "site.yaml"))
		command.Env = append(os.Environ(), "IOPSGW_MEDIA_ROUTED_INTERFACE=lo")
		if out, err := command.CombinedOutput(); err == nil || !e2e.HoldsAll(string(out), []string{"media.routed.interface", "CAP_NET_RAW"}) {
			t.Errorf("routed mode: %v: %s", err, out)
		}
	})
}

func TestEachCapabilityLessIsOnePathDown(t *testing.T) {
	t.Parallel()
	testenv.InNamespaceWithBPF(t, func() {
		far, err := testnet.Link()
		e2e.Must(t, err)
		runtime.LockOSThread() // a gateway gets the bounding set of the thread that starts it
		for c := range uintptr(unix.CAP_LAST_CAP + 1) {
			if c != unix.CAP_BPF && c != unix.CAP_NET_ADMIN && c != unix.CAP_NET_RAW && c != unix.CAP_DAC_OVERRIDE { // the last is for the test's files
				_ = unix.Prctl(unix.PR_CAPBSET_DROP, c, 0, 0, 0) // an older kernel has fewer
			}
		}
		talk := func(count string, status ...string) *e2e.Gateway {
			g := e2e.Serve(t, e2e.Crew+`
sip: {listen: "10.77.0.1:0"}
media: {listen: "10.77.0.1:0", ue_networks: [10.78.0.0/16], fast_path: true}`, nil)
			g.API().Want("GET /status", "", 200, status...)
			var a, b *e2e.Phone
			far.Do(func() {
				a, b = g.Discovered("engine1", "10.78.0.1", "fire"), g.Discovered("engine2", "10.78.0.2", "fire")
			})
			await(t, "a copy is counted as "+count, func() bool {
				b.Hears(a.Transmit("239.10.0.1:5000", e2e.VoiceFrame))
				return regexp.MustCompile(`"` + count + `":[1-9]`).MatchString(g.API().Want("GET /status", "", 200))
			})
			return g
		}

		g := talk("cloned", `"path":"ebpf"`)
		programs := programsOf(t, g.Process)
		g.Kill()
		for _, id := range programs {
			await(t, "the program is gone", func() bool {
				p, err := ebpf.NewProgramFromID(id)
				p.Close()
				return errors.Is(err, os.ErrNotExist)
			})
		}

		e2e.Must(t, unix.Prctl(unix.PR_CAPBSET_DROP, unix.CAP_BPF, 0, 0, 0))
		talk("fast", `"path":"packet-socket"`, "it needs CAP_BPF")
	})
}

func await(t *testing.T, what string, done func() bool) {
	t.Helper()
	for deadline := time.Now().Add(e2e.Patience); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("waited in vain until ", what)
		}
	}
}

// programsOf returns the eBPF programs that a process holds, of which there must be some.
func programsOf(t *testing.T, p *os.Process) (ids []ebpf.ProgramID) {
	files, _ := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", p.Pid))
	for _, file := range files {
		info, _ := os.ReadFile(file)
		if match := regexp.MustCompile(`prog_id:\s*(\d+)`).FindSubmatch(info); match != nil {
			id, _ := strconv.Atoi(string(match[1]))
			ids = append(ids, ebpf.ProgramID(id))
		}
	}
	if len(ids) == 0 {
		t.Fatal("the gateway holds no program")
	}
	return ids
}
