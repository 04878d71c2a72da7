package recovery

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"example.com/iopsgw/test/e2e"
	"example.com/iopsgw/test/testenv"
)

// A test must not set the machine's clock, and Linux has no namespace for it. So the binary is built with
// this file in package time. It moves the wall clock by the seconds in a shared file, and leaves the monotonic one.
const movableClock = `package time

import (
	"sync/atomic"
	"syscall"
	"unsafe"
)

var moved = func() *atomic.Int64 {
	path, _ := syscall.Getenv("TEST_CLOCK")
	fd, _ := syscall.Open(path, syscall.O_RDONLY|syscall.O_CLOEXEC, 0)
	shared, _ := syscall.Mmap(fd, 0, 8, syscall.PROT_READ, syscall.MAP_SHARED)
	return (*atomic.Int64)(unsafe.Pointer(&shared[0]))
}()

func movedNow() (sec int64, nsec int32, mono int64) {
	sec, nsec, mono = runtimeNow()
	return sec + moved.Load(), nsec, mono
}
`

// clock is the wall clock of one gateway.
type clock struct{ moved *atomic.Int64 }

// newClock makes the gateway, once it is started, one whose clock the test can set.
func newClock(g *e2e.Gateway) clock {
	t, dir := g.T, g.T.TempDir()
	write := func(name string, content []byte) string {
		e2e.Must(t, os.WriteFile(filepath.Join(dir, name), content, 0o600))
		return filepath.Join(dir, name)
	}
	goEnv := func(name string) string { return strings.TrimSpace(e2e.Run(t, ".", "go", "env", name)) }
	source := filepath.Join(goEnv("GOROOT"), "src", "time")
	if strings.HasPrefix(source, goEnv("GOMODCACHE")+"/") { // where Go allows no overlay
		testenv.Missing(t, "a Go that is installed, not one in the module cache")
	}
	original, err := os.ReadFile(filepath.Join(source, "time.go"))
	e2e.Must(t, err)
	overlay, err := json.Marshal(struct{ Replace map[string]string }{map[string]string{
		filepath.Join(source, "time.go"):  write("time.go", bytes.ReplaceAll(original, []byte(":= runtimeNow()"), []byte(":= movedNow()"))),
		filepath.Join(source, "moved.go"): write("moved.go", []byte(movableClock)),
	}})
	e2e.Must(t, err)
	binary := testenv.Build(t, "clock/iopsgw", nil,
		"-gcflags=all=-N -l -dwarf=false", "-overlay", write("overlay.json", overlay), "example.com/iopsgw/cmd/iopsgw")

	file, err := os.OpenFile(write("clock", make([]byte, 8)), os.O_RDWR, 0)
	e2e.Must(t, err)
	defer file.Close()
	shared, err := unix.Mmap(int(file.Fd()), 0, 8, unix.PROT_WRITE, unix.MAP_SHARED)
	e2e.Must(t, err)
	t.Cleanup(func() { _ = unix.Munmap(shared) })
	g.Binary, g.Env = binary, []string{"TEST_CLOCK=" + file.Name()}
	return clock{(*atomic.Int64)(unsafe.Pointer(&shared[0]))}
}

// lose sets the clock as a boot without a battery does.
func (c clock) lose() { c.moved.Store(5 - time.Now().Unix()) }

// find sets it right. Going past that would not be true to life, since the kernel's stamps on packets do not move.
func (c clock) find() { c.moved.Store(0) }

func TestAClockThatJumpsByYearsChangesNothing(t *testing.T) {
	t.Parallel()
	g := e2e.NewGateway(t)
	g.Write("site.yaml", []byte(stateful+twoAnHour))
	clock := newClock(g)
	clock.lose()
	g.Start()
	a, b, tag, subscribed := underWay(g)
	cseq := cseqOf(t, b.Expect(`address="127.0.1.1"`))

	this := time.Now().UTC().Format("2006-01")
	for n, jump := range []struct {
		to  string
		set func()
	}{
		{this, clock.find},
		{"1970-01", clock.lose},
		{this, func() { clock.find(); g.Crash() }},
		{"1970-01", func() { clock.lose(); g.Crash() }},
		{this, clock.find},
	} {
		jump.set()
		// An arrival makes the gateway look at all of its deadlines.
		newcomer := g.Discovered("engine3", fmt.Sprint("127.0.2.", 1+n))
		for told := false; !told; {
			notify := b.Expect("Subscription-State: active")
			if cseqOf(t, notify) <= cseq || strings.Contains(notify.Body, `engine1@iops.example" status="not-discovered"`) {
				t.Fatalf("jump %d: after CSeq %d came\n%s", n, cseq, notify.Raw)
			}
			cseq, told = cseqOf(t, notify), strings.Contains(notify.Body, newcomer.Addr.Addr().String())
		}
		newcomer.Do("REGISTER", "", "Expires: 0").Want(t, 200)
		if left := g.AwaitLog("engine3", "unregistered"); !strings.Contains(left, `"time":"`+jump.to) {
			t.Fatalf("jump %d: the gateway's clock is not in %s: %s", n, jump.to, left)
		}

		a.Transmit("239.10.0.1:5000", []byte("voice"))
		if mark := b.DSCP(); mark != 34 {
			t.Errorf("jump %d: priority state was lost: DSCP %d", n, mark)
		}
		a.Hears(b.Transmit("127.0.1.1:5000", []byte("routine voice")))
		a.Transmit("239.10.0.3:8809", e2e.SDS(t, 3+byte(n), "engine1.data", "one too many"))
		if notice := a.Receive(); !bytes.HasPrefix(notice[28:], []byte{0x15, 0x08, 5}) {
			t.Errorf("jump %d: the plugin's hour ended: got %x", n, notice)
		}
		tag = a.Do("PUBLISH", "", "Event: iops-discovery", "SIP-If-Match: "+tag).Want(t, 200).Header.Get("SIP-ETag")
		b.Subscribe("", subscribed.Dialog()...).Want(t, 200)
	}

	// Nor does going back by years put a deadline off.
	g.Discovered("engine3", "127.0.1.3").Publish("", "", "Expires: 1").Want(t, 200)
	clock.lose()
	g.AwaitLog("engine3", "expired")
}
