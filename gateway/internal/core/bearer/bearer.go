// Package bearer is the life of one broadcast bearer, whichever network carries
// it: lease a TMGI, start a session on it, keep both, and end them.
package bearer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// confirmInterval is how often a session without a lease is confirmed.
const confirmInterval = 30 * time.Second

// Options are what all bearers of one back end share.
type Options struct {
	Network Network
	Leaser  Leaser // may be nil
	Reports reconcile.Reports
	Timeout time.Duration // for each request
}

// Grant is a bearer that is up.
type Grant struct {
	TMGI      tmgi.TMGI
	Frequency uint32
	Sender    *Sender
}

// Bearer implements reconcile.Resource.
type Bearer struct {
	Options
	names reconcile.Names

	allocation     reconcile.Late[Lease]
	tmgi           tmgi.TMGI // leased
	renew, expires time.Time
	abandoned      tmgi.TMGI // the core would neither start a session on it nor take it back

	start   reconcile.Late[Session]
	session *Session
	sender  *Sender // set once everything else is
}

// New returns a bearer that holds nothing yet.
func New(o Options, names reconcile.Names) *Bearer { return &Bearer{Options: o, names: names} }

// Apply implements reconcile.Resource.
func (b *Bearer) Apply(ctx context.Context, want Want) (*reconcile.Held[Grant], error) {
	fresh := b.sender == nil
	if fresh {
		if err := b.establish(ctx, want); err != nil {
			return nil, err
		}
	}
	var err error
	if !fresh || b.session.Class != want.Class || b.refreshIsDue() { // the answer to the start may have come late
		if err = b.maintain(ctx, want.Class); errors.Is(err, reconcile.ErrGone) {
			return nil, err
		}
	}
	held := &reconcile.Held[Grant]{Grant: Grant{b.session.TMGI, b.session.Frequency, b.sender}, Renew: confirmInterval}
	if b.Leaser == nil {
		return held, err
	}
	left := time.Until(b.expires)
	if left <= 0 {
		return nil, fmt.Errorf("%w: the TMGI expired", reconcile.ErrGone)
	}
	if held.Renew = time.Until(b.renew); held.Renew <= 0 {
		held.Renew = left // the refresh failed, and is retried on the table's back-off
	}
	return held, err
}

func (b *Bearer) establish(ctx context.Context, want Want) (err error) {
	if !b.start.Pending() {
		if err := b.prepare(ctx, want.TMGI); err != nil {
			return err
		}
		network, leased := b.Network, Want{b.tmgi, want.Address, want.Class}
		b.start.Start(b.Timeout, func(ctx context.Context) (Session, error) { return network.Start(ctx, leased) })
	}
	if err := b.collectSession(ctx); err != nil {
		return fmt.Errorf("starting the bearer: %w", err)
	}
	if b.Leaser == nil {
		b.names.Claim(b.session.TMGI.String())
	}
	b.sender, err = b.Network.Sender(*b.session)
	return err
}

// prepare clears away what a failed start left, and leases a TMGI for the next.
//
// A session may exist whose name we never learnt: our own, or one from before a crash. Giving back
// the TMGI ends it. If the core refuses that, the TMGI is left to expire and another is taken. That is
// done only once, or a core that refuses everything would run out of TMGIs.
func (b *Bearer) prepare(ctx context.Context, preferred tmgi.TMGI) error {
	if err := b.free(ctx); errors.Is(err, errKept) {
		if b.abandoned.IsZero() {
			b.abandoned = b.tmgi
		}
		preferred = b.tmgi
		b.dropSession()
		b.dropLease()
	} else if err != nil {
		return err
	}
	if b.Leaser == nil {
		return nil
	}
	if preferred == b.abandoned {
		preferred = tmgi.TMGI{}
	}
	if err := b.lease(ctx, preferred); err != nil {
		return fmt.Errorf("allocating a TMGI: %w", err)
	}
	return nil
}

func (b *Bearer) collectSession(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	session, err := b.start.Wait(ctx)
	if err == nil || session.Ref != "" {
		b.session = &session
	} else {
		session.closeSocket()
	}
	return err
}

// maintain refreshes the TMGI if that is due, and updates the session. A core that
// cannot update one is not asked again until the class changes or the next refresh is due.
func (b *Bearer) maintain(ctx context.Context, class mc.Class) error {
	if b.refreshIsDue() {
		if err := b.refresh(ctx, b.tmgi); err != nil {
			return fmt.Errorf("refreshing the TMGI: %w", err)
		}
	}
	problem := ""
	switch err := b.update(ctx, class); {
	case err == nil:
	case !errors.Is(err, errors.ErrUnsupported):
		return fmt.Errorf("updating the bearer: %w", err)
	case class > b.session.Class:
		problem = fmt.Sprintf("a bearer with %v traffic stays at %v priority, because the core cannot change it (%v)", class, b.session.Class, err)
	}
	b.Reports.Impaired(b.session.TMGI.String(), problem)
	return nil
}

func (b *Bearer) update(ctx context.Context, class mc.Class) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	err := b.Network.Update(ctx, *b.session, class)
	if err == nil {
		b.session.Class = class
	}
	return err
}

// Check implements reconcile.Resource. It asks for the TMGI only if the core cannot
// be asked for the session, because a configured TMGI outlasts a restart.
func (b *Bearer) Check(ctx context.Context) error {
	err := b.update(ctx, b.session.Class)
	if errors.Is(err, errors.ErrUnsupported) && b.Leaser != nil {
		return b.refresh(ctx, b.tmgi)
	}
	return err
}

// Release implements reconcile.Resource.
func (b *Bearer) Release(ctx context.Context) error {
	if b.allocation.Pending() {
		if err := b.collectLease(ctx); b.allocation.Pending() {
			return err
		}
	}
	if b.start.Pending() {
		if err := b.collectSession(ctx); b.start.Pending() {
			return err
		}
	}
	return b.free(ctx)
}

// free stops the session and gives back the TMGI. What it could not end, it keeps for another try.
func (b *Bearer) free(ctx context.Context) error {
	b.closeSender()
	stopped := b.stop(ctx)
	if b.tmgi.IsZero() {
		return stopped
	}
	if err := b.deallocate(ctx); err != nil {
		return err
	}
	b.dropSession() // if it could not be stopped, it has ended with its TMGI
	return nil
}

func (b *Bearer) stop(ctx context.Context) error {
	if b.session == nil {
		return nil
	}
	ctx, cancel := reconcile.WithTimeout(ctx, b.Timeout)
	defer cancel()
	if err := b.Network.Stop(ctx, *b.session); err != nil {
		return fmt.Errorf("stopping the bearer: %w", err)
	}
	b.dropSession()
	return nil
}

// Forget implements reconcile.Resource.
func (b *Bearer) Forget() {
	b.closeSender()
	b.dropSession()
	if late := b.start; late.Pending() {
		go func() {
			session, _ := late.Wait(context.Background())
			session.closeSocket()
		}()
	}
	*b = *New(b.Options, b.names)
}

func (b *Bearer) dropSession() {
	if b.session != nil {
		b.session.closeSocket()
		b.session = nil
	}
}

func (b *Bearer) closeSender() {
	if b.sender != nil {
		b.sender.Close()
		b.sender = nil
	}
}
