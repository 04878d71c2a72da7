package session

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/store"
)

const (
	sweepers   = 8 // requests in flight, beside those for the users who are here
	sweepTries = 3
	sweepPause = 5 * time.Second
)

// record is a session that the core may hold. It is a stored format.
type record struct {
	Interface string `json:"interface"`
	Ref
}

// LedgerOptions are a ledger's parts.
type LedgerOptions struct {
	Interface string        // "rx" or "n5"
	Limit     int           // of the sessions from earlier runs
	Timeout   time.Duration // for each request
	Store     *store.Store  // may be nil
	Log       *slog.Logger
}

// Ledger is a Policy that writes its sessions down, and ends those that an earlier run left in the core.
// It does that while the link is up, beside the new sessions, so no user waits for it.
type Ledger struct {
	Policy
	opts    LedgerOptions
	records store.Table[string, record] // by the session's id
	closed  atomic.Bool

	left map[string]*leftover // nil until the first Open
}

type leftover struct {
	Ref
	tries int
}

// NewLedger reads nothing yet.
func NewLedger(policy Policy, opts LedgerOptions) *Ledger {
	opts.Log = opts.Log.With("interface", opts.Interface)
	return &Ledger{Policy: policy, opts: opts, records: store.NewTable[string, record](opts.Store, "qos-sessions")}
}

func (l *Ledger) note(id string, ref Ref) { l.records.Put(id, record{l.opts.Interface, ref}) }

// strike does nothing after Close: what a stop could not release is for the next start.
func (l *Ledger) strike(id string) {
	if !l.closed.Load() {
		l.records.Delete(id)
	}
}

// Open implements reconcile.Link. At the first, no session is this run's yet.
func (l *Ledger) Open(ctx context.Context) error {
	if l.left == nil {
		l.load()
	}
	return l.Policy.Open(ctx)
}

func (l *Ledger) load() {
	l.left = map[string]*leftover{}
	dropped := 0
	for id, r := range l.records.All() {
		if r.Interface == l.opts.Interface && len(l.left) < l.opts.Limit {
			l.left[id] = &leftover{Ref: r.Ref}
		} else {
			l.records.Delete(id)
			dropped++
		}
	}
	l.giveUp(dropped, errors.New("they are of another qos.mode, or too many"))
}

// Watch implements reconcile.Link.
func (l *Ledger) Watch(ctx context.Context) error {
	var sweeping sync.WaitGroup
	defer sweeping.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	sweeping.Go(func() {
		for l.sweep(ctx); len(l.left) > 0; l.sweep(ctx) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(sweepPause):
			}
		}
	})
	return l.Policy.Watch(ctx)
}

// Close implements reconcile.Link.
func (l *Ledger) Close() {
	l.closed.Store(true)
	l.Policy.Close()
}

// sweep tries each leftover once, for as long as the core can be reached.
func (l *Ledger) sweep(ctx context.Context) {
	var mu sync.Mutex // guards these and l.left
	var ended, refused int
	var refusal error
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(sweepers)
	for id, s := range maps.Clone(l.left) {
		if ctx.Err() != nil {
			break
		}
		group.Go(func() error {
			request, cancel := reconcile.WithTimeout(ctx, l.opts.Timeout)
			defer cancel()
			err := l.Reclaim(request, id, s.Ref)
			if err != nil && (ctx.Err() != nil || errors.Is(err, reconcile.ErrUnreachable) || errors.Is(err, errors.ErrUnsupported)) {
				return err
			}
			mu.Lock()
			defer mu.Unlock()
			switch s.tries++; {
			case err == nil:
				ended++
			case s.tries < sweepTries:
				return nil
			default:
				refused, refusal = refused+1, err
			}
			l.drop(id)
			return nil
		})
	}
	if err := group.Wait(); errors.Is(err, errors.ErrUnsupported) {
		refused, refusal = refused+len(l.left), err
		for id := range l.left {
			l.drop(id)
		}
	}
	if ended > 0 {
		l.opts.Log.Info("QoS sessions from before the restart are gone", "sessions", ended)
	}
	l.giveUp(refused, refusal)
}

func (l *Ledger) drop(id string) {
	delete(l.left, id)
	l.records.Delete(id)
}

func (l *Ledger) giveUp(sessions int, reason error) {
	if sessions > 0 {
		l.opts.Log.Warn("QoS sessions from before the restart are left in the core", "sessions", sessions, "reason", reason)
	}
}
