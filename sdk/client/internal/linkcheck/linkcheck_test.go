package linkcheck_test

import (
	"testing"
	"time"

	"example.com/iopsgw/sdk/client/internal/linkcheck"
)

type link struct {
	linkcheck.Machine
	now time.Time
}

// run passes time, in steps of one voice frame, and returns how many checks were sent.
func (l *link) run(d time.Duration, talking bool, onCheck func()) (checks int) {
	for end := l.now.Add(d); l.now.Before(end); l.now = l.now.Add(20 * time.Millisecond) {
		if talking {
			l.Use(l.now)
		}
		if l.Tick(l.now) {
			checks++
			onCheck()
		}
	}
	return checks
}

func TestATalkerLearnsWithinThreeSecondsAndAListenerSendsNothing(t *testing.T) {
	l := link{now: time.Unix(1e9, 0)}
	answer, lose := func() { l.Answered("") }, func() {}
	if checks := l.run(time.Minute, false, answer); checks != 0 {
		t.Errorf("%d checks from a listener", checks)
	}
	if checks := l.run(10*time.Second+20*time.Millisecond, true, answer); checks != 26 || l.Status().Silent {
		t.Errorf("%d checks in 10 s of talk, and %+v", checks, l.Status())
	}
	if l.run(2*time.Second, true, lose); l.Status().Silent {
		t.Error("a fade of 2 s is reported")
	}
	if l.run(900*time.Millisecond, false, lose); !l.Status().Silent {
		t.Error("2.9 s after the last answer, the talker does not know")
	}

	if l.run(time.Second, false, func() { l.Answered("over-rate") }); l.Status() != (linkcheck.Status{Dropped: "over-rate"}) {
		t.Errorf("after a report of drops: %+v", l.Status())
	}
	if checks := l.run(time.Minute, false, answer); checks != 1 || l.Status() != (linkcheck.Status{}) || !l.Next().IsZero() {
		t.Errorf("%d checks once the link works, and %+v", checks, l.Status())
	}
}
