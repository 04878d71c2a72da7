package fuel

import (
	"runtime"
	"time"
)

// lap is how often a long call looks at its thread's clock.
const lap = 250 * time.Microsecond

var epoch = time.Now()

// uptime reads one clock, where time.Now reads two.
func uptime() time.Duration { return time.Since(epoch) }

// A stopwatch times a call by the processor time that it takes, so that a busy
// machine makes no plugin fail. That clock takes a system call to read, and ties
// the goroutine to its thread, so it is only started once a call has proved long.
type stopwatch struct {
	limit, spent time.Duration
	excused      time.Duration // of the current lap
	lapStart     time.Duration
	tied         bool
	thread       time.Duration // its clock at lapStart, if tied
}

func (s *stopwatch) start(limit time.Duration) { *s = stopwatch{limit: limit, lapStart: uptime()} }

func (s *stopwatch) expired() bool {
	elapsed := uptime() - s.lapStart
	if elapsed < lap {
		return false
	}
	s.lapStart += elapsed
	if s.tied {
		now := ThreadTime()
		elapsed, s.thread = now-s.thread, now
	} else {
		runtime.LockOSThread()
		s.tied, s.thread = true, ThreadTime()
		elapsed = min(elapsed, s.limit/2) // the thread may not have been running
	}
	s.spent += max(elapsed-s.excused, 0)
	s.excused = 0
	return s.spent > s.limit
}

func (s *stopwatch) stop() {
	if s.tied {
		runtime.UnlockOSThread()
		s.tied = false
	}
}
