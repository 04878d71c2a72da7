package bearer

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// Network is a back end. Its reports name a bearer by the text of its TMGI.
type Network interface {
	reconcile.Link
	// Start returns a session with a Ref even with an error, if one needs stopping.
	// It may still be running when the link is opened again.
	Start(ctx context.Context, want Want) (Session, error)
	// Update sets the class. At the same class it shows that the session still exists. It wraps
	// reconcile.ErrGone if it does not, and errors.ErrUnsupported if asking again would not help.
	Update(ctx context.Context, s Session, class mc.Class) error
	// Stop succeeds for a session that the core does not know.
	Stop(ctx context.Context, s Session) error
	// Reclaim is Stop for a session of an earlier run, of which only the Name is known.
	// The core may have restarted since, and given that name to somebody else.
	Reclaim(ctx context.Context, name Name) error
	// Sender opens the user plane of s.
	Sender(s Session) (*Sender, error)
}

// Leaser is the part of a back end that leases TMGIs. Without one, each session brings its own TMGI.
type Leaser interface {
	Allocate(ctx context.Context) (Lease, error)
	// Refresh wraps reconcile.ErrGone for a TMGI that the core does not keep for us.
	Refresh(ctx context.Context, id tmgi.TMGI) (Lease, error)
	// Deallocate succeeds for such a TMGI. If the TMGI has a session, some cores end it and others refuse.
	Deallocate(ctx context.Context, id tmgi.TMGI) error
}

// Lease is a TMGI and how long it lasts; zero is for ever.
type Lease struct {
	TMGI     tmgi.TMGI
	Lifetime time.Duration
}

// Want is what the gateway asks for.
type Want struct {
	TMGI    tmgi.TMGI      // preferred, or zero for any; in Start, the one that is leased
	Address netip.AddrPort // where handsets listen
	Class   mc.Class
}

// Name is what it takes to end a session.
type Name struct {
	Address      netip.AddrPort
	TMGI         tmgi.TMGI
	Ref          string // the core's name for it
	Subscription string // the core's name for its status reports, if they have one
	Ingest       string // at an MBSF, Ref names a user service, and this names its ingest session
}

// Session is a started bearer.
type Session struct {
	Name
	Class     mc.Class
	Tunnel    netip.AddrPort // where the core takes its packets
	Frequency uint32         // zero if the core gave none

	// What the core was told to expect, if anything.
	Source netip.Addr   // of the packets that it broadcasts
	Socket *net.UDPConn // at our end of the tunnel
}

// Session returns a session that holds nothing yet.
func (w Want) Session() Session {
	return Session{Name: Name{Address: w.Address, TMGI: w.TMGI}, Class: w.Class}
}

func (s Session) closeSocket() {
	if s.Socket != nil {
		s.Socket.Close()
	}
}

// Unsupported marks a refusal as errors.ErrUnsupported, and keeps its text.
func Unsupported(refusal error) error { return unsupported{refusal} }

type unsupported struct{ error }

func (unsupported) Is(target error) bool { return target == errors.ErrUnsupported }
