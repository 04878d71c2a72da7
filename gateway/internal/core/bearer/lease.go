package bearer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
)

// longestLease caps what a core grants, so that every TMGI is confirmed now and then.
const longestLease = time.Hour

var errKept = errors.New("the core refuses to release the TMGI")

// lease gets the preferred TMGI if the core keeps it for us, and otherwise any.
// No interface can ask for a given TMGI, except by refreshing it.
func (b *Bearer) lease(ctx context.Context, preferred tmgi.TMGI) error {
	if !preferred.IsZero() && !b.allocation.Pending() && !b.names.Taken(preferred.String()) {
		if err := b.refresh(ctx, preferred); !errors.Is(err, reconcile.ErrGone) {
			return err
		}
	}
	b.allocation.Start(b.Timeout, b.Leaser.Allocate)
	return b.collectLease(ctx)
}

func (b *Bearer) collectLease(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	lease, err := b.allocation.Wait(ctx)
	if err == nil {
		b.keep(lease)
	}
	return err
}

func (b *Bearer) refreshIsDue() bool { return b.Leaser != nil && !time.Now().Before(b.renew) }

func (b *Bearer) refresh(ctx context.Context, id tmgi.TMGI) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	lease, err := b.Leaser.Refresh(ctx, id)
	if err == nil {
		b.keep(lease)
	}
	return err
}

func (b *Bearer) keep(lease Lease) {
	if lease.Lifetime == 0 || lease.Lifetime > longestLease {
		lease.Lifetime = longestLease
	}
	now := time.Now()
	b.tmgi, b.renew, b.expires = lease.TMGI, now.Add(lease.Lifetime/2), now.Add(lease.Lifetime)
	b.names.Claim(b.tmgi.String())
}

// deallocate wraps errKept if the core answers with a refusal.
func (b *Bearer) deallocate(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	switch err := b.Leaser.Deallocate(ctx, b.tmgi); {
	case err == nil:
		b.dropLease()
		return nil
	case ctx.Err() != nil || errors.Is(err, reconcile.ErrUnreachable):
		return fmt.Errorf("releasing the TMGI: %w", err)
	default:
		return fmt.Errorf("%w: %w", errKept, err)
	}
}

func (b *Bearer) dropLease() {
	b.tmgi = tmgi.TMGI{}
	b.names.Claim("")
}
