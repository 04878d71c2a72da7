package plugins

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/sdk/mc"
)

func (s *site) numbers() (numbers []int) {
	for _, v := range must(Versions(s.specs[0], s.opts)) {
		numbers = append(numbers, v.Number)
	}
	return numbers
}

func (s *site) config() string { return string(must(s.Details(s.specs[0].Name)).Config) }

func (s *site) restart() *site {
	check(s.tb, s.Close())
	return s.start()
}

// withCrew adds a plugin that gives the class high to those in crew.csv.
func (s *site) withCrew(csv string) *site {
	s.write("crew.csv", []byte(csv))
	return s.with(Spec{Name: "p", Data: map[string]string{"crew": "crew.csv"}}, "priority=listed")
}

func TestAnyOfTheLastFiveVersionsCanBeChosen(t *testing.T) {
	s := newSite(t).withState().with(only("p"), "priority=zero").start()
	edition := func(n int) []byte { return variant(rules(t, "priority=one"), n) }
	for n := 2; n <= 7; n++ {
		must(Install(s.specs[0], s.opts, edition(n)))
		s.Poll()
	}
	equal(t, s.restart().numbers(), []int{7, 6, 5, 4, 3})
	equal(t, len(must(filepath.Glob(s.path("state/plugins/versions/p/*.wasm")))), 5)

	must(RollbackTo(s.specs[0], s.opts, 4))
	s.Poll()
	equal(t, []any{s.Status()[0].Hash, s.Status()[0].Version, s.numbers()}, []any{hashOf(edition(4)), 4, []int{4, 7, 6, 5, 3}})
	_, err := RollbackTo(s.specs[0], s.opts, 2)
	contains(t, err, "no version 2: those kept are [4 7 6 5 3]")

	s.write("state/plugins/versions/p/"+hashOf(edition(5))+".wasm", edition(9))
	_, err = RollbackTo(s.specs[0], s.opts, 5)
	contains(t, err, "missing or damaged")
}

func TestConfigGoesWithItsModule(t *testing.T) {
	const newKey = `{"new":1}`
	s := newSite(t).withState().with(Spec{Name: "p", Shadow: "next.wasm", ShadowConfig: []byte(newKey)}, "priority=one")
	s.write("next.wasm", rules(t, "priority=two", "configure=wants_config"))
	equal(t, s.start().Status()[0].Shadow.Health, Healthy)

	must(Promote(s.specs[0], s.opts))
	s.Poll()
	equal(t, []any{s.class(engine1), s.config()}, []any{mc.Emergency, newKey})
	equal(t, []any{s.restart().Status()[0].Health, must(s.Details("p")).OwnConfig}, []any{Healthy, true})

	// The key is added to the site's config, which the first module would refuse.
	s.specs[0].Config = []byte(newKey)
	check(t, s.Apply(s.specs))
	must(Rollback(s.specs[0], s.opts))
	s.Poll()
	equal(t, []any{s.class(engine1), s.config(), s.Status()[0].Version}, []any{mc.High, "{}", 1})
	check(t, s.Apply(s.specs))
	equal(t, s.restart().Status()[0].Health, Healthy)

	// A module that brings no config gets the site's.
	must(Install(s.specs[0], s.opts, rules(t, "priority=zero", "configure=wants_config")))
	s.Poll()
	equal(t, []any{s.class(engine1), s.config()}, []any{mc.Routine, newKey})
}

func TestAnEditOfTheSitesConfigWins(t *testing.T) {
	wasm := rules(t, "priority=one", "configure=zero")
	s := newSite(t).withState().with(Spec{Name: "p", Config: []byte(`{"a":1}`)}, "priority=one", "configure=zero").start()
	must(InstallBundle(s.specs[0], s.opts, Bundle{Module: wasm, Config: []byte(`{"a":2}`)}))
	s.Poll()
	equal(t, s.config(), `{"a":2}`)
	for _, config := range []string{`{"a":3}`, `{"a":1}`} {
		s.specs[0].Config = []byte(config)
		check(t, s.Apply(s.specs))
		equal(t, s.config(), config)
	}
	s.opts.StateDir = ""
	_, err := InstallBundle(s.specs[0], s.opts, Bundle{Module: wasm, Config: []byte(`{"a":2}`)})
	contains(t, err, "state directory, and there is none")
}

