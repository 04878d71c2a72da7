// Package journal records the incident: who came and went, calls, emergencies and changes of policy.
package journal

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/eventlog"
	"example.com/iopsgw/internal/rotate"
)

const (
	writeDelay = time.Second // the most that a power cut loses
	retryDelay = 10 * time.Second
	tailSize   = 2 * eventlog.MaxLine
)

// Log is a sequence of events. The latest are in memory and, if there is a file, a writer follows
// behind. Nothing that adds an event waits for it. A Log is safe for concurrent use.
type Log struct {
	capacity int
	first    uint64 // the Seq of this run's first event
	dirty    chan struct{}
	urgent   chan struct{} // cuts writeDelay short
	flush    *bounded.Task
	lost     atomic.Uint64

	mu   sync.Mutex
	ring []*api.Event // grows to capacity
	next uint64

	disk    sync.Mutex
	file    rotate.File
	written atomic.Uint64 // the Seq of the last event on disk
}

// Open returns a log that holds so many events in memory, and goes on from the file if that has a path.
func Open(capacity int, file rotate.File) *Log {
	last := lastSeq(file.Path)
	l := &Log{capacity: capacity, file: file, first: last + 1, next: last + 1, dirty: make(chan struct{}, 1), urgent: make(chan struct{}, 1)}
	l.written.Store(last)
	l.flush = bounded.NewTask(bounded.DiskLimit, l.writeOut)
	return l
}

// lastSeq reads the newest file that has an event: its end if that will do. A file that cannot be read shows when it is written.
func lastSeq(path string) (last uint64) {
	if path == "" {
		return 0
	}
	paths, _ := rotate.List(path)
	for i := len(paths) - 1; i >= 0 && last == 0; i-- {
		f, err := os.Open(paths[i])
		if err != nil {
			continue
		}
		size, _ := f.Seek(0, io.SeekEnd)
		for _, from := range []int64{max(0, size-tailSize), 0} {
			if last == 0 {
				_ = eventlog.Read(io.NewSectionReader(f, from, size-from), func(e api.Event) error { last = max(last, e.Seq); return nil })
			}
		}
		f.Close()
	}
	return last
}

// Add numbers an event and appends it.
func (l *Log) Add(e api.Event) {
	l.mu.Lock()
	e.Version, e.Seq, e.Time = api.EventVersion, l.next, e.Time.UTC()
	if len(l.ring) < l.capacity {
		l.ring = append(l.ring, &e)
	} else {
		if l.file.Path != "" && l.ring[l.index(e.Seq)].Seq > l.written.Load() {
			l.lost.Add(1)
		}
		l.ring[l.index(e.Seq)] = &e
	}
	l.next++
	l.mu.Unlock()
	nudge(l.dirty)
	if isUrgent(e.Kind) {
		nudge(l.urgent)
	}
}

func (l *Log) index(seq uint64) uint64 { return (seq - l.first) % uint64(l.capacity) }

// isUrgent reports whether an event tells of something that outlasts a power cut, so that it should too.
func isUrgent(k api.Kind) bool {
	return k.Audited() || k == api.EmergencyStarted || k == api.EmergencyAcknowledged || k == api.EmergencyEnded
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// Last returns the Seq of the latest event.
func (l *Log) Last() uint64 {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.next - 1
}

// batch is how many events are copied under one hold of the lock, for which the site may be waiting.
const batch = 512

// after returns the next few events after seq. If some are no longer in memory, an events-lost stands for them.
func (l *Log) after(seq uint64) (events []api.Event) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if oldest := l.next - uint64(len(l.ring)); seq+1 < oldest && len(l.ring) > 0 {
		gap := eventlog.Lost(l.ring[l.index(oldest)].Time, fmt.Sprintf("%d events are no longer in memory", oldest-seq-1))
		gap.Seq, seq = oldest-1, oldest-1
		events = append(events, gap)
	}
	for seq = max(seq+1, l.first); seq < l.next && len(events) < batch; seq++ {
		events = append(events, *l.ring[l.index(seq)])
	}
	return events
}

// Follow visits the events after seq that there are now, and returns the Seq of the last that visit took.
func (l *Log) Follow(seq uint64, visit func([]api.Event) error) (uint64, error) {
	for end := l.Last(); seq < end; {
		events := l.after(seq)
		if len(events) == 0 {
			break
		}
		if err := visit(events); err != nil {
			return seq, err
		}
		seq = events[len(events)-1].Seq
	}
	return seq, nil
}

// Latest returns up to n of the events in memory that match, newest first.
func (l *Log) Latest(n int, match func(*api.Event) bool) []api.Event {
	latest := []api.Event{}
	_, _ = l.Follow(l.first-1, func(events []api.Event) error {
		for i := range events {
			if match(&events[i]) {
				latest = append(latest, events[i])
			}
		}
		latest = slices.Delete(latest, 0, max(0, len(latest)-n))
		return nil
	})
	slices.Reverse(latest)
	return latest
}

// Run writes events out until ctx ends. It sleeps while there are none.
func (l *Log) Run(ctx context.Context) {
	for delay, urgent := writeDelay, l.urgent; l.file.Path != ""; {
		select {
		case <-ctx.Done():
			return
		case <-l.dirty:
		}
		select {
		case <-ctx.Done():
			return
		case <-urgent:
		case <-time.After(delay):
		}
		if delay, urgent = writeDelay, l.urgent; l.Flush() != nil {
			delay, urgent = retryDelay, nil
			nudge(l.dirty)
		}
	}
}

// Flush writes what is not on disk yet, and waits until it is, unless the disk is slow.
func (l *Log) Flush() error { return l.flush.Do() }

// writeOut is Flush however long it takes.
func (l *Log) writeOut() error {
	if l.file.Path == "" {
		return nil
	}
	l.disk.Lock()
	defer l.disk.Unlock()
	_, err := l.Follow(l.written.Load(), l.write)
	return err
}

func (l *Log) write(events []api.Event) error {
	var lines bytes.Buffer
	encoder := json.NewEncoder(&lines)
	for i := range events {
		if err := encoder.Encode(&events[i]); err != nil {
			return err
		}
	}
	unwritten, err := l.file.Append(lines.Bytes())
	if done := len(events) - bytes.Count(unwritten, []byte("\n")); done > 0 {
		l.written.Store(events[done-1].Seq)
	}
	return err
}

// Problem returns why the last write failed, or that the one under way is slow, or nil.
func (l *Log) Problem() error { return l.flush.Problem() }

// Lost returns how many events left memory before they were on disk.
func (l *Log) Lost() uint64 { return l.lost.Load() }

// Timeouts returns how many calls of Flush have given up on the disk.
func (l *Log) Timeouts() uint64 { return l.flush.Timeouts() }
