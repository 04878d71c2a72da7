package reconcile

import (
	"context"
	"errors"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// The queues, most urgent first. Releases go before routine requests, for which they make room.
const (
	rankEmergency = iota
	rankHigh
	rankRelease
	rankRoutine
	ranks
)

func (e *entry[K, W, G]) rank() int {
	switch {
	case !e.wanted:
		return rankRelease
	case e.class >= mc.Emergency:
		return rankEmergency
	case e.class == mc.High:
		return rankHigh
	}
	return rankRoutine
}

// schedule queues e for a worker, or deletes it if there is nothing left to do.
func (t *Table[K, W, G]) schedule(e *entry[K, W, G]) {
	e.unschedule()
	switch {
	case e.busy:
		e.again = true
	case !e.wanted && !e.used:
		delete(t.entries, e.key)
		if t.closed && len(t.entries) == 0 {
			close(t.drained)
		}
	default:
		e.queue = &t.queues[e.rank()]
		e.place = e.queue.PushBack(e)
		t.work.Signal()
	}
}

func (t *Table[K, W, G]) scheduleIn(e *entry[K, W, G], wait time.Duration) {
	e.unschedule()
	var timer *time.Timer
	timer = time.AfterFunc(wait, func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		if e.timer == timer {
			t.schedule(e)
		}
	})
	e.timer = timer
}

func (e *entry[K, W, G]) unschedule() {
	if e.queue != nil {
		e.queue.Remove(e.place)
		e.queue = nil
	}
	if e.timer != nil {
		e.timer.Stop()
		e.timer = nil
	}
}

// serve is one worker. It ends with ctx, or with an error that takes the link down.
func (t *Table[K, W, G]) serve(ctx context.Context) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	for ctx.Err() == nil {
		e := t.next()
		if e == nil {
			t.work.Wait()
			continue
		}
		step := t.apply
		if e.used && (e.lost || !e.wanted) {
			step = t.release
		}
		if err := step(ctx, e); errors.Is(err, ErrUnreachable) {
			return err
		}
	}
	return nil
}

func (t *Table[K, W, G]) next() *entry[K, W, G] {
	for i := range t.queues {
		if first := t.queues[i].Front(); first != nil {
			return first.Value.(*entry[K, W, G])
		}
	}
	return nil
}

// ask runs one request for e with the table unlocked. It reports whether the outcome
// says anything about e: it does not if the link fell, or if e became invalid meanwhile.
func (t *Table[K, W, G]) ask(ctx context.Context, e *entry[K, W, G], request func() error) (counts bool, err error) {
	e.unschedule()
	e.busy, e.again = true, false
	t.mu.Unlock()
	err = request()
	t.mu.Lock()
	e.busy = false

	switch {
	case e.invalid:
		t.forget(e)
	case err == nil || ctx.Err() == nil && !errors.Is(err, ErrUnreachable):
		return true, err
	}
	t.schedule(e)
	return false, err
}

func (t *Table[K, W, G]) release(ctx context.Context, e *entry[K, W, G]) error {
	e.granted = false
	counts, err := t.ask(ctx, e, func() error { return e.res.Release(ctx) })
	if !counts {
		return err
	}
	if err != nil {
		if e.refusals++; e.refusals < releaseTries {
			e.lost = true // even if it is wanted again, the release must be finished first
			t.scheduleIn(e, backoff(e.refusals, lastRetry))
			return nil
		}
		t.abandoned++
		t.note(e, "not released: "+err.Error())
	}
	t.forget(e)
	t.schedule(e)
	return nil
}

func (t *Table[K, W, G]) apply(ctx context.Context, e *entry[K, W, G]) error {
	want, audited := e.want, e.audited
	e.used, e.audited = true, false
	var held *Held[G]
	counts, err := t.ask(ctx, e, func() (err error) {
		held, err = e.res.Apply(ctx, want)
		return err
	})
	if !counts {
		return err
	}
	e.granted = held != nil && !e.lost

	switch {
	case !e.wanted:
		t.schedule(e)
	case e.lost:
		t.scheduleIn(e, backoff(max(e.failures, 1), lastRetry))
	case errors.Is(err, ErrGone):
		if audited {
			t.scheduleAll() // what the core dropped in silence is seldom alone
		}
		t.lose(e, err.Error())
	default:
		t.recordApply(e, held, err)
	}
	return nil
}

// recordApply records the outcome of an Apply and plans the next.
func (t *Table[K, W, G]) recordApply(e *entry[K, W, G], held *Held[G], err error) {
	reason := e.impaired
	var wait time.Duration
	if err != nil {
		e.failures++
		reason, wait = err.Error(), backoff(e.failures, lastRetry)
	} else if e.up {
		e.failures = 0
	}
	t.note(e, reason)
	if held == nil {
		t.down(e, reason)
	} else {
		t.hold(e, held.Grant, reason)
		if held.Renew > 0 && (wait == 0 || held.Renew < wait) {
			wait = held.Renew
		}
	}
	if e.again {
		t.schedule(e)
	} else if wait > 0 {
		t.scheduleIn(e, wait)
	}
}

func (t *Table[K, W, G]) scheduleAll() {
	for _, e := range t.entries {
		t.schedule(e)
	}
}
