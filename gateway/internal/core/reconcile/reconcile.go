// Package reconcile makes a core network hold what the gateway wants, in the
// background. Bearers and QoS sessions are both kept by it.
//
// Each entry of a Table goes round like this, with one request in flight at most:
//
//	Set ──▶ queued ──Apply──▶ held ──Remove──▶ queued ──Release──▶ deleted
//	        ▲    │ refused     │ lost
//	        │    ▼             ▼
//	        └─ backing off ◀─ Release what is left
package reconcile

import (
	"context"
	"errors"
	"log/slog"
	"math/rand/v2"
	"time"
)

// What a Resource wraps in its errors to steer the table.
var (
	// ErrGone says that the core no longer knows the resource, which is then made anew.
	ErrGone = errors.New("the core no longer holds it")
	// ErrUnreachable says that a relay cannot reach the core, which takes the link down.
	ErrUnreachable = errors.New("the core is unreachable")
)

// ErrFull and ErrClosed are why Set refuses.
var (
	ErrFull   = errors.New("the limit of bearers or sessions is reached")
	ErrClosed = errors.New("the link to the core is closed")
)

const (
	firstRetry    = 250 * time.Millisecond
	lastRetry     = 15 * time.Second // of one entry
	lastReconnect = 5 * time.Second
	stableAfter   = 30 * time.Second // after this long without a failure, the back-off starts again
	releaseTries  = 3
	restartSample = 32               // entries that must all be gone for the core to count as restarted
	closeStall    = 10 * time.Second // without a single release
	closeLimit    = time.Minute
)

// Link is the connection to a core. One goroutine calls its methods, and never
// Open or Close while a Resource is at work.
type Link interface {
	// Open connects, unless it still is connected. It gives up after a time-out of its own.
	Open(ctx context.Context) error
	// Watch blocks until the link fails or ctx ends, and returns why.
	Watch(ctx context.Context) error
	// Close ends the connection for good.
	Close()
}

// Relayer is a Link that can tell whether a relay stands before the core. Without one, a restart
// of the core ends the connection, so the table makes no audits.
type Relayer interface {
	Relayed() bool
}

// Resource is one thing in the core, wanted as a W and granted as a G. It
// remembers what it has got so far. Its methods are never called concurrently,
// and give up after a time-out of their own.
type Resource[W, G comparable] interface {
	// Apply creates, changes or renews the resource. Both results are set when a
	// change failed and what was held before is still of use.
	Apply(ctx context.Context, want W) (*Held[G], error)
	// Check asks whether the core still holds what Apply got.
	Check(ctx context.Context) error
	// Release frees whatever the core may hold.
	Release(ctx context.Context) error
	// Forget returns to the start without telling the core. It must not block.
	Forget()
}

// Held is a resource that the core has granted.
type Held[G comparable] struct {
	Grant G
	Renew time.Duration // Apply again after this long; zero is never
}

// Names gives a Resource the name by which the core's reports find it.
type Names interface {
	// Claim takes name, or none if it is empty, in place of the resource's last one. Another
	// resource that has it is invalid, since the core has given the name out again.
	Claim(name string)
	// Taken reports whether a resource has name.
	Taken(name string) bool
}

// Reports takes what the core says unasked. The methods do not block, and ignore a name that no resource has.
type Reports interface {
	// Taken reports whether a resource has name.
	Taken(name string) bool
	// Lost says that the core has ended the resource.
	Lost(name, reason string)
	// Impaired says that the resource is held but out of order, or with no reason that it works again.
	Impaired(name, reason string)
	// Restarted says that the core has lost everything.
	Restarted()
}

// Options describe a Table.
type Options[K, G comparable] struct {
	Interface string // "mb2", "rx" and so on
	Peer      string
	Limit     int           // entries, those still to be released included
	Workers   int           // requests in flight
	Audit     time.Duration // how often one entry is applied again to notice a silent restart; zero is never
	Log       *slog.Logger
	Describe  func(key K, name string) slog.Attr

	// Changed, if set, hears that a wanted entry is up, or down with a reason and the
	// zero grant. The table is locked during the call.
	Changed func(key K, grant G, reason string)
}

// Status is the state of a link, for the operator.
type Status struct {
	Interface string // multicast, mb2, nmb13, nmb10, rx or n5
	Peer      string
	Up        bool
	Since     time.Time // when Up last changed
	Reason    string    // why it is down

	Wanted  int    // bearers or sessions asked for
	Held    int    // of those, granted
	Problem string // on a link that is up, the latest refusal or loss that still stands
}

// backoff is the wait after so many failures in a row. It is spread, so that
// what failed together does not return together.
func backoff(failures int, limit time.Duration) time.Duration {
	d := min(firstRetry<<min(failures-1, 16), limit)
	return d - rand.N(d/4)
}
