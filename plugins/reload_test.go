package plugins

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/fstest"
	"testing/synctest"
	"time"

	"example.com/iopsgw/plugins/internal/guest"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// run polls in the background, within a bubble of fake time. The result lets that much time pass.
func (s *site) run() func(time.Duration) {
	go s.Run(s.tb.Context())
	return func(d time.Duration) {
		time.Sleep(d)
		synctest.Wait()
	}
}

func TestEveryWayOfChangingAFileReloads(t *testing.T) {
	for name, change := range map[string]func(s *site, wasm []byte, wait func(time.Duration)){
		"overwrite": func(s *site, wasm []byte, _ func(time.Duration)) { s.write("p.wasm", wasm) },
		"same size and time": func(s *site, wasm []byte, _ func(time.Duration)) {
			before := must(os.Stat(s.path("p.wasm")))
			s.write("p.wasm", wasm)
			check(s.tb, os.Chtimes(s.path("p.wasm"), before.ModTime(), before.ModTime()))
		},
		"rename": func(s *site, wasm []byte, _ func(time.Duration)) {
			s.write("new", wasm)
			check(s.tb, os.Rename(s.path("new"), s.path("p.wasm")))
		},
		"symlink": func(s *site, wasm []byte, _ func(time.Duration)) {
			s.write(hashOf(wasm), wasm)
			check(s.tb, errors.Join(os.Symlink(hashOf(wasm), s.path("link")), os.Rename(s.path("link"), s.path("p.wasm"))))
		},
		"delete and recreate": func(s *site, wasm []byte, wait func(time.Duration)) {
			before := s.class(engine1)
			check(s.tb, os.Remove(s.path("p.wasm")))
			wait(5 * time.Second)
			equal(s.tb, s.class(engine1), before)
			contains(s.tb, s.Status()[0].RefusedReason, "no such file")
			s.write("p.wasm", wasm)
		},
		"slow pieces": func(s *site, wasm []byte, wait func(time.Duration)) {
			before := s.class(engine1)
			for n := 0; n < len(wasm); n += 301 {
				s.write("p.wasm", wasm[:n])
				wait(time.Second)
				equal(s.tb, s.class(engine1), before)
			}
			s.write("p.wasm", wasm)
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				s := newSite(t).with(only("p"), "priority=zero").start()
				wait := s.run()
				for i, rule := range []string{"priority=one", "priority=two"} {
					change(s, rules(t, rule), wait)
					wait(500 * time.Millisecond)
					equal(t, s.class(engine1), mc.Class(i+1))
					equal(t, s.changes.Load(), int64(i+1))
					equal(t, s.Status()[0].Health, Healthy)
				}
			})
		})
	}
}

func TestAFileThatIsStillGrowingIsLeftAlone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(only("p"), "priority=zero").start()
		wait, wasm := s.run(), rules(t, "priority=one")
		for n := 1; n < len(wasm); n += 100 {
			s.write("p.wasm", wasm[:n])
			wait(pollInterval)
		}
		equal(t, strings.Count(s.logged(), "refused"), 0)
	})
}

func TestABadModuleLeavesTheOldOneServing(t *testing.T) {
	good := rules(t, "priority=one")
	replaced := func(from, to string) []byte { return []byte(strings.Replace(string(good), from, to, 1)) }
	s := newSite(t).with(only("p"), "priority=one").start()
	for cause, wasm := range map[string][]byte{
		"does not start as":                       {},
		"is the file complete?":                   good[:len(good)/2],
		"larger than 16 MiB":                      make([]byte, 17<<20),
		"exports no hook":                         rules(t, "configure=zero"),
		"does not export iops_buffer_v1":          replaced("iops_buffer_v1", "iops_buffer_v2"),
		"does not export its memory":              replaced("\x06memory", "\x06memorx"),
		"iops_priority_v1 is (), not (i32) i32":   rules(t, "priority=spin_at_start"),
		`imports "reasox" from "iopsgw_v1"`:       replaced("reason", "reasox"),
		"the import log is (i32, i32), not":       replaced("\x06reason\x00\x00\x09iopsgw_v1\x03log", "\x03log\x00\x00\x09iopsgw_v1\x06reason"),
		"-buildmode=c-shared":                     rules(t, "priority=one", "_start=spin_at_start"),
		"refused its config: because":             rules(t, "priority=one", "configure=one"),
		"configuring: calls nest too deeply":      rules(t, "priority=one", "configure=recurse"),
		"starting: out of":                        rules(t, "priority=one", "_initialize=spin_at_start"),
		"content hook failed on a trial request:": rules(t, "priority=one", "content=trap"),
	} {
		s.write("p.wasm", wasm)
		s.Poll()
		s.Poll()
		status := s.Status()[0]
		contains(t, status.RefusedReason, cause)
		equal(t, []any{status.Health, status.Hash, s.class(engine1)}, []any{Stale, hashOf(good), mc.High})
		if len(wasm) <= MaxModuleSize {
			equal(t, status.RefusedHash, hashOf(wasm))
		}
	}
	equal(t, strings.Count(s.logged(), "plugin file refused"), 14)
	s.write("p.wasm", good)
	s.Poll()
	equal(t, []any{s.Status()[0].Health, s.changes.Load()}, []any{Healthy, int64(0)})
}

