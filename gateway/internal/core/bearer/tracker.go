package bearer

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/tmgi"
)

const (
	recordVersion = 1
	sweepTries    = 3
	sweepTimeouts = 3 // the length of one try, for all sessions together
)

// record is a session that the core may hold. It is a stored format.
type record struct {
	Version      int       `json:"version"`
	Core         string    `json:"core"`
	TMGI         tmgi.TMGI `json:"tmgi,omitzero"`
	Ref          []byte    `json:"ref"` // MB2's is not text
	Subscription string    `json:"subscription,omitempty"`
	Ingest       string    `json:"ingest,omitempty"`
}

// TrackerOptions are a tracker's parts.
type TrackerOptions struct {
	Core    string        // the interface and the peer, within which a session's name holds
	Timeout time.Duration // for each request
	Store   *store.Store  // may be nil
	Log     *slog.Logger
}

// Tracker is a Network that stores the latest session at each address, and ends those that an earlier run
// left. It does that before the link counts as up: an old session may block a new one, or have the same name.
type Tracker struct {
	Network
	opts    TrackerOptions
	records store.Table[string, record] // by the bearer's address

	left  map[string]record // nil until the first Open
	tries int

	mu     sync.Mutex
	stored map[netip.AddrPort]Name // in this run
}

// NewTracker reads nothing yet.
func NewTracker(network Network, opts TrackerOptions) *Tracker {
	return &Tracker{
		Network: network, opts: opts,
		records: store.NewTable[string, record](opts.Store, "bearer-sessions"), stored: map[netip.AddrPort]Name{},
	}
}

// Start implements Network.
func (t *Tracker) Start(ctx context.Context, want Want) (Session, error) {
	s, err := t.Network.Start(ctx, want)
	if s.Ref != "" {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.stored[s.Address] = s.Name
		t.records.Put(s.Address.String(), record{recordVersion, t.opts.Core, s.TMGI, []byte(s.Ref), s.Subscription, s.Ingest})
	}
	return s, err
}

// Stop implements Network.
func (t *Tracker) Stop(ctx context.Context, s Session) error {
	if err := t.Network.Stop(ctx, s); err != nil {
		return err
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.stored[s.Address] == s.Name { // or the next bearer at this address has started already
		delete(t.stored, s.Address)
		t.records.Delete(s.Address.String())
	}
	return nil
}

// Open implements reconcile.Link.
func (t *Tracker) Open(ctx context.Context) error {
	if t.left == nil {
		t.load()
	}
	if err := t.Network.Open(ctx); err != nil {
		return err
	}
	err := t.sweep(ctx)
	if err == nil {
		return nil
	}
	if t.tries++; t.tries < sweepTries || ctx.Err() != nil {
		return fmt.Errorf("ending a bearer from before the restart: %w", err)
	}
	t.giveUp(err)
	return nil
}

func (t *Tracker) load() {
	t.left = map[string]record{}
	ours := map[string]record{}
	for key, r := range t.records.All() {
		switch {
		case r.Version > recordVersion: // it is for a later release to read
		case r.Core == t.opts.Core:
			ours[key] = r
		default:
			t.left[key] = r
		}
	}
	t.giveUp(errors.New("the config names another core now"))
	t.left = ours
}

// sweep tries to end each session that is left, and returns one of the failures.
func (t *Tracker) sweep(ctx context.Context) (failure error) {
	ctx, cancel := reconcile.WithTimeout(ctx, sweepTimeouts*t.opts.Timeout)
	defer cancel()
	before := len(t.left)
	for key, r := range t.left {
		address, _ := netip.ParseAddrPort(key)
		if err := t.Reclaim(ctx, Name{address, r.TMGI, string(r.Ref), r.Subscription, r.Ingest}); err != nil {
			failure = err
		} else {
			t.drop(key)
		}
	}
	if ended := before - len(t.left); ended > 0 {
		t.opts.Log.Info("bearers from before the restart are gone", "bearers", ended)
	}
	return failure
}

func (t *Tracker) giveUp(reason error) {
	if len(t.left) > 0 {
		t.opts.Log.Warn("bearers from before the restart are left in the core", "bearers", len(t.left), "reason", reason)
	}
	for key := range t.left {
		t.drop(key)
	}
}

func (t *Tracker) drop(key string) {
	delete(t.left, key)
	t.records.Delete(key)
}
