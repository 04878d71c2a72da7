package reconcile

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"example.com/iopsgw/sdk/mc"
)

const latency = 10 * time.Millisecond

// fakeCore is a link and the core behind it. After a restart it gives out the same names again.
type fakeCore struct {
	mu      sync.Mutex
	held    map[string]demand
	names   int
	away    bool
	refuses bool
	hangs   bool
	cut     chan struct{}
	applied []demand
	opens   int
}

type demand struct {
	user  int
	class mc.Class
}

func (c *fakeCore) do(f func()) {
	c.mu.Lock()
	defer c.mu.Unlock()
	f()
}

func (c *fakeCore) Open(context.Context) (err error) {
	c.do(func() {
		if c.opens++; c.away {
			err = errors.New("connection refused")
		} else {
			c.cut = make(chan struct{})
		}
	})
	return err
}

func (c *fakeCore) Watch(ctx context.Context) error {
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-c.cut:
		return errors.New("connection reset")
	}
}

func (c *fakeCore) Close() {}

func (c *fakeCore) isCut() bool {
	select {
	case <-c.cut:
		return true
	default:
		return c.cut == nil
	}
}

func (c *fakeCore) setAway(away bool) {
	c.do(func() {
		if c.away = away; away && !c.isCut() {
			close(c.cut)
		}
	})
}

func (c *fakeCore) restart() {
	c.setAway(true)
	c.do(func() { c.held, c.names, c.away = map[string]demand{}, 0, false })
}

func (c *fakeCore) request(ctx context.Context, f func() error) error {
	c.mu.Lock()
	wait := latency
	if c.hangs {
		wait = time.Hour
	}
	c.mu.Unlock()
	select {
	case <-time.After(wait):
	case <-ctx.Done():
		return ctx.Err()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.isCut() {
		return ErrUnreachable
	}
	return f()
}

func (c *fakeCore) wanted() (all []demand) {
	c.do(func() { all = slices.SortedFunc(maps.Values(c.held), func(a, b demand) int { return a.user - b.user }) })
	return all
}

type fakeResource struct {
	core  *fakeCore
	names Names
	name  string
}

func (r *fakeResource) Apply(ctx context.Context, want demand) (held *Held[string], err error) {
	err = r.core.request(ctx, func() error {
		r.core.applied = append(r.core.applied, want)
		if _, ok := r.core.held[r.name]; !ok && r.name != "" {
			r.name = ""
			return ErrGone
		}
		if r.core.refuses {
			return errors.New("refused")
		}
		if r.name == "" {
			r.core.names++
			r.name = fmt.Sprint(r.core.names)
			r.names.Claim(r.name)
		}
		r.core.held[r.name] = want
		return nil
	})
	if r.name != "" {
		held = &Held[string]{Grant: r.name}
	}
	return held, err
}

func (r *fakeResource) Check(ctx context.Context) error {
	return r.core.request(ctx, func() error {
		if _, ok := r.core.held[r.name]; !ok {
			return ErrGone
		}
		return nil
	})
}

func (r *fakeResource) Release(ctx context.Context) error {
	return r.core.request(ctx, func() error { delete(r.core.held, r.name); return nil })
}

func (r *fakeResource) Forget() { r.name = "" }

type fixture struct {
	*Table[int, demand, string]
	core *fakeCore
	log  bytes.Buffer // written with the table locked
}

func start(opts Options[int, string], core *fakeCore) *fixture {
	f := &fixture{core: core}
	core.held = map[string]demand{}
	opts.Interface, opts.Log = "fake", slog.New(slog.NewTextHandler(&f.log, nil))
	opts.Describe = func(user int, _ string) slog.Attr { return slog.Int("user", user) }
	f.Table = New[int, demand](opts)
	f.Start(core, func(names Names) Resource[demand, string] { return &fakeResource{core: core, names: names} })
	return f
}

func (f *fixture) set(user int, class mc.Class) error { return f.Set(user, demand{user, class}, class) }

func (f *fixture) fill(t *testing.T, users int) {
	t.Helper()
	for user := range users {
		if err := f.set(user, mc.Routine); err != nil {
			t.Fatal(err)
		}
	}
}

func (f *fixture) close(t *testing.T) {
	t.Helper()
	if err := f.Close(t.Context()); err != nil || len(f.core.wanted()) != 0 {
		t.Errorf("Close = %v, and the core holds %d", err, len(f.core.wanted()))
	}
}

func pass(d time.Duration) {
	time.Sleep(d)
	synctest.Wait()
}

func TestEmergencyOvertakesTenThousand(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 10_000, Workers: 32}, &fakeCore{})
		f.fill(t, 10_000)
		if err := f.set(10_000, mc.Routine); !errors.Is(err, ErrFull) {
			t.Errorf("past the limit: %v", err)
		}
		pass(latency / 2)
		_, _ = f.set(9_998, mc.High), f.set(9_999, mc.Emergency)
		pass(2 * latency)
		for _, user := range []int{9_998, 9_999} {
			if held, _ := f.State(user); !held || f.Status().Held != 64 {
				t.Errorf("after two rounds user %d is held: %v; %+v", user, held, f.Status())
			}
		}
		pass(4 * time.Second)
		if s := f.Status(); s.Held != 10_000 || len(f.core.applied) != 10_000 {
			t.Errorf("%+v after %d requests", s, len(f.core.applied))
		}
		f.close(t)
	})
}