func TestDataChangesWithoutACompile(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).withState().withCrew("id\nEngine1\n").start()
		wait, module := s.run(), s.current.Load().plugins[0].live.module
		classes := func() []mc.Class { return []mc.Class{s.class(engine1), s.class(medic1)} }
		equal(t, classes(), []mc.Class{mc.High, mc.Routine})

		wait(time.Minute)
		s.write("crew.csv", []byte("id\nmedic1\n"))
		wait(time.Second)
		equal(t, []any{classes(), s.changes.Load()}, []any{[]mc.Class{mc.Routine, mc.High}, int64(1)})
		equal(t, s.current.Load().plugins[0].live.module == module, true)

		s.write("crew.csv", []byte("name,id\nMedic,medic1\n"))
		wait(time.Second)
		contains(t, s.Status()[0].RefusedReason, `"id", which is no longer the first`)
		s.write("crew.csv", []byte("id\nengine1,late\n"))
		wait(time.Second)
		contains(t, s.Status()[0].RefusedReason, "table crew: line 2: the row has 2 cells")
		equal(t, s.restart().Status()[0].Health, Stale)
		equal(t, classes(), []mc.Class{mc.Routine, mc.High})

		must(RollbackTo(s.specs[0], s.opts, 1))
		s.Poll()
		equal(t, []any{classes(), string(must(os.ReadFile(s.path("crew.csv"))))}, []any{[]mc.Class{mc.High, mc.Routine}, "id\nEngine1\n"})
	})
}

func TestATableKeepsItsFirstColumn(t *testing.T) {
	const good = "id,name\nengine1,Engine\n"
	s := newSite(t).withState().withCrew(good).start()
	for _, csv := range []string{"name,id\nEngine,engine1\n", "name\nEngine\n", "row,id,name\n1,engine1,Engine\n"} {
		contains(t, InstallTable(s.specs[0], s.opts, "crew", []byte(csv)), `"id", which is no longer the first`)
		equal(t, string(must(os.ReadFile(s.path("crew.csv")))), good)

		s.write("crew.csv", []byte(csv))
		check(t, s.Apply(s.specs))
		equal(t, []any{s.Status()[0].Health, s.class(engine1)}, []any{Stale, mc.High})
		check(t, InstallTable(s.specs[0], s.opts, "crew", []byte(good)))
	}
	check(t, InstallTable(s.specs[0], s.opts, "crew", []byte("call sign,name\nmedic1,Medic\n"))) // only another heading
	check(t, s.Apply(s.specs))
	equal(t, s.class(medic1), mc.High)
}

func TestAKeyThatIsTooLongForATableFindsNoRow(t *testing.T) {
	s := newSite(t)
	s.write("crew.csv", []byte("id\nengine1\n"))
	s.with(Spec{Name: "p", Data: map[string]string{"crew": "crew.csv"}}, "priority=long_key_listed").start()
	equal(t, s.Priority(&PriorityRequest{User: engine1}).Fallback, false)
	equal(t, s.Recent(1)[0].Verdict, Routine)
}

func TestAnInstallThatCannotBeWrittenChangesNothing(t *testing.T) {
	s := newSite(t).withState().withCrew("id\nengine1\n").start()
	before := must(ReadBundle(s.specs[0], s.opts))
	unwritable := s.specs[0]
	unwritable.Data = map[string]string{"crew": "crew.csv", "later": "zone/missing/later.csv"} // written last
	_, err := InstallBundle(unwritable, s.opts, Bundle{
		Module: before.Module,
		Data:   map[string][]byte{"crew": []byte("id\nmedic1\n"), "later": []byte("id\n"), "extra": []byte("id\n")},
	})
	contains(t, err, "missing")
	equal(t, must(ReadBundle(s.specs[0], s.opts)), before)
}

func TestChangesOfDataLeaveTheWayBackToAnotherModule(t *testing.T) {
	s := newSite(t).withState().withCrew("id\n").start()
	must(Install(s.specs[0], s.opts, variant(rules(t, "priority=listed"), 2)))
	for n := range 8 {
		check(t, InstallTable(s.specs[0], s.opts, "crew", fmt.Append(nil, "id\nunit", n)))
		s.Poll()
	}
	equal(t, s.numbers(), []int{9, 8, 7, 6, 1})
	contains(t, InstallTable(s.specs[0], s.opts, "crw", nil), `did you mean "crew"?`)
	contains(t, InstallTable(s.specs[0], s.opts, "crew", nil), "it is empty")
}

