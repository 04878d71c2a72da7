// Package mbms describes broadcast bearers, for the core that grants them and the domain that maps groups to them.
package mbms

import (
	"net/netip"

	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// MaxBearers bounds the bearers that may be wanted at once.
const MaxBearers = 64

// BearerConfig is a pre-established bearer (10.4.3).
type BearerConfig struct {
	TMGI    tmgi.TMGI      `koanf:"tmgi"`
	Address netip.AddrPort `koanf:"address"`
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
