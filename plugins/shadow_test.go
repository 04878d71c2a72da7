package plugins

import (
	"testing"
	"testing/synctest"

	"example.com/iopsgw/sdk/mc"
)

func TestAShadowOnlyReports(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(Spec{Name: "p", Shadow: "next.wasm"}, "priority=zero").start()
		contains(t, s.Status()[0].Shadow.RefusedReason, "no such file")

		candidate := rules(t, "priority=trap_on_x", "content=drop_first")
		s.write("next.wasm", candidate)
		s.Poll()
		equal(t, s.Priority(&PriorityRequest{User: faultyUser}).Decision, Decision{Verdict: Routine, Plugin: "p"})
		s.class(engine1)
		recipients := []User{medic1, patrol1}
		equal(t, s.Content(&ContentRequest{Sender: engine1, Recipients: recipients}), ContentDecision{})
		recipients[0] = faultyUser // the caller's to reuse
		synctest.Wait()

		status := s.Status()[0]
		equal(t, []any{status.Health, s.changes.Load()}, []any{Healthy, int64(0)})
		equal(t, []uint64{status.Shadow.Compared, status.Shadow.Differed, status.Shadow.Skipped}, []uint64{3, 2, 0})
		var differences []Record
		for _, r := range s.Recent(10) {
			if r.Live != nil {
				equal(t, r.Hash, hashOf(candidate))
				differences = append(differences, r)
			}
		}
		equal(t, []Verdict{differences[0].Live.Verdict, differences[0].Verdict}, []Verdict{Routine, Failed})
		equal(t, differences[1].Dropped, []int{0})
		equal(t, differences[1].Request.Content.Recipients, []User{medic1, patrol1})
	})
}

func TestAShadowHasItsOwnCopyOfTheState(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(Spec{Name: "p", Shadow: "next.wasm"}, "priority=count").start()
		equal(t, s.class(engine1), mc.Routine)
		s.write("next.wasm", variant(rules(t, "priority=count"), 2))
		s.Poll()
		equal(t, s.class(engine1), mc.High)
		synctest.Wait()
		shadow := s.Status()[0].Shadow
		equal(t, shadow.Hooks[0].Verdicts, map[Verdict]uint64{High: 1})
		equal(t, shadow.Differed, 0)
	})
}

func TestAStuckShadowHoldsNobodyUp(t *testing.T) {
	s := newSite(t).with(Spec{Name: "p", Shadow: "p.wasm"}, "priority=one").start()
	stuck := &s.current.Load().plugins[0].shadow.module.runners[PriorityHook].mu
	stuck.Lock()
	for range shadowQueue + 100 {
		equal(t, s.class(engine1), mc.High)
	}
	stuck.Unlock()
	if skipped := s.Status()[0].Shadow.Skipped; skipped != 99 && skipped != 100 { // one may have left the queue
		t.Errorf("skipped %d", skipped)
	}
}

func TestAShadowDiffersInItsTermsAlone(t *testing.T) {
	for _, c := range [][2]string{{"zero", "zero_for_an_hour"}, {"none", "bottom_floor"}} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t).with(Spec{Name: "p", Shadow: "next.wasm"}, "priority="+c[0])
			s.write("next.wasm", rules(t, "priority="+c[1]))
			s.start().class(engine1)
			synctest.Wait()
			equal(t, s.Status()[0].Shadow.Differed, 1)
		})
	}
}