func TestAShadowHasItsOwnData(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).withState().withCrew("id\nengine1\n")
		s.specs[0].Shadow = "next.wasm"
		s.start()
		must(InstallShadow(s.specs[0], s.opts, Bundle{
			Module: rules(t, "priority=listed"), Data: map[string][]byte{"crew": []byte("id\nmedic1\n"), "extra": []byte("id\n")},
		}))
		s.Poll()
		equal(t, s.class(engine1), mc.High)
		synctest.Wait()
		equal(t, s.Status()[0].Shadow.Differed, 1)

		must(Promote(s.specs[0], s.opts))
		equal(t, []any{s.restart().class(engine1), len(must(s.Details("p")).Tables)}, []any{mc.Routine, 2})
	})
}

func TestAMissingTableIsNamed(t *testing.T) {
	s := newSite(t).with(only("p"), "priority=listed")
	contains(t, Check(s.specs, s.opts), `there is no table "crew"`)
	s.specs[0].Data = map[string]string{"crew": "absent.csv"}
	contains(t, Check(s.specs, s.opts), "table crew: open")
	s.specs[0].Data = map[string]string{"../crew": "absent.csv"}
	contains(t, Check(s.specs, s.opts), "a name is up to 64")
}

func TestAVersionThatIsBeingWrittenIsLeftAlone(t *testing.T) {
	s := newSite(t).withState().withCrew("id\nengine1\n").start()
	done := s.opts.markInstalling("p")
	s.write("crew.csv", []byte("id\n"))
	s.Poll()
	equal(t, s.class(engine1), mc.High)
	done()
	s.Poll()
	equal(t, s.class(engine1), mc.Routine)
}

func TestModulesThatWereKeptAloneBecomeVersions(t *testing.T) {
	s := newSite(t).withState().with(only("p"), "priority=zero")
	check(t, os.MkdirAll(s.path("state/plugins/modules"), 0o700))
	s.write("state/plugins/modules/p.previous.wasm", rules(t, "priority=two"))
	s.write("state/plugins/modules/p.last-good.wasm", rules(t, "priority=one"))
	s.write("p.wasm", []byte("broken"))
	equal(t, []any{s.start().class(engine1), s.numbers()}, []any{mc.High, []int{2, 1}})
	must(RollbackTo(s.specs[0], s.opts, 1))
	equal(t, []any{s.restart().class(engine1), s.numbers()}, []any{mc.Emergency, []int{1, 2}})
}

func TestAFullStateIsAWarningAndCanBeCleared(t *testing.T) {
	s := newSite(t).with(Spec{Name: "p", Limits: Limits{StateKiB: 2}}, "priority=remember").start()
	users := manyUsers(15)
	for _, u := range users[:13] {
		s.class(u)
	}
	equal(t, s.Status()[0].Health, Healthy)
	s.class(users[13])
	equal(t, s.Status()[0].Health, StateFull)
	equal(t, must(s.State("p", "unit1", 2)), StateList{5, []StateEntry{{Key: Bytes("unit1"), Value: Bytes("because")}, {Key: Bytes("unit10"), Value: Bytes("because")}}})

	equal(t, must(s.ClearState("p", "unit1")), 5)
	equal(t, []any{s.Status()[0].Health, s.changes.Load()}, []any{Healthy, int64(1)})
	equal(t, must(s.ClearState("p", "")), 9)
	_, err := s.ClearState("q", "")
	contains(t, err, `no such plugin: "q"`)
}

func TestCountersAreBounded(t *testing.T) {
	s := newSite(t).with(only("p"), "priority=tally").start()
	for _, u := range append(manyUsers(40), manyUsers(1)...) {
		s.class(u)
	}
	counters := s.Status()[0].Counters
	equal(t, []uint64{uint64(len(counters)), counters["unit0"], counters["unit31"], counters["_other"]}, []uint64{33, 4, 2, 16})
	contains(t, s.Priority(&PriorityRequest{User: User{ID: `a"b`}}).Reason, "is not a counter's name")
}
