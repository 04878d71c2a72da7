package gateway

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
	"testing"
	"time"

	"go.uber.org/goleak"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const twoUsers = `
realm: x
sip: {listen: "127.0.0.1:0"}
media: {listen: "127.0.0.1:0"}
groups: [{id: "sip:all@x", address: 239.10.0.1}]
users:
  - {id: engine1, password: p, agency: fire, mcptt_id: "sip:engine1@x", groups: ["sip:all@x"]}
  - {id: medic1, password: p, agency: ems, mcptt_id: "sip:medic1@x", groups: ["sip:all@x"]}
`

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func load(t *testing.T, dir, yaml string) *Config {
	t.Helper()
	must(t, os.WriteFile(filepath.Join(dir, "site.yaml"), []byte(yaml), 0o600))
	c, err := Load(filepath.Join(dir, "site.yaml"))
	must(t, err)
	return c
}

func TestAFailedStartNamesTheKeyAndLeavesNothingOpen(t *testing.T) {
	taken, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer taken.Close()
	_, err = Start(load(t, t.TempDir(), twoUsers+fmt.Sprintf("admin: {listen: %q}", taken.Addr())), io.Discard)
	if err == nil || !strings.HasPrefix(err.Error(), "admin.listen: ") {
		t.Errorf("got %v", err)
	}
}

func TestAThousandReloadsUnderTrafficLoseNothing(t *testing.T) {
	ctx, cancel := context.WithTimeout(t.Context(), 5*time.Minute)
	defer cancel()
	dir := t.TempDir()
	// Each module is new, and allows. So a decision that was lost would show as the fallback, which refuses.
	install := func(n int) (hash string) {
		module := fmt.Appendf(testenv.Plugin(t, "iops_subscribe_v1", "41 00"), "\x00\x06\x05%05d", n)
		must(t, os.WriteFile(filepath.Join(dir, "p.new"), module, 0o600))
		must(t, os.Rename(filepath.Join(dir, "p.new"), filepath.Join(dir, "p.wasm")))
		return fmt.Sprintf("%x", sha256.Sum256(module))
	}
	install(0)
	g, err := Start(load(t, dir, twoUsers+"admin: {listen: \"127.0.0.1:0\"}\nplugins: [{name: p, path: p.wasm, limits: {time: 1s}}]"), io.Discard)
	must(t, err)
	defer g.Close()

	all, handsets := client.Group("sip:all@x"), map[mc.UserID]*client.Client{}
	for i, user := range []mc.UserID{"engine1", "medic1"} {
		handsets[user], err = client.Start(client.Config{
			Server: g.SIPAddr().String(), Address: netip.AddrFrom4([4]byte{127, 0, 1, byte(1 + i)}), Realm: "x", ID: user, Password: "p",
			MCPTTID: mc.ServiceID("sip:" + user + "@x"), MCPTT: client.MCPTTConfig{TalkLimit: time.Hour}, Timers: client.Timers{EndOfVoice: time.Minute},
			Groups: []client.GroupConfig{{ID: all.Group, Address: netip.MustParseAddr("239.10.0.1")}},
		})
		must(t, err)
		defer handsets[user].Close()
		must(t, handsets[user].Ready(ctx))
	}
	talker, listener := handsets["engine1"], handsets["medic1"]
	must(t, talker.RequestFloor(ctx, all))

	// One packet is on its way at all times, and so is one decision.
	var traffic sync.WaitGroup
	done, packets, decisions := make(chan struct{}), 0, 0
	steadily := func(count *int, step func() error) {
		traffic.Go(func() {
			for tick := time.Tick(time.Millisecond); ; *count++ {
				if err := step(); err != nil {
					t.Error(err)
					return
				}
				select {
				case <-done:
					return
				case <-tick:
				}
			}
		})
	}
	steadily(&packets, func() error {
		sent, err := talker.SendVoice(all, []byte("voice"), client.FrameTime)
		if err != nil {
			return err
		}
		for e := range listener.Events(ctx) {
			if v, ok := e.(client.Voice); ok && v.Sequence == sent.Sequence {
				return nil
			}
		}
		return fmt.Errorf("packet %d was lost", packets)
	})
	steadily(&decisions, func() error {
		if answers, err := listener.Subscribe(ctx, mc.MCPTT, client.User("sip:medic1@x")); err != nil || !answers[0].Accepted {
			return fmt.Errorf("decision %d: %+v, %w", decisions, answers, err)
		}
		return nil
	})

	var early uint64
	for n := 1; n <= 1000 && !t.Failed(); n++ {
		hash := install(n)
		g.host.Poll()
		if answers, err := talker.Subscribe(ctx, mc.MCPTT, client.User("sip:medic1@x")); err != nil || !answers[0].Accepted || g.host.Status()[0].Hash != hash {
			t.Errorf("after reload %d: %+v, %v", n, answers, err)
		}
		if n == 200 {
			early = liveHeap()
		}
	}
	close(done)
	traffic.Wait()
	// What may grow is the SIP answers of the last 32 s. A module that stayed would add over 100 KiB each time.
	if late := liveHeap(); late > early+24<<20 || packets < 20 || decisions < 20 {
		t.Errorf("the heap went from %d to %d bytes, over %d packets and %d decisions", early, late, packets, decisions)
	}
}

func liveHeap() uint64 {
	var m runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&m)
	return m.HeapAlloc
}
