package due_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"example.com/iopsgw/internal/due"
)

func TestQueueAgreesWithAMap(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var q due.Queue[int]
		model := map[int]time.Time{}
		key, second := rapid.IntRange(0, 9), rapid.Int64Range(1, 50)
		t.Repeat(map[string]func(*rapid.T){
			"set": func(t *rapid.T) {
				k, at := key.Draw(t, "key"), time.Unix(second.Draw(t, "at"), 0)
				q.Set(k, at)
				model[k] = at
			},
			"remove": func(t *rapid.T) {
				k := key.Draw(t, "key")
				q.Remove(k)
				delete(model, k)
			},
			"pop": func(t *rapid.T) {
				now, first := time.Unix(second.Draw(t, "now"), 0), time.Time{}
				for _, at := range model {
					first = due.Earliest(first, at)
				}
				next := q.Next()
				k, ok := q.Pop(now)
				if !next.Equal(first) || ok != (len(model) > 0 && !first.After(now)) || ok && !model[k].Equal(first) {
					t.Fatalf("next %v, popped %d, %v from %v", next, k, ok, model)
				}
				if ok {
					delete(model, k)
				}
			},
		})
	})
}

func TestAlarmWakesOnlyWhenNeeded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		start, alarm, calls := time.Now(), due.NewAlarm(), make(chan time.Duration, 9)
		go alarm.Run(t.Context(), func(now time.Time) time.Time {
			calls <- now.Sub(start)
			return now.Add(time.Hour)
		})
		time.Sleep(time.Minute)
		alarm.By(start.Add(2 * time.Hour))
		time.Sleep(time.Minute)
		alarm.By(time.Now())
		time.Sleep(90 * time.Minute)
		got := []time.Duration{<-calls, <-calls, <-calls}
		if want := []time.Duration{0, 2 * time.Minute, 62 * time.Minute}; !slices.Equal(got, want) || len(calls) > 0 {
			t.Errorf("called at %v and %d more times, want %v", got, len(calls), want)
		}
	})
}
