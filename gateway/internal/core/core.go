// Package core is the gateway's side of an LTE or 5G core (TS 23.180 7.5.1.6 to
// 7.5.1.9), behind two interfaces: Bearers for broadcast and QoS for unicast.
//
// Both are declarative. A call records what is wanted and returns at once; the
// core is made to match in the background, higher classes first, and again after
// every refusal, loss and restart. So a core that is slow or absent delays nobody.
// All methods are safe for concurrent use.
//
// A link reconnects after 0.25 s, rising to 5 s, and then confirms each bearer and session. A refusal is tried again after
// 0.25 s, rising to 15 s. A request for a TMGI or a session stays open for ten timeouts, so that a late answer is used and
// nothing is allocated twice. A restart of the core shows in Restart-Counter or Origin-State-Id, or when up to 32 bearers or
// sessions are all unknown after a reconnection. Up to 32 QoS requests are in flight, for up to 50,000 users.
//
// # Departures from RFC 6733
//
//   - There is no second peer, so the watchdog has no jitter, and one unanswered probe ends the connection. The link
//     reconnects whatever the Disconnect-Cause, and sooner than the recommended 30 s.
//   - Four watchdog round trips come before the first request. After a crash of ours, freeDiameter discards its answers
//     until three of its own watchdogs are answered.
//   - An unknown AVP is ignored even with the M flag, so that no report of a loss is refused.
//   - A session that is refused an update is kept, and the update is tried again.
//   - Redirects are not followed. Session-Timeout, Authorization-Lifetime and Session-Binding are not read.
//
// # Not confirmed against the standards' text
//
// AVPs agree with Wireshark's dictionaries, and the JSON follows the Release 18 OpenAPI files. These points are inferred:
//
//   - MB2-C: a GAR with Restart-Counter and no action is the heartbeat, offered by feature list 1, bit 0. Auth-Session-State
//     is 1, with a new Session-Id for each request. The M flag is clear on AVPs 920, 932, 1034 and 1046 to 1048.
//   - No header lies between the outer UDP and the inner IP on MB2-U, N6mb and Nmb8.
//   - Deallocating a TMGI ends its sessions, and a core accepts an update that changes nothing.
//   - Nmb13: the patch path /mbsServInfo, and the delivery status TERMINATED.
//   - Nmb10: deleting a user service ends its sessions, the answer's mbsSessionId gains a TMGI, and a session that is
//     ESTABLISHED takes packets.
//   - Rx: an STR follows an abort. A PCRF heeds MCPTT-Identifier and reports a failed allocation without Supported-Features.
//   - N5: suppFeat must offer MCPTT, AuthorizationWithRequiredQoS and PatchCorrection, with Open5GS's numbers 9, 17 and 28.
package core

import (
	"context"
	"log/slog"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/sdk/mc"
)

// MaxUsers bounds the QoS sessions. Those that have yet to be released count too.
const MaxUsers = 50_000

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

// Release closes a link, and reports whether the core took everything back. If it did not, that is logged.
func Release(link Link, log *slog.Logger) bool {
	err := link.Close(context.Background())
	if err != nil {
		log.Warn("not everything was released in the core", "reason", err)
	}
	return err == nil
}

// Bearers keeps broadcast bearers up.
//
//	Establish ──▶ down ◀──▶ up        each change is a BearerEvent
//	                └─ Release ─┘
type Bearers interface {
	// Establish asks for the bearer at a configured or a dynamic address, with that TMGI if the
	// core will have it, or with the zero BearerConfig for any dynamic one. The bearer is down until
	// an event says otherwise. The error is ErrFull if that address, or every dynamic one, is in use.
	Establish(b mbms.BearerConfig, class mc.Class) (mbms.BearerID, error)
	// SetClass changes the priority that the bearer has in the core. The bearer stays
	// up meanwhile, and also if the core refuses.
	SetClass(id mbms.BearerID, class mc.Class)
	// Release gives the bearer back. Send on it whatever must still go out, such as an Unmap, first.
	Release(id mbms.BearerID)
	// Follow calls report with each event, and no lock held, until ctx ends. Report may block, and may call any
	// method but Close. An event can overtake the return of Establish, unless report takes a lock that the
	// caller holds, and one can still follow Release.
	Follow(ctx context.Context, report func(mbms.BearerEvent))
	// Warnings returns what the operator should know of a link that is up.
	Warnings() []string
	Link
}

// DSCP holds the code point of each class, 0 to 63, indexed by mc.Class.
type DSCP = bearer.DSCP

// QoS keeps one session in the core for each user. Traffic never depends on it:
// without its session, a user's packets take the default bearer.
type QoS interface {
	// Set makes flow what user's session covers. To repeat it costs one map lookup. A new
	// class or rate leaves no gap; any other change ends the session first. The error is
	// ErrFull, ErrClosed, or that flow has no UE address.
	Set(user mc.UserID, flow Flow) error
	// Remove ends user's session, if there is one.
	Remove(user mc.UserID)
	// Session reports whether the core has granted user's session, and what is wrong if
	// anything is. A granted session may have lost its bearer, or been refused a new class.
	Session(user mc.UserID) (granted bool, problem string)
	// IsOpen5GS reports whether the peer looks like Open5GS.
	IsOpen5GS() bool
	// Warnings says what the core refuses, and what it grants without effect.
	Warnings() []string
	Link
}

// Flow is the traffic between one handset and the gateway.
type Flow = session.Flow

// Rate is the bit rate of a Flow.
type Rate = session.Rate