func TestStateSurvivesAReloadAndIgnoresTheTrial(t *testing.T) {
	s := newSite(t).with(only("p"), "priority=count").start()
	equal(t, s.class(engine1), mc.Routine)
	s.write("p.wasm", variant(rules(t, "priority=count"), 2))
	s.Poll()
	equal(t, s.class(engine1), mc.High)
	s.specs[0].Limits.MemoryMiB = 8
	check(t, s.Apply(s.specs))
	equal(t, s.class(engine1), mc.Emergency)
	s.specs[0].Name = "another"
	check(t, s.Apply(s.specs))
	equal(t, s.class(engine1), mc.Routine)
}

func TestOnChangeMayDecideAgain(t *testing.T) {
	s := newSite(t).with(only("p"), "subscribe=zero")
	var verdict Verdict
	s.opts.OnChange = func() { verdict = s.Subscribe(&SubscribeRequest{Subscriber: engine1, Review: true}).Verdict }
	s.start().write("p.wasm", rules(t, "subscribe=one"))
	s.Poll()
	equal(t, verdict, Deny)
}

func TestApplyIsAllOrNothing(t *testing.T) {
	s := newSite(t).with(only("a", "fire"), "priority=one").start()
	a := s.specs[0]
	b := s.with(only("b"), "priority=two").specs[1]
	contains(t, s.Apply([]Spec{b, a, {Name: "c", Path: "missing.wasm"}}), "plugin c: missing.wasm: open")
	equal(t, []any{s.class(engine1), s.class(medic1), s.changes.Load()}, []any{mc.High, mc.Routine, int64(0)})

	s.write("a.wasm", nil)
	check(t, s.Apply([]Spec{a}))
	equal(t, []any{s.Status()[0].Health, s.changes.Load()}, []any{Stale, int64(0)})

	check(t, s.Apply([]Spec{a, b}))
	equal(t, []mc.Class{s.class(engine1), s.class(medic1)}, []mc.Class{mc.High, mc.Emergency})
	a.Agencies = []mc.Agency{"ems"}
	check(t, s.Apply([]Spec{a, b}))
	equal(t, []mc.Class{s.class(engine1), s.class(medic1)}, []mc.Class{mc.Emergency, mc.High})
	check(t, s.Apply(nil))
	equal(t, []any{s.Has(PriorityHook), s.changes.Load()}, []any{false, int64(3)})

	check(t, s.Close())
	contains(t, s.Apply([]Spec{b}), "closed")
}

func TestCheck(t *testing.T) {
	s := newSite(t).withState().with(only("p"), "priority=one").with(only("trap"), "priority=trap")
	s.opts.Builtin = fstest.MapFS{"stock.wasm": {Data: rules(t, "priority=two")}}
	check(t, Check([]Spec{s.specs[0], {Name: "q", Path: "builtin:stock"}}, s.opts))
	for cause, spec := range map[string]Spec{
		"name must be":                {Name: "../up", Path: "p.wasm"},
		"the same name":               {Name: "P", Path: "p.wasm"},
		"path is missing":             {Name: "q"},
		"not a regular file":          {Name: "q", Path: "."},
		"there are stock":             {Name: "q", Path: "builtin:stok"},
		"use deny or allow":           {Name: "q", Path: "p.wasm", OnFailure: "open"},
		"name is empty":               {Name: "q", Path: "p.wasm", Agencies: []mc.Agency{""}},
		"limits.fuel is -1":           {Name: "q", Path: "p.wasm", Limits: Limits{Fuel: -1}},
		"over limit of 16 pages":      {Name: "q", Path: "p.wasm", Limits: Limits{MemoryMiB: 1}},
		"it is given a config":        {Name: "q", Path: "p.wasm", Config: []byte(`{"a":1}`)},
		"failed on a trial":           {Name: "q", Path: "trap.wasm"},
		"shadow trap.wasm: its prior": {Name: "q", Path: "p.wasm", Shadow: "trap.wasm"},
	} {
		contains(t, Check([]Spec{s.specs[0], spec}, s.opts), cause)
	}
	if _, err := os.Stat(s.opts.StateDir); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the state directory: %v", err)
	}
}

