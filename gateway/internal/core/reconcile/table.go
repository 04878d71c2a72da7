package reconcile

import (
	"container/list"
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"

	"example.com/iopsgw/sdk/mc"
)

// Table holds what is wanted, by key. No method but Close waits for the core.
type Table[K, W, G comparable] struct {
	opts   Options[K, G]
	create func(Names) Resource[W, G]

	stop    context.CancelFunc
	closing chan struct{} // closed by Close
	drained chan struct{} // closed when a closing table is empty
	stopped chan struct{} // closed when the link's goroutine has ended

	mu        sync.Mutex
	work      sync.Cond
	entries   map[K]*entry[K, W, G]
	names     map[string]*entry[K, W, G]
	queues    [ranks]list.List
	closed    bool
	abandoned int    // releases given up since Close began
	status    Status // without the counts

	// Links and entries have a log allowance each, so that refusals cannot hide an outage.
	linkLog, entryLog limitedLog
}

type entry[K, W, G comparable] struct {
	table *Table[K, W, G]
	key   K
	res   Resource[W, G]
	name  string

	want   W
	class  mc.Class
	wanted bool

	used    bool // the core may hold something
	granted bool // it held everything, when last heard from
	lost    bool // what is left must be released before the next Apply
	busy    bool // a worker has res
	again   bool // it was scheduled while busy
	invalid bool // it was found invalid while busy
	audited bool

	up       bool
	grant    G
	upSince  time.Time
	reason   string // what is wrong, even if up
	reasonAt time.Time
	impaired string // what the core last reported of it
	failures int
	refusals int // to release it

	queue *list.List
	place *list.Element
	timer *time.Timer
}

// New returns a table, to be started once its link is built.
func New[K, W, G comparable](opts Options[K, G]) *Table[K, W, G] {
	log := opts.Log.With("interface", opts.Interface)
	t := &Table[K, W, G]{
		opts:     opts,
		closing:  make(chan struct{}),
		drained:  make(chan struct{}),
		stopped:  make(chan struct{}),
		entries:  map[K]*entry[K, W, G]{},
		names:    map[string]*entry[K, W, G]{},
		status:   Status{Interface: opts.Interface, Peer: opts.Peer, Since: time.Now(), Reason: "connecting"},
		linkLog:  newLimitedLog(log.With("peer", opts.Peer)),
		entryLog: newLimitedLog(log),
	}
	t.work.L = &t.mu
	return t
}

// Start keeps link open until Close. Call it once, before the other methods.
func (t *Table[K, W, G]) Start(link Link, create func(Names) Resource[W, G]) {
	ctx, stop := context.WithCancel(context.Background())
	t.create, t.stop = create, stop
	go func() {
		defer close(t.stopped)
		defer link.Close()
		t.keep(ctx, link)
	}()
}

// Set makes want what key should have. Higher classes are served first.
func (t *Table[K, W, G]) Set(key K, want W, class mc.Class) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.entries[key]
	switch {
	case t.closed:
		return ErrClosed
	case e == nil && len(t.entries) >= t.opts.Limit:
		return ErrFull
	case e == nil:
		e = &entry[K, W, G]{table: t, key: key}
		e.res = t.create(e)
		t.entries[key] = e
	case e.wanted && e.want == want:
		return nil
	}
	e.want, e.class, e.wanted, e.failures = want, class, true, 0
	if !t.status.Up {
		t.down(e, t.status.Reason)
	}
	t.schedule(e)
	return nil
}

// Remove has the core free what key has.
func (t *Table[K, W, G]) Remove(key K) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[key]; e != nil && e.wanted {
		t.remove(e)
	}
}

func (t *Table[K, W, G]) remove(e *entry[K, W, G]) {
	e.wanted, e.up, e.reason, e.failures = false, false, "", 0
	t.schedule(e)
}

// State reports whether key is held, and what is wrong with it if anything is.
func (t *Table[K, W, G]) State(key K) (held bool, reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.entries[key]; e != nil {
		return e.up, e.reason
	}
	return false, ""
}

// Status returns the state of the link.
func (t *Table[K, W, G]) Status() Status {
	t.mu.Lock()
	defer t.mu.Unlock()
	status := t.status
	var latest time.Time
	for _, e := range t.entries {
		if e.wanted {
			status.Wanted++
		}
		if e.up {
			status.Held++
		}
		if status.Up && e.reason != "" && e.reasonAt.After(latest) {
			status.Problem, latest = e.reason, e.reasonAt
		}
	}
	return status
}

