package plugins

import (
	"fmt"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/sdk/mc"
)

func faulty(n int) User { return User{ID: mc.UserID(fmt.Sprint("x", n))} }

func TestFailuresPauseOnlyTheirUser(t *testing.T) {
	for onFailure, fallback := range map[string]Verdict{"deny": Deny, "allow": Allow} {
		synctest.Test(t, func(t *testing.T) {
			s := newSite(t).with(Spec{Name: "p", OnFailure: onFailure}, "content=trap_on_x", "subscribe=zero").start()
			send := func(u User) Decision { return s.Content(&ContentRequest{Sender: u}).Decision }
			for range 2 {
				contains(t, send(faultyUser).Reason, "trap")
			}
			equal(t, len(s.Status()[0].Hooks[1].PausedUsers), 0)
			contains(t, send(faultyUser).Reason, "trap")
			for range 50 {
				d := send(faultyUser)
				equal(t, []any{d.Verdict, d.Reason}, []any{fallback, "plugin failed: backing off after repeated failures for this user"})
				equal(t, send(engine1), Decision{Verdict: Allow, Plugin: "p"})
			}
			equal(t, s.Subscribe(&SubscribeRequest{Subscriber: faultyUser}).Fallback, false)
			status := s.Status()[0]
			equal(t, []any{status.Health, status.Hooks[1].PausedUsers}, []any{Failing, []mc.UserID{"xray"}})
			contains(t, s.logged(), `msg="plugin failed" plugin=p hook=content reason="trap: unreachable"`)

			time.Sleep(shortestWait)
			equal(t, s.Status()[0].Health, Healthy)
			contains(t, send(faultyUser).Reason, "trap")
		})
	}
}

func TestAHookPausesOnlyWhenItFailsForMany(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(only("p"), "priority=trap_on_x").start()
		fallsBack := func(u User) bool { return s.Priority(&PriorityRequest{User: u}).Fallback }
		for i := range 7 {
			fallsBack(faulty(i))
			fallsBack(faulty(i))
		}
		equal(t, fallsBack(engine1), false)
		for i := range 8 {
			equal(t, s.Status()[0].Health != BackingOff, true)
			fallsBack(faulty(100 + i))
		}
		equal(t, s.Status()[0].Health, BackingOff)
		contains(t, s.Priority(&PriorityRequest{User: engine1}).Reason, "failures for many users")

		// Those who have failed already cannot keep it paused for the rest.
		time.Sleep(shortestHookPause)
		for i := range 8 {
			fallsBack(faulty(100 + i))
		}
		equal(t, fallsBack(engine1), false)
	})
}

func TestManyWhoWatchOneTargetCountAsOne(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newSite(t).with(only("p"), "subscribe=trap_on_x").start()
		for i := range 30 {
			s.Subscribe(&SubscribeRequest{Subscriber: faulty(i), User: medic1})
		}
		equal(t, s.Subscribe(&SubscribeRequest{Subscriber: engine1, User: engine2}).Fallback, false)
	})
}

func TestFailuresTakeATwentiethOfTheTime(t *testing.T) {
	const cost, span = 30 * time.Millisecond, 20 * time.Minute
	for _, users := range []int{1, 5, 50} {
		synctest.Test(t, func(t *testing.T) {
			var p pauses
			var spent time.Duration
			for end := time.Now().Add(span); time.Now().Before(end); time.Sleep(100 * time.Millisecond) {
				for i := range users {
					if user := faulty(i).ID; p.paused(user) == "" {
						p.failed(cause{user: user}, cost)
						p.succeeded() // which must not end the user's wait
						spent += cost
					}
				}
			}
			if share := float64(spent) / float64(span); share < 0.04 || share > 0.06 {
				t.Errorf("%d users took %.3f of the time", users, share)
			}
		})
	}
}

func TestUnspentFuelIsBankedUpToACap(t *testing.T) {
	m := load(t, rules(t, "priority=costly_on_x"), Spec{Limits: Limits{Fuel: 100_000, FuelBank: 1_000_000, Time: noTimeLimit.Time}})
	ask := func(u User, times int) (last Verdict) {
		for range times {
			outcome, _ := m.Call(Request{Priority: &PriorityRequest{User: u}})
			last = outcome.Verdict
		}
		return last
	}
	for range 3 {
		equal(t, ask(faultyUser, 1), Routine)
		ask(engine1, 9)
	}
	ask(engine1, 1000)
	equal(t, ask(faultyUser, 2), Failed)
}

func TestStartUpHasLimitsOfItsOwn(t *testing.T) {
	wasm := rules(t, "priority=one", "_initialize=spin_at_start")
	for cause, limits := range map[string]Limits{
		"starting: out of fuel": {StartFuel: 1000, StartTime: time.Minute},
		"starting: out of time": {StartFuel: 1e11, StartTime: time.Millisecond},
	} {
		_, err := Load(wasm, Spec{Limits: limits})
		contains(t, err, cause)
	}
}
