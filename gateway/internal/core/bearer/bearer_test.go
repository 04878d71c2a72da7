package bearer

import (
	"context"
	"errors"
	"net/netip"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// fakeNetwork grants TMGIs for ten minutes. The methods that it lacks must not be called.
type fakeNetwork struct {
	Network
	reconcile.Names
	refusal   error
	refreshes int
}

func (*fakeNetwork) Claim(string) {}

func (*fakeNetwork) Allocate(context.Context) (Lease, error) {
	return Lease{tmgi.TMGI{0, 0, 1, 0, 0xf1, 0x10}, 10 * time.Minute}, nil
}

func (l *fakeNetwork) Refresh(_ context.Context, id tmgi.TMGI) (Lease, error) {
	l.refreshes++
	return Lease{id, 10 * time.Minute}, l.refusal
}

func (*fakeNetwork) Start(context.Context, tmgi.TMGI, mc.Class) (Session, error) {
	return Session{}, nil
}
func (*fakeNetwork) Update(context.Context, Session, mc.Class) error { return nil }
func (*fakeNetwork) Sender(Session, netip.AddrPort) (*Sender, error) { return &Sender{}, nil }

func TestLeaseIsRefreshedAtHalfTimeAndOutlastsRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &fakeNetwork{}
		b := New(l, l, time.Second)
		busy := errors.New("too busy")
		for i, step := range []struct {
			wait      time.Duration
			refusal   error
			refreshes int
			renew     time.Duration // zero if it is not held
			err       error
		}{
			{0, nil, 0, 5 * time.Minute, nil},
			{time.Minute, nil, 0, 4 * time.Minute, nil},
			{4 * time.Minute, nil, 1, 5 * time.Minute, nil},
			{7 * time.Minute, busy, 2, 3 * time.Minute, busy},
			{3 * time.Minute, busy, 3, 0, reconcile.ErrGone},
		} {
			time.Sleep(step.wait)
			l.refusal = step.refusal
			held, err := b.Apply(t.Context(), Want{})
			if !errors.Is(err, step.err) || l.refreshes != step.refreshes || (held == nil) != (step.renew == 0) || held != nil && held.Renew != step.renew {
				t.Errorf("step %d: %+v, %v after %d refreshes", i, held, err, l.refreshes)
			}
		}
	})
}