// Taken implements Reports.
func (t *Table[K, W, G]) Taken(name string) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.names[name] != nil
}

// Lost implements Reports.
func (t *Table[K, W, G]) Lost(name, reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.names[name]; e != nil && !e.lost {
		t.lose(e, reason)
	}
}

// Impaired implements Reports.
func (t *Table[K, W, G]) Impaired(name, reason string) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.names[name]
	if e == nil {
		return
	}
	if e.up && e.reason == e.impaired { // a refusal that stands says more
		t.note(e, reason)
		e.reason = reason
	}
	e.impaired = reason
}

// Restarted implements Reports.
func (t *Table[K, W, G]) Restarted() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.restarted()
}

func (t *Table[K, W, G]) restarted() {
	t.linkLog.print(slog.LevelWarn, "core restarted")
	for _, e := range t.entries {
		t.down(e, "the core restarted")
		if e.busy {
			e.lost = true // its request may have reached the new core
		} else {
			t.forget(e)
		}
		t.schedule(e)
	}
}

// Claim implements Names.
func (e *entry[K, W, G]) Claim(name string) {
	t := e.table
	t.mu.Lock()
	defer t.mu.Unlock()
	if old := t.names[name]; old != nil && old != e {
		t.down(old, ErrGone.Error())
		t.forget(old)
		t.schedule(old)
	}
	delete(t.names, e.name)
	if e.name, e.impaired = name, ""; name != "" {
		t.names[name] = e
	}
}

// Taken implements Names.
func (e *entry[K, W, G]) Taken(name string) bool { return e.table.Taken(name) }

// forget drops all that e knows of the core.
func (t *Table[K, W, G]) forget(e *entry[K, W, G]) {
	delete(t.names, e.name)
	e.name, e.granted, e.invalid = "", false, e.busy
	if !e.busy {
		e.res.Forget()
		e.used, e.lost, e.refusals = false, false, 0
	}
}

// lose takes e down. After a back-off its remains are released and it is made anew.
func (t *Table[K, W, G]) lose(e *entry[K, W, G], reason string) {
	e.lost, e.granted = true, false
	if !e.wanted {
		return // its release is on the way
	}
	if e.up && time.Since(e.upSince) > stableAfter {
		e.failures = 0
	}
	e.failures++
	t.note(e, reason)
	t.down(e, reason)
	if !e.busy {
		t.scheduleIn(e, backoff(e.failures, lastRetry))
	}
}

// down records that e is of no use, and tells the owner what is new.
func (t *Table[K, W, G]) down(e *entry[K, W, G], reason string) {
	if !e.wanted || !e.up && e.reason == reason {
		return
	}
	var none G
	e.up, e.grant, e.reason = false, none, reason
	if t.opts.Changed != nil {
		t.opts.Changed(e.key, none, reason)
	}
}

// hold records that e is granted, and tells the owner what is new.
func (t *Table[K, W, G]) hold(e *entry[K, W, G], grant G, reason string) {
	e.reason = reason
	if e.up && e.grant == grant {
		return
	}
	e.up, e.grant, e.upSince = true, grant, time.Now()
	if t.opts.Changed != nil {
		t.opts.Changed(e.key, grant, "")
	}
}

// note logs the start or end of a problem that belongs to e and not to the link.
func (t *Table[K, W, G]) note(e *entry[K, W, G], reason string) {
	switch {
	case reason != "" && reason != e.reason:
		t.entryLog.print(slog.LevelWarn, "core withholds a resource", t.opts.Describe(e.key, e.name), slog.String("reason", reason))
	case reason == "" && !e.reasonAt.IsZero():
		t.entryLog.print(slog.LevelInfo, "core grants a resource again", t.opts.Describe(e.key, e.name))
	}
	e.reasonAt = time.Time{}
	if reason != "" {
		e.reasonAt = time.Now()
	}
}

// limitedLog allows a burst of lines and then one every ten seconds, which counts those left out.
type limitedLog struct {
	log     *slog.Logger
	allowed *rate.Limiter
	omitted int
}

func newLimitedLog(log *slog.Logger) limitedLog {
	return limitedLog{log: log, allowed: rate.NewLimiter(rate.Every(10*time.Second), 10)}
}

func (q *limitedLog) print(level slog.Level, msg string, attrs ...slog.Attr) {
	if !q.allowed.Allow() {
		q.omitted++
		return
	}
	if q.omitted > 0 {
		attrs, q.omitted = append(attrs, slog.Int("omitted", q.omitted)), 0
	}
	q.log.LogAttrs(context.Background(), level, msg, attrs...)
}