func TestHigherClassesFirstAndChangesMerge(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 9, Workers: 1}, &fakeCore{away: true})
		for _, w := range []demand{{1, mc.Routine}, {2, mc.High}, {3, mc.Routine}, {4, mc.Emergency}, {3, mc.Emergency}, {4, mc.Routine}, {5, mc.High}} {
			_ = f.set(w.user, w.class)
		}
		f.Remove(5)
		f.core.setAway(false)
		pass(time.Minute)
		var classes []mc.Class
		for _, w := range f.core.applied {
			classes = append(classes, w.class)
		}
		if want := []mc.Class{mc.Emergency, mc.High, mc.Routine, mc.Routine}; !slices.Equal(classes, want) {
			t.Errorf("applied %v", f.core.applied)
		}
		f.close(t)
	})
}

func TestAnHourOfTroubleBacksOffAndLogsLittle(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 100, Workers: 4}, &fakeCore{away: true, refuses: true})
		began := time.Now()
		f.fill(t, 100)
		pass(time.Hour)
		if s := f.Status(); s.Up || s.Reason != "connection refused" || !s.Since.Equal(began) || f.core.opens > 1000 {
			t.Errorf("%+v after %d attempts", s, f.core.opens)
		}
		f.core.setAway(false)
		pass(time.Hour)
		if s := f.Status(); !s.Up || s.Problem != "refused" || s.Held != 0 || len(f.core.applied) > 100*330 {
			t.Errorf("%+v after %d requests", s, len(f.core.applied))
		}
		f.core.do(func() { f.core.refuses = false })
		pass(lastRetry + time.Second)
		if s := f.Status(); s.Held != 100 || s.Problem != "" {
			t.Errorf("%+v", s)
		}
		f.close(t)
		log := f.log.String()
		if strings.Count(log, "link down") != 1 || strings.Count(log, "\n") > 25 || !strings.Contains(log, "omitted=90") {
			t.Errorf("the log:\n%s", log)
		}
	})
}

func TestAuditFindsASilentRestart(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 100, Workers: 4, Audit: time.Minute}, &fakeCore{})
		f.fill(t, 100)
		pass(time.Second)
		f.core.do(func() { clear(f.core.held) })
		pass(time.Minute + time.Second)
		if got := len(f.core.wanted()); got != 100 {
			t.Errorf("%d are back", got)
		}
		f.close(t)
	})
}

func TestImpairmentOutlastsAChange(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 1, Workers: 1}, &fakeCore{})
		f.fill(t, 1)
		pass(time.Second)
		f.Impaired("1", "bearer lost")
		_ = f.set(0, mc.High)
		pass(time.Second)
		if s := f.Status(); s.Held != 1 || s.Problem != "bearer lost" {
			t.Errorf("%+v", s)
		}
		if f.Impaired("1", ""); f.Status().Problem != "" {
			t.Errorf("after the recovery: %+v", f.Status())
		}
		f.close(t)
	})
}

