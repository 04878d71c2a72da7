package due

import (
	"context"
	"sync"
	"time"
)

// Alarm runs a state machine's timers on the real clock, and sleeps while none is due.
type Alarm struct {
	wake chan struct{}

	mu    sync.Mutex
	armed time.Time // zero while there is no deadline, or Run is about to learn it
}

// NewAlarm returns an alarm that is not running yet.
func NewAlarm() *Alarm { return &Alarm{wake: make(chan struct{}, 1)} }

// Run calls advance now, and again at each deadline that it returns, until ctx ends.
func (a *Alarm) Run(ctx context.Context, advance func(now time.Time) (next time.Time)) {
	timer := time.NewTimer(0)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-a.wake:
		case <-timer.C:
		}
		a.arm(time.Time{})
		next := advance(time.Now())
		a.arm(next)
		if timer.Stop(); !next.IsZero() {
			timer.Reset(time.Until(next))
		}
	}
}

func (a *Alarm) arm(at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.armed = at
}

// By makes sure that advance is called at the latest at the given time. The zero time asks nothing.
func (a *Alarm) By(at time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if at.IsZero() || !a.armed.IsZero() && !at.Before(a.armed) {
		return
	}
	select {
	case a.wake <- struct{}{}:
	default:
	}
}
