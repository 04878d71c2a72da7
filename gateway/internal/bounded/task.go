// Package bounded keeps callers from waiting without end on a disk, a pipe or a part that is stuck.
package bounded

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// DiskLimit is how long an answer waits for the disk.
const DiskLimit = 2 * time.Second

// SlowError says that a task has taken longer than its limit. The task goes on.
type SlowError struct{ Limit time.Duration }

func (e SlowError) Error() string { return fmt.Sprintf("it has taken more than %v", e.Limit) }

// Task is a function that may hang. It runs on one goroutine at most, however many
// callers ask for it, so a hang costs no more as it lasts. It is safe for concurrent use.
type Task struct {
	limit    time.Duration
	work     func() error
	timeouts atomic.Uint64

	mu      sync.Mutex
	running bool
	since   time.Time // when the run under way began
	next    *run      // asked for, and not begun
	err     error     // of the last run that ended
}

type run struct {
	done chan struct{}
	err  error
}

// NewTask returns a task whose callers wait for limit at most.
func NewTask(limit time.Duration, work func() error) *Task { return &Task{limit: limit, work: work} }

// Do asks for a run that begins after this call, and returns its error. It returns a SlowError
// after the limit, or at once if an earlier run is overdue. The run still takes place then.
func (t *Task) Do() error {
	r, overdue := t.ask()
	if !overdue {
		select {
		case <-r.done:
			return r.err
		case <-time.After(t.limit):
		}
	}
	t.timeouts.Add(1)
	return SlowError{t.limit}
}

// Start asks for a run, and does not wait for it.
func (t *Task) Start() { t.ask() }

func (t *Task) ask() (r *run, overdue bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.next == nil {
		t.next = &run{done: make(chan struct{})}
	}
	if !t.running {
		t.running, t.since = true, time.Now()
		go t.runAll()
	}
	return t.next, t.overdue()
}

func (t *Task) runAll() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for t.next != nil {
		r := t.next
		t.next, t.since = nil, time.Now()
		t.mu.Unlock()
		r.err = t.work()
		t.mu.Lock()
		t.err = r.err
		close(r.done)
	}
	t.running = false
}

func (t *Task) overdue() bool { return t.running && time.Since(t.since) >= t.limit }

// Problem returns a SlowError while a run is overdue, and otherwise the error of the last run.
func (t *Task) Problem() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.overdue() {
		return SlowError{t.limit}
	}
	return t.err
}

// Timeouts returns how many calls of Do have given up.
func (t *Task) Timeouts() uint64 { return t.timeouts.Load() }