func TestTheLastGoodModuleServesAtStart(t *testing.T) {
	for _, broken := range [][]byte{[]byte("half"), rules(t, "priority=trap")} {
		s := newSite(t).withState().with(only("p"), "priority=one").start()
		check(t, s.Close())
		s.write("p.wasm", broken)
		s.start().Poll()
		status := s.Status()[0]
		equal(t, []any{s.class(engine1), status.Health, status.RefusedHash}, []any{mc.High, Stale, hashOf(broken)})
		contains(t, s.logged(), "plugin file refused")
	}
	s := newSite(t).withState().with(only("p"), "priority=one")
	s.write("p.wasm", []byte("half"))
	_, err := New(s.specs, s.opts)
	contains(t, err, "plugin p: p.wasm: not a valid module")
}

func TestNothingIsWrittenWithoutAStateDirectory(t *testing.T) {
	s := newSite(t).with(only("p"), "priority=one")
	t.Chdir(s.opts.Dir)
	s.start().class(engine1)
	check(t, s.Close())
	equal(t, len(must(os.ReadDir("."))), 1)
}

func TestPromoteAndRollBack(t *testing.T) {
	s := newSite(t).withState().with(Spec{Name: "p", Shadow: "next.wasm"}, "priority=one").start()
	spec, first, second := s.specs[0], rules(t, "priority=one"), rules(t, "priority=two")
	serves := func(wasm []byte) {
		t.Helper()
		s.Poll()
		equal(t, []string{s.Status()[0].Hash, hashOf(guest.Read(t, s.path("p.wasm")))}, []string{hashOf(wasm), hashOf(wasm)})
	}
	_, err := Rollback(spec, s.opts)
	contains(t, err, "has no earlier module")
	s.write("next.wasm", rules(t, "priority=trap"))
	_, err = Promote(spec, s.opts)
	contains(t, err, "its shadow cannot be loaded")
	serves(first)

	s.write("next.wasm", second)
	equal(t, must(Promote(spec, s.opts)), hashOf(second))
	serves(second)
	s.write("p.wasm", []byte("broken"))
	s.Poll()
	must(Rollback(spec, s.opts))
	serves(second)
	equal(t, must(Rollback(spec, s.opts)), hashOf(first))
	serves(first)
	equal(t, must(os.Stat(s.path("p.wasm"))).Mode().Perm()&0o700, 0o600)
}

// mapped returns the address space in use, where the system tells. Guests' memory and code are outside Go's heap.
func mapped() (total uint64) {
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		var from, to uint64
		var mode string
		if _, err := fmt.Sscanf(line, "%x-%x %s", &from, &to, &mode); err == nil && mode != "---p" {
			total += to - from
		}
	}
	return total
}

func TestReloadsLoseNothingAndLeakNothing(t *testing.T) { reloadUnderCalls(t, 200) }

func TestAThousandReloadsWithoutRace(t *testing.T) {
	testenv.WithoutRace(t)
	reloadUnderCalls(t, 1000)
}

func reloadUnderCalls(t *testing.T, reloads int) {
	s := newSite(t).with(Spec{Name: "p", Shadow: "p.wasm"}, "priority=one").start()
	var stop atomic.Bool
	var callers sync.WaitGroup
	for range 2 {
		callers.Go(func() {
			for !stop.Load() {
				if d := s.Priority(&PriorityRequest{User: engine1}); d.Class == mc.Routine || d.Fallback {
					t.Errorf("lost a decision: %+v", d)
					return
				}
				time.Sleep(20 * time.Microsecond) // leaves the reloads some of the processor
			}
		})
	}
	high := guest.Read(t, "testdata/smallest.wasm")
	ending := func(code string) []byte { return []byte(strings.Replace(string(high), "\x41\x01\x0b", code, 1)) }
	modules, trap := [][]byte{high, ending("\x41\x02\x0b")}, ending("\x00\x00\x0b")
	reload := func(from, to int) (heap, space uint64) {
		for i := from; i < to; i++ {
			if i%10 == 0 {
				s.write("p.wasm", variant(trap, i))
				s.Poll()
			}
			s.write("p.wasm", variant(modules[i%2], i))
			s.Poll()
			equal(t, s.class(engine1), mc.Class(1+i%2))
		}
		runtime.GC()
		runtime.GC()
		var stats runtime.MemStats
		runtime.ReadMemStats(&stats)
		return stats.HeapAlloc, mapped()
	}
	heapBefore, spaceBefore := reload(0, 100)
	heap, space := reload(100, reloads)
	stop.Store(true)
	callers.Wait()
	equal(t, s.changes.Load(), int64(reloads))
	// Some 4 MiB may be the decision log filling. One lost instance a reload would be 28 GiB of address space.
	if heap > heapBefore+6<<20 || space > spaceBefore+1<<30 {
		t.Errorf("the heap went from %d to %d bytes, and the address space from %d to %d", heapBefore, heap, spaceBefore, space)
	}
}
