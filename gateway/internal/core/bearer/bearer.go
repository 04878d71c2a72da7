// Package bearer is the life of one broadcast bearer, whichever network carries
// it: lease a TMGI, start a session on it, keep both, and end them.
package bearer

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// longestLease caps what a core grants, so that every TMGI is confirmed now and then.
const longestLease = time.Hour

// Network is a back end. Its reports name a bearer by the text of its TMGI.
// Refresh and Update wrap reconcile.ErrGone for what the core does not know; Stop
// and Deallocate succeed for it.
type Network interface {
	reconcile.Link
	Allocate(ctx context.Context) (Lease, error)
	Refresh(ctx context.Context, id tmgi.TMGI) (Lease, error)
	// Deallocate also ends the TMGI's sessions.
	Deallocate(ctx context.Context, id tmgi.TMGI) error
	// Start returns a session with a Ref even with an error, if one needs stopping.
	Start(ctx context.Context, id tmgi.TMGI, class mc.Class) (Session, error)
	Update(ctx context.Context, s Session, class mc.Class) error
	Stop(ctx context.Context, s Session) error
	// Sender opens the user plane of s, for handsets that listen on address.
	Sender(s Session, address netip.AddrPort) (*Sender, error)
}

// Lease is a TMGI and how long it lasts; zero is for ever.
type Lease struct {
	TMGI     tmgi.TMGI
	Lifetime time.Duration
}

// Session is a started bearer.
type Session struct {
	TMGI         tmgi.TMGI
	Ref          string         // the core's name for it
	Subscription string         // the core's name for its status reports, if they have one
	Tunnel       netip.AddrPort // where the core takes its packets
	Frequency    uint32         // zero if the core gave none
}

// Want is what the gateway asks for.
type Want struct {
	TMGI    tmgi.TMGI // preferred; zero for any
	Address netip.AddrPort
	Class   mc.Class
}

// Grant is a bearer that is up.
type Grant struct {
	TMGI      tmgi.TMGI
	Frequency uint32
	Sender    *Sender
}

// Bearer implements reconcile.Resource.
type Bearer struct {
	network Network
	names   reconcile.Names
	timeout time.Duration

	allocation     reconcile.Late[Lease]
	tmgi           tmgi.TMGI
	renew, expires time.Time
	session        *Session
	class          mc.Class
	sender         *Sender // set once everything else is
}

// New returns a bearer that holds nothing yet. Each request gets timeout.
func New(network Network, names reconcile.Names, timeout time.Duration) *Bearer {
	return &Bearer{network: network, names: names, timeout: timeout}
}

// Apply implements reconcile.Resource.
func (b *Bearer) Apply(ctx context.Context, want Want) (*reconcile.Held[Grant], error) {
	var err error
	if b.sender == nil {
		if err = b.establish(ctx, want); err != nil {
			return nil, err
		}
	} else if err = b.maintain(ctx, want.Class); errors.Is(err, reconcile.ErrGone) {
		return nil, err
	}
	left := time.Until(b.expires)
	if left <= 0 {
		return nil, fmt.Errorf("%w: the TMGI expired", reconcile.ErrGone)
	}
	held := &reconcile.Held[Grant]{Grant: Grant{b.tmgi, b.session.Frequency, b.sender}, Renew: time.Until(b.renew)}
	if held.Renew <= 0 {
		held.Renew = left // the refresh failed, and is retried on the table's back-off
	}
	return held, err
}

func (b *Bearer) establish(ctx context.Context, want Want) error {
	// After a failed start, a session may exist whose name we never learnt: our own,
	// or one from before a crash. Only giving back the TMGI ends it.
	if err := b.free(ctx); err != nil {
		return err
	}
	if err := b.lease(ctx, want.TMGI); err != nil {
		return fmt.Errorf("allocating a TMGI: %w", err)
	}
	ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
	defer cancel()
	session, err := b.network.Start(ctx, b.tmgi, want.Class)
	if err == nil || session.Ref != "" {
		b.session, b.class = &session, want.Class
	}
	if err != nil {
		return fmt.Errorf("starting the bearer: %w", err)
	}
	b.sender, err = b.network.Sender(session, want.Address)
	return err
}

// lease gets the preferred TMGI if the core keeps it for us, and otherwise any.
// No interface can ask for a given TMGI, except by refreshing it.
func (b *Bearer) lease(ctx context.Context, preferred tmgi.TMGI) error {
	if !preferred.IsZero() && !b.allocation.Pending() && !b.names.Taken(preferred.String()) {
		if err := b.refresh(ctx, preferred); !errors.Is(err, reconcile.ErrGone) {
			return err
		}
	}
	b.allocation.Start(b.timeout, b.network.Allocate)
	return b.collect(ctx)
}

func (b *Bearer) collect(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
	defer cancel()
	lease, err := b.allocation.Wait(ctx)
	if err == nil {
		b.keep(lease)
	}
	return err
}

func (b *Bearer) refresh(ctx context.Context, id tmgi.TMGI) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
	defer cancel()
	lease, err := b.network.Refresh(ctx, id)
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

// maintain refreshes the TMGI if that is due. It updates the session even at the
// same class, which shows that the session still exists.
func (b *Bearer) maintain(ctx context.Context, class mc.Class) error {
	if !time.Now().Before(b.renew) {
		if err := b.refresh(ctx, b.tmgi); err != nil {
			return fmt.Errorf("refreshing the TMGI: %w", err)
		}
	}
	return b.update(ctx, class)
}

func (b *Bearer) update(ctx context.Context, class mc.Class) error {
	ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
	defer cancel()
	if err := b.network.Update(ctx, *b.session, class); err != nil {
		return fmt.Errorf("updating the bearer: %w", err)
	}
	b.class = class
	return nil
}

// Check implements reconcile.Resource. The TMGI alone would not tell: a configured one outlasts a restart.
func (b *Bearer) Check(ctx context.Context) error { return b.update(ctx, b.class) }

// Release implements reconcile.Resource.
func (b *Bearer) Release(ctx context.Context) error {
	if b.allocation.Pending() {
		if err := b.collect(ctx); b.allocation.Pending() {
			return err
		}
	}
	return b.free(ctx)
}

func (b *Bearer) free(ctx context.Context) error {
	b.closeSender()
	if b.session != nil {
		ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
		defer cancel()
		_ = b.network.Stop(ctx, *b.session) // if it fails, the session ends with its TMGI
		b.session = nil
	}
	if b.tmgi.IsZero() {
		return nil
	}
	ctx, cancel := reconcile.WithTimeout(ctx, b.timeout)
	defer cancel()
	if err := b.network.Deallocate(ctx, b.tmgi); err != nil {
		return fmt.Errorf("releasing the TMGI: %w", err)
	}
	b.tmgi = tmgi.TMGI{}
	b.names.Claim("")
	return nil
}

// Forget implements reconcile.Resource.
func (b *Bearer) Forget() {
	b.closeSender()
	*b = *New(b.network, b.names, b.timeout)
}

func (b *Bearer) closeSender() {
	if b.sender != nil {
		b.sender.Close()
		b.sender = nil
	}
}
