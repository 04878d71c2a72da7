//go:build linux || darwin || freebsd

package fuel

import (
	"time"

	"golang.org/x/sys/unix"
)

// ThreadTime returns the processor time that this thread has taken.
func ThreadTime() time.Duration {
	var t unix.Timespec
	_ = unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &t)
	return time.Duration(t.Nano())
}
