// Package core is the gateway's side of an LTE or 5G core (TS 23.180 7.5.1.6 to
// 7.5.1.9), behind two interfaces: Bearers for broadcast and QoS for unicast.
//
// Both are declarative. A call records what is wanted and returns at once; the
// core is made to match in the background, higher classes first, and again after
// every refusal, loss and restart. So a core that is slow or absent delays nobody.
// All methods are safe for concurrent use.
package core

import (
	"context"
	"net/netip"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on what may be wanted at once.
const (
	MaxBearers = 64
	MaxUsers   = 50_000 // those whose session has yet to be released count too
)

// Why a call is refused.
var (
	ErrFull   = reconcile.ErrFull
	ErrClosed = reconcile.ErrClosed
)

// Status is the state of a link, for the operator. Its texts are safe to print.
type Status = reconcile.Status

// Link is what both interfaces share.
type Link interface {
	// Status takes time in proportion to what is wanted.
	Status() Status
	// Close releases everything that the core holds, and ends all goroutines. It gives up
	// when ctx ends, when the core cannot be reached, after ten seconds without a release
	// or after a minute in all, and then says how much may be left.
	Close(ctx context.Context) error
}

// Bearers keeps broadcast bearers up.
//
//	Establish ──▶ down ◀──▶ up        each change is a BearerEvent
//	                └─ Release ─┘
type Bearers interface {
	// Establish asks for the bearer at a configured or a dynamic address, with that TMGI if the
	// core will have it, or with the zero BearerConfig for any dynamic one. The bearer is down until
	// an event says otherwise. The error is ErrFull if that address, or every dynamic one, is in use.
	Establish(b BearerConfig, class mc.Class) (BearerID, error)
	// SetClass changes the priority that the bearer has in the core. The bearer stays
	// up meanwhile, and also if the core refuses.
	SetClass(id BearerID, class mc.Class)
	// Release gives the bearer back. Send on it whatever must still go out, such as an Unmap, first.
	Release(id BearerID)
	Link
}

// BearerID names a bearer from Establish to Release. It is never zero and never
// used again. Methods ignore one that they do not know.
type BearerID uint64

// BearerEvent is the new state of a bearer. It replaces the last, which may have been
// skipped: up can follow up, with another TMGI and Sender, and down can follow down.
type BearerEvent struct {
	ID     BearerID
	Up     bool
	Reason string // why it is down; safe to print
	Bearer        // set if it is up
}

// Bearer is what to announce of a bearer that is up, and how to send on it.
type Bearer struct {
	// TMGI may differ each time that the bearer comes up. That holds for a configured
	// bearer too, since a core that does not know its TMGI allocates another.
	TMGI         tmgi.TMGI
	Address      netip.AddrPort // where handsets listen; fixed for a BearerID
	ServiceAreas []uint16       // at least one; shared, so read-only
	Frequency    uint32         // zero if unknown
	QCI          uint8
	Sender       Sender
}

// Sender is the packet path's way onto a bearer.
type Sender interface {
	// Send has every listener receive one datagram, at the bearer's Address, whose payload
	// is packet: one whole IP packet, of up to packet.MaxPayload octets if wrapped. It has the
	// DSCP of class. Send neither blocks nor allocates, and does not keep packet. An error means
	// that the packet was dropped: bearer.ErrBusy, packet.ErrTooLarge, the system's own, or
	// net.ErrClosed some time after the bearer has gone down or been released.
	Send(packet []byte, class mc.Class) error
}

// DSCP holds the code point of each class, 0 to 63, indexed by mc.Class.
type DSCP = bearer.DSCP

// QoS keeps one session in the core for each user. Traffic never depends on it:
// without its session, a user's packets take the default bearer.
type QoS interface {
	// Set makes flow what user's session covers. To repeat it costs one map lookup. A new
	// class changes the session; any other change replaces it. The error is ErrFull,
	// ErrClosed, or that flow has no UE address.
	Set(user mc.UserID, flow Flow) error
	// Remove ends user's session, if there is one.
	Remove(user mc.UserID)
	// Session reports whether the core has granted user's session, and what is wrong if
	// anything is. A granted session may have lost its bearer, or been refused a new class.
	Session(user mc.UserID) (granted bool, problem string)
	Link
}

// Flow is the traffic between one handset and the gateway.
type Flow = session.Flow
