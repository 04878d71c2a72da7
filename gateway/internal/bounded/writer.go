package bounded

import (
	"bytes"
	"io"
	"sync"
	"sync/atomic"
	"time"
)

const (
	maxQueued  = 1 << 20 // bytes that wait, beside those being written
	flushLimit = 2 * time.Second
)

// Writer passes lines on to a writer that may be stuck, such as a pipe that nobody reads.
// Write never waits: when the queue is full, the line is dropped. It is safe for concurrent use.
type Writer struct {
	to      io.Writer
	gap     func(lines int)
	task    *Task
	dropped atomic.Uint64

	mu     sync.Mutex
	queue  [][]byte
	bytes  int
	missed int // lines dropped after those in the queue
	closed atomic.Bool
}

// NewWriter returns a writer that gives each line to one Write of to.
// Where lines are missing it calls gap, which may write to to.
func NewWriter(to io.Writer, gap func(lines int)) *Writer {
	w := &Writer{to: to, gap: gap}
	w.task = NewTask(flushLimit, w.drain)
	return w
}

// Write takes one line. It never fails.
func (w *Writer) Write(line []byte) (int, error) {
	w.mu.Lock()
	if w.bytes < maxQueued {
		w.queue, w.bytes = append(w.queue, bytes.Clone(line)), w.bytes+len(line)
	} else {
		w.missed++
		w.dropped.Add(1)
	}
	w.mu.Unlock()
	w.task.Start()
	return len(line), nil
}

func (w *Writer) drain() error {
	w.mu.Lock()
	lines, missed := w.queue, w.missed
	w.queue, w.bytes, w.missed = nil, 0, 0
	w.mu.Unlock()
	for _, line := range lines {
		if w.closed.Load() {
			return nil
		}
		if _, err := w.to.Write(line); err != nil {
			w.dropped.Add(1)
		}
	}
	if missed > 0 && !w.closed.Load() {
		w.gap(missed)
	}
	return nil
}

// Flush waits until the lines so far are written, unless the writer is stuck.
func (w *Writer) Flush() { _ = w.task.Do() }

// Close flushes. No write begins after it.
func (w *Writer) Close() {
	w.Flush()
	w.closed.Store(true)
}

// Stuck reports whether lines have been waiting for too long.
func (w *Writer) Stuck() bool { return w.task.Problem() != nil }

// Dropped returns how many lines were not written.
func (w *Writer) Dropped() uint64 { return w.dropped.Load() }
