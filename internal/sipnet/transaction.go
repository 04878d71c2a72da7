package sipnet

import (
	"context"
	"errors"
	"net"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/due"
)

// RFC 3261 17.1.2.2
const (
	t1     = 500 * time.Millisecond
	t2     = 4 * time.Second
	timerF = 64 * t1
)

// ErrTimeout means that a request had no final response within Timer F, 32 s.
var ErrTimeout = errors.New("no answer")

// transaction is a non-INVITE client transaction. It has a timer and no goroutine, since a whole site may be slow to answer.
type transaction struct {
	endpoint *Endpoint
	branch   string
	to       Peer
	message  []byte
	done     func(*sip.Response, error)

	// The rest is under the endpoint's lock.
	conn           *conn // nil on UDP
	timer          *time.Timer
	stopWatching   func() bool   // its context
	timeout, retry time.Time     // Timers F and E; the second is zero on a connection
	interval       time.Duration // of Timer E
}

// begin reports false if the endpoint is closed.
func (t *transaction) begin(ctx context.Context, repeatEvery time.Duration) bool {
	e, now := t.endpoint, time.Now()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.isClosed() {
		return false
	}
	e.running.Add(1)
	e.pending[t.branch], t.timeout = t, now.Add(timerF)
	if t.conn = e.conns[t.to]; t.conn != nil {
		t.conn.pending[t] = struct{}{}
	}
	if t.to.Transport == UDP {
		t.retry, t.interval = now.Add(t1), t1
	}
	t.timer = time.AfterFunc(t.wait(now, repeatEvery), func() {
		if t.advance(repeatEvery) {
			t.write()
		}
	})
	t.stopWatching = context.AfterFunc(ctx, func() { t.fail(context.Cause(ctx)) })
	return true
}

func (t *transaction) wait(now time.Time, repeatEvery time.Duration) time.Duration {
	wait := due.Earliest(t.timeout, t.retry).Sub(now)
	if repeatEvery > 0 && t.to.Transport == UDP {
		return min(wait, repeatEvery)
	}
	return wait
}

// advance runs when the timer fires, and reports whether the request is to be sent again.
func (t *transaction) advance(repeatEvery time.Duration) bool {
	t.endpoint.mu.Lock()
	defer t.endpoint.mu.Unlock()
	now := time.Now()
	if !now.Before(t.timeout) {
		t.end(nil, ErrTimeout)
	}
	if !t.open() {
		return false
	}
	if !now.Before(t.retry) {
		t.interval = min(2*t.interval, t2)
		t.retry = now.Add(t.interval)
	}
	t.timer.Reset(t.wait(now, repeatEvery))
	return true
}

func (t *transaction) write() {
	err := t.endpoint.write(t.message, t.to)
	if _, network := errors.AsType[*net.OpError](err); network && t.to.Transport == UDP {
		// A route that is gone for a moment is a lost datagram, which the timers repair.
		t.endpoint.log.Warn("SIP request not sent", "peer", t.to, "reason", err)
	} else if err != nil {
		t.fail(err)
	}
}

func (t *transaction) fail(err error) {
	t.endpoint.mu.Lock()
	defer t.endpoint.mu.Unlock()
	t.end(nil, err)
}

func (t *transaction) open() bool { return t.endpoint.pending[t.branch] == t }

// end gives the outcome, unless there has been one. The endpoint's lock must be held.
func (t *transaction) end(res *sip.Response, err error) {
	if !t.open() {
		return
	}
	if delete(t.endpoint.pending, t.branch); t.conn != nil {
		delete(t.conn.pending, t)
	}
	t.timer.Stop()
	t.stopWatching()
	go func() {
		defer t.endpoint.running.Done()
		t.done(res, err)
	}()
}

// completeTransaction hands a final response to its transaction.
func (e *Endpoint) completeTransaction(res *sip.Response) {
	if res.IsProvisional() {
		return
	}
	branch, _ := Param(TopVia(res), "branch")
	e.mu.Lock()
	defer e.mu.Unlock()
	if t := e.pending[branch]; t != nil { // or it is a repeat, or nobody's
		t.end(res, nil)
	}
}

// A Repeater has a request on UDP sent again when its owner says, as well as when SIP's timer does.
type Repeater struct{ latest atomic.Pointer[transaction] }

// NewRepeater returns one for a single request at a time.
func NewRepeater() *Repeater { return new(Repeater) }

// Now sends the request again, unless it is over. It does not wait.
func (r *Repeater) Now() {
	t := r.latest.Load()
	if t == nil {
		return
	}
	t.endpoint.mu.Lock()
	open := t.open()
	t.endpoint.mu.Unlock()
	if open {
		t.write()
	}
}
