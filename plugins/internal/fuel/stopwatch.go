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
// machine makes no plugin fail. That clock takes a system call to read, and locks
// the goroutine to its thread, so it is only started once a call has proved long.
type stopwatch struct {
	limit, spent      time.Duration
	excluded          time.Duration // of the current lap
	started, lapStart time.Duration
	locked            bool
	slow              bool          // a lap has taken far longer than it should
	thread            time.Duration // its clock at lapStart, if locked
}

func (s *stopwatch) start(limit time.Duration) {
	now := uptime()
	*s = stopwatch{limit: limit, started: now, lapStart: now}
}

func (s *stopwatch) expired() bool {
	elapsed := uptime() - s.lapStart
	if elapsed < lap {
		return false
	}
	s.lapStart += elapsed
	if s.locked {
		now := ThreadTime()
		elapsed, s.thread = now-s.thread, now
		s.slow = s.slow || elapsed > 2*lap
	} else {
		runtime.LockOSThread()
		s.locked, s.thread = true, ThreadTime()
		elapsed = min(elapsed, s.limit/2) // the thread may not have been running
	}
	s.spent += max(elapsed-s.excluded, 0)
	s.excluded = 0
	return s.spent > s.limit
}

// mayOverrun reports whether the limit could pass long before the next look at the clock.
func (s *stopwatch) mayOverrun() bool { return s.slow && s.spent > s.limit*2/3 }

func (s *stopwatch) stop() {
	if s.locked {
		runtime.UnlockOSThread()
		s.locked = false
	}
}
