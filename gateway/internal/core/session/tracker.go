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

// TrackerOptions are a tracker's parts.
type TrackerOptions struct {
	Interface string        // "rx" or "n5"
	Limit     int           // of the sessions from earlier runs
	Timeout   time.Duration // for each request
	Store     *store.Store  // may be nil
	Log       *slog.Logger
}

// Tracker is a Policy that stores its sessions, and ends those that an earlier run left in the core.
// It does that while the link is up, beside the new sessions, so no user waits for it.
type Tracker struct {
	Policy
	opts    TrackerOptions
	records store.Table[string, record] // by the session's id
	closed  atomic.Bool

	left map[string]*leftover // nil until the first Open
}

type leftover struct {
	Ref
	tries int
}

// NewTracker reads nothing yet.
func NewTracker(policy Policy, opts TrackerOptions) *Tracker {
	opts.Log = opts.Log.With("interface", opts.Interface)
	return &Tracker{Policy: policy, opts: opts, records: store.NewTable[string, record](opts.Store, "qos-sessions")}
}

func (t *Tracker) addRecord(id string, ref Ref) { t.records.Put(id, record{t.opts.Interface, ref}) }

// removeRecord does nothing after Close, so that the next start releases what the stop could not.
func (t *Tracker) removeRecord(id string) {
	if !t.closed.Load() {
		t.records.Delete(id)
	}
}

// Open implements reconcile.Link. The first time, every stored session is from an earlier run.
func (t *Tracker) Open(ctx context.Context) error {
	if t.left == nil {
		t.load()
	}
	return t.Policy.Open(ctx)
}

func (t *Tracker) load() {
	t.left = map[string]*leftover{}
	dropped := 0
	for id, r := range t.records.All() {
		if r.Interface == t.opts.Interface && len(t.left) < t.opts.Limit {
			t.left[id] = &leftover{Ref: r.Ref}
		} else {
			t.records.Delete(id)
			dropped++
		}
	}
	t.giveUp(dropped, errors.New("they were made under another qos.mode, or there are too many"))
}

// Watch implements reconcile.Link.
func (t *Tracker) Watch(ctx context.Context) error {
	var sweeping sync.WaitGroup
	defer sweeping.Wait()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	sweeping.Go(func() {
		for t.sweep(ctx); len(t.left) > 0; t.sweep(ctx) {
			select {
			case <-ctx.Done():
				return
			case <-time.After(sweepPause):
			}
		}
	})
	return t.Policy.Watch(ctx)
}

// Close implements reconcile.Link.
func (t *Tracker) Close() {
	t.closed.Store(true)
	t.Policy.Close()
}

// sweep tries each leftover once, for as long as the core can be reached.
func (t *Tracker) sweep(ctx context.Context) {
	var mu sync.Mutex // guards these and t.left
	var ended, refused int
	var refusal error
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(sweepers)
	for id, s := range maps.Clone(t.left) {
		if ctx.Err() != nil {
			break
		}
		group.Go(func() error {
			request, cancel := reconcile.WithTimeout(ctx, t.opts.Timeout)
			defer cancel()
			err := t.Reclaim(request, id, s.Ref)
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
			t.drop(id)
			return nil
		})
	}
	if err := group.Wait(); errors.Is(err, errors.ErrUnsupported) {
		refused, refusal = refused+len(t.left), err
		for id := range t.left {
			t.drop(id)
		}
	}
	if ended > 0 {
		t.opts.Log.Info("QoS sessions from before the restart are gone", "sessions", ended)
	}
	t.giveUp(refused, refusal)
}

func (t *Tracker) drop(id string) {
	delete(t.left, id)
	t.records.Delete(id)
}

func (t *Tracker) giveUp(sessions int, reason error) {
	if sessions > 0 {
		t.opts.Log.Warn("QoS sessions from before the restart are left in the core", "sessions", sessions, "reason", reason)
	}
}