func TestCloseIsBounded(t *testing.T) {
	for name, c := range map[string]struct {
		trouble func(*fakeCore)
		within  time.Duration
	}{
		"hanging": {func(c *fakeCore) { c.do(func() { c.hangs = true }) }, closeStall},
		"absent":  {func(c *fakeCore) { c.setAway(true) }, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			f := start(Options[int, string]{Limit: 9, Workers: 2}, &fakeCore{})
			f.fill(t, 3)
			pass(time.Second)
			c.trouble(f.core)
			pass(time.Second)
			began := time.Now()
			err := f.Close(t.Context())
			if err == nil || !strings.Contains(err.Error(), "3 may still be allocated") || time.Since(began) > c.within {
				t.Errorf("%s: Close = %v after %v", name, err, time.Since(began))
			}
			if err := f.set(1, mc.High); !errors.Is(err, ErrClosed) {
				t.Errorf("%s: Set after Close = %v", name, err)
			}
		})
	}
}

func TestCloseWaitsWhileItMakesHeadway(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const users = int(3 * closeStall / latency)
		f := start(Options[int, string]{Limit: users, Workers: 1}, &fakeCore{})
		f.fill(t, users)
		pass(time.Minute)
		f.close(t)
	})
}

func TestCloseTriesALinkThatIsBackingOff(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(Options[int, string]{Limit: 9, Workers: 2}, &fakeCore{})
		f.fill(t, 3)
		pass(time.Second)
		f.core.setAway(true)
		pass(time.Minute)
		f.core.setAway(false)
		f.close(t)
	})
}

// Whatever happens in whatever order, the core ends up holding exactly what is wanted.
func TestConverges(t *testing.T) {
	rapid.Check(t, func(rt *rapid.T) {
		type step struct{ action, user, class, wait int }
		steps := rapid.SliceOfN(rapid.Custom(func(rt *rapid.T) step {
			return step{
				rapid.IntRange(0, 11).Draw(rt, "action"), rapid.IntRange(0, 5).Draw(rt, "user"),
				rapid.IntRange(0, 2).Draw(rt, "class"), rapid.SampledFrom([]int{0, 3, 10, 300, 6000}).Draw(rt, "ms"),
			}
		}), 10, 80).Draw(rt, "steps")

		var got, want, left []demand
		var status Status
		synctest.Test(t, func(t *testing.T) {
			f := start(Options[int, string]{Limit: 6, Workers: 3}, &fakeCore{})
			wanted := map[int]demand{}
			for _, s := range steps {
				switch s.action {
				case 0, 1:
					f.Remove(s.user)
					delete(wanted, s.user)
				case 2:
					f.core.do(func() { f.core.refuses = s.class == 0 })
				case 3:
					f.core.setAway(s.class == 0)
				case 4:
					f.core.restart()
				case 5:
					f.Lost(fmt.Sprint(s.user), "aborted")
				default:
					wanted[s.user] = demand{s.user, mc.Class(s.class)}
					_ = f.set(s.user, mc.Class(s.class))
				}
				pass(time.Duration(s.wait) * time.Millisecond)
			}
			f.core.do(func() { f.core.refuses, f.core.away = false, false })
			pass(time.Minute)
			got, status = f.core.wanted(), f.Status()
			want = slices.SortedFunc(maps.Values(wanted), func(a, b demand) int { return a.user - b.user })
			_ = f.Close(t.Context())
			left = f.core.wanted()
		})
		if !slices.Equal(got, want) || status.Held != len(want) || status.Problem != "" || len(left) != 0 {
			rt.Fatalf("the core holds %v, want %v; %+v; left after Close: %v", got, want, status, left)
		}
	})
}

func TestLateAnswerIsCollectedNotRepeated(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var late Late[int]
		requests, waits := 0, 0
		for got := 0; got == 0; waits++ {
			late.Start(time.Second, func(context.Context) (int, error) {
				requests++
				time.Sleep(3500 * time.Millisecond)
				return 7, nil
			})
			ctx, cancel := WithTimeout(t.Context(), time.Second)
			var err error
			if got, err = late.Wait(ctx); got == 0 && err.Error() != "no answer in 1s" {
				t.Error(err)
			}
			cancel()
		}
		if requests != 1 || waits != 4 || late.Pending() {
			t.Errorf("%d requests, %d waits", requests, waits)
		}
	})
}
