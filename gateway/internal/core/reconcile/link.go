package reconcile

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"time"

	"golang.org/x/sync/errgroup"
)

// keep opens the link again whenever it fails, until ctx ends.
func (t *Table[K, W, G]) keep(ctx context.Context, link Link) {
	for failures := 1; ; failures++ {
		lastTry := t.isClosing()
		began := time.Now()
		err := t.connection(ctx, link)
		if ctx.Err() != nil {
			return
		}
		t.linkDown(err.Error())
		if lastTry {
			return
		}
		if time.Since(began) > stableAfter {
			failures = 1
		}
		select {
		case <-time.After(backoff(failures, lastReconnect)):
		case <-t.closing:
		}
	}
}

func (t *Table[K, W, G]) isClosing() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.closed
}

// connection serves the table for as long as the link lasts, and returns why it ended.
func (t *Table[K, W, G]) connection(ctx context.Context, link Link) error {
	if err := link.Open(ctx); err != nil {
		return err
	}
	if err := t.resume(ctx); err != nil {
		return err
	}
	t.linkUp()

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return link.Watch(ctx) })
	for range t.opts.Workers {
		group.Go(func() error { return t.serve(ctx) })
	}
	var audit <-chan time.Time
	if t.opts.Audit > 0 {
		audit = time.Tick(t.opts.Audit)
	}
	for ctx.Err() == nil {
		select {
		case <-audit:
			if r, ok := link.(Relayer); !ok || r.Relayed() {
				t.audit()
			}
		case <-ctx.Done():
		}
	}
	t.mu.Lock()
	t.work.Broadcast()
	t.mu.Unlock()
	return group.Wait()
}

// resume finds out whether the core lost its state while the link was down.
// This must precede all other requests: a restarted core gives out the same names
// again, and an old name would then reach somebody else's resource.
func (t *Table[K, W, G]) resume(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	gone := false
	for _, e := range t.sample(restartSample) {
		if !e.granted {
			continue // reported lost since the sample was taken
		}
		counts, err := t.ask(ctx, e, func() error { return e.res.Check(ctx) })
		if !counts && err != nil || errors.Is(err, errNoAnswer) {
			return err
		}
		if counts && !errors.Is(err, ErrGone) {
			return nil
		}
		gone = gone || !e.lost // if it is lost, the back end has reported the restart itself
	}
	// There is no sign that the core kept its state. Release what is left now, before it gives the names out again.
	for _, e := range t.entries {
		if e.used && !e.granted {
			if err := t.release(ctx, e); err != nil {
				return err
			}
		}
	}
	if gone {
		t.restarted()
	}
	return nil
}

// sample returns up to n entries that the core should hold, in the map's random order.
func (t *Table[K, W, G]) sample(n int) []*entry[K, W, G] {
	var sample []*entry[K, W, G]
	for _, e := range t.entries {
		if e.granted && !e.busy {
			if sample = append(sample, e); len(sample) == n {
				break
			}
		}
	}
	return sample
}

func (t *Table[K, W, G]) audit() {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.sample(1) {
		e.audited = true
		t.schedule(e)
	}
}

// linkUp has every entry applied again, since reports of its loss may have been missed.
func (t *Table[K, W, G]) linkUp() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.status.Up, t.status.Since, t.status.Reason = true, time.Now(), ""
	t.linkLog.print(slog.LevelInfo, "core link up")
	t.scheduleAll()
}

func (t *Table[K, W, G]) linkDown(reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if reason == t.status.Reason {
		return
	}
	if t.status.Up {
		t.status.Up, t.status.Since = false, time.Now()
	}
	t.status.Reason = reason
	t.linkLog.print(slog.LevelWarn, "core link down", slog.String("reason", reason))
	for _, e := range t.entries {
		e.impaired = "" // its end could now go unheard
		t.down(e, reason)
	}
}

// drain waits for a closing table to empty, for as long as it makes headway.
func (t *Table[K, W, G]) drain(ctx context.Context) {
	ctx, cancel := context.WithTimeout(ctx, closeLimit)
	defer cancel()
	for before := math.MaxInt; ; {
		t.mu.Lock()
		left := len(t.entries)
		t.mu.Unlock()
		if left == before {
			return
		}
		select {
		case <-time.After(closeStall):
			before = left
		case <-t.drained:
			return
		case <-t.stopped:
			return
		case <-ctx.Done():
			return
		}
	}
}

// Close releases everything and ends the link. A link that is down gets one more
// try. If Close gives up, it says how much may be left.
func (t *Table[K, W, G]) Close(ctx context.Context) error {
	t.mu.Lock()
	if t.closed {
		t.mu.Unlock()
		<-t.stopped
		return nil
	}
	t.abandoned = 0
	for _, e := range t.entries {
		t.remove(e)
	}
	t.closed = true
	if len(t.entries) == 0 {
		close(t.drained)
	}
	t.mu.Unlock()
	close(t.closing)

	t.drain(ctx)
	t.stop()
	<-t.stopped

	t.mu.Lock()
	defer t.mu.Unlock()
	left, why := len(t.entries)+t.abandoned, t.status.Reason
	for _, e := range t.entries {
		t.forget(e)
		t.schedule(e)
	}
	t.status.Up, t.status.Since, t.status.Reason = false, time.Now(), "closed"
	if left == 0 {
		return nil
	}
	if why == "" {
		why = "the core did not confirm the release"
	}
	return fmt.Errorf("%s: %d may still be allocated in the core: %s", t.opts.Interface, left, why)
}
