// Package client is the handset's side of IOPS (TS 23.180): it is discovered by a gateway, and
// through it holds group calls and private calls with floor control, and exchanges short data.
//
// Start a [Client] from a [Config], read [Client.Events], and act on a [Target]:
// [Client.Call], [Client.Talk] and [Client.Send] cover the usual cases.
// Every method of a Client is safe for concurrent use. Close and those that take a context wait;
// the rest return at once. docs/handsets/library.md describes the handset's file.
//
// # Calls
//
// A late entrant joins after one probe if somebody is talking, and otherwise at the next announcement. Voice that
// comes before its announcement is kept for 2 s, so the first packet is not lost. A user whose hang time ran out is
// brought back by the next voice. While the user is not discovered, calls go on, but no ordinary one can be set up.
//
// The floor goes to the higher call type, then the higher priority, then the higher SSRC. Voice is delivered whatever
// the floor says, so tell talkers apart by SSRC. A merge of two calls that changes the codec or key ends the user's burst.
//
// An emergency call is joined or answered without asking, even by a busy user, unless a private caller chose Manual.
// A user in an emergency who lacks the codec of a group's call replaces it with a call in their own. A private
// emergency always offers PCMU.
//
// # Names
//
// The gateway is asked once which user a name means, and its answer is trusted for 2 minutes. A user who withholds
// their address can be reached for 10 minutes after their last call control or message, and only by their ID in that
// service. A gateway of the first release finds every user only by their ID in the service.
//
// # Messages
//
// A receiver refuses a message if [MCDataConfig] says so, if its group has no SDS, or if it is protected under
// TS 33.180. The sender then gets [Undelivered], asked for or not. A gateway of the first release never reports [Taken].
//
// # A new profile
//
// A call keeps its codec and its floor's timers. A message that may no longer be sent is [Prevented]. The user's
// emergency is raised again under a new ID, and a press that has not reached the gateway moves to their first group
// that takes emergencies if they have left its group. If the file's MCPTT settings and timers do not fit with the
// site's, they are left out. An encrypted group without its key is listed and its alarms work, but its calls end
// with [SecurityFailure].
//
// # Bounds
//
//   - 256 messages wait for their applications. More are [Undelivered].
//   - 16,384 messages and reports are remembered to drop copies, and 4,096 each for reports and for MarkRead.
//   - 128 packets in a group wait for their announcement.
//   - 64 broadcast bearers are joined, and 64 private calls held, emergencies included.
//   - 4,096 of others' emergencies are shown, and as many participants listed.
package client

// The files come in three kinds. Those named engine are the handset as a state machine, with no socket, clock
// or lock. Those named driver run it on the real network. Neither kind exports anything: the rest are the API.

import (
	"context"
	crand "crypto/rand"
	"errors"
	"math/rand/v2"
	"net"
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/internal/mcast"
	"example.com/iopsgw/sdk/client/internal/netwatch"
)

// The causes of refusal, for errors.Is. See also EndReason and FloorCause.
var (
	ErrClosed        = errors.New("the client is closed")
	ErrNotDiscovered = errors.New("the gateway has not discovered the user")
	ErrNotAuthorised = errors.New("not authorised")
	ErrTarget        = errors.New("bad target")
	ErrNoCall        = errors.New("no call")
	ErrNoEmergency   = errors.New("no emergency")
	ErrNoFloor       = errors.New("the user does not have the floor")
	ErrTooLarge      = errors.New("the message is too large")
	ErrBacklog       = errors.New("too many messages are waiting to be sent")
)

// What can be wrong with the link, for errors.Is. See LinkChanged.
var (
	ErrNoAnswer = errors.New("the gateway does not answer")
	ErrDropped  = errors.New("the gateway is dropping the user's voice")
)

// Stats counts tunnelled packets.
type Stats struct {
	Sent      uint64
	Unsent    uint64 // the socket refused them
	Received  uint64 // from the gateway
	Broadcast uint64 // of those, on a bearer

	// Dropped.
	Foreign     uint64 // not from the gateway's media address
	Malformed   uint64
	Duplicate   uint64 // voice heard before, or the user's own
	Unauthentic uint64 // failing SRTP authentication
	Unexpected  uint64 // for no call, group or user of this handset
}

// Client is one handset.
type Client struct {
	cfg          Config // as it was given, with its address. The one in force is the engine's
	queue        queue
	applications chan Message
	signalling   signalling
	kept         keptProfile

	life    context.Context // ends with Close
	stop    context.CancelFunc
	workers sync.WaitGroup
	close   func() error // shutDown, once

	mu       sync.Mutex
	engine   *engine
	timer    *time.Timer
	gateway  netip.AddrPort // its media address, once discovered
	waiters  []*waiter
	bearers  bearerSockets
	closed   bool
	settling *settling // while Close waits
	conn     *net.UDPConn
	bound    chan struct{} // while Ready waits; closed once a NAT no longer holds packets back
}

// Start checks cfg, binds the handset's ports and begins to look for the gateway.
// It waits neither for that nor for a route: see Ready. The Client recovers by itself from any loss until Close.
func Start(cfg Config) (*Client, error) {
	server, full, err := cfg.resolve()
	if err != nil {
		return nil, err
	}
	conn, err := listenTunnel(netip.AddrPortFrom(full.firstAddress(), full.Port))
	if err != nil {
		return nil, err
	}

	var seed [32]byte
	_, _ = crand.Read(seed[:]) // never fails
	c := &Client{cfg: cfg.own(full), conn: conn, queue: queue{limit: full.EventQueue}}
	c.applications = make(chan Message, maxUndispatched*min(1, len(full.MCData.Applications)))
	c.bearers.sockets = map[netip.AddrPort]*mcast.Listener{}
	c.life, c.stop = context.WithCancel(context.Background())
	c.close = sync.OnceValue(c.shutDown)
	c.engine = newEngine(c.recallProfile(full), rand.New(rand.NewChaCha8(seed)), c.dispatch)

	c.mu.Lock() // no event is handled before the Client is whole
	defer c.mu.Unlock()
	if err := c.startSignalling(server); err != nil {
		c.stop()
		return nil, errors.Join(err, conn.Close())
	}
	c.timer = time.AfterFunc(time.Hour, func() { c.step(c.engine.tick) })
	c.watchNetwork(netwatch.Target{Server: server, Source: cfg.Address.Unmap(), Broadcast: full.Broadcast.Interface})
	c.workers.Go(func() {
		for m := range c.applications {
			full.MCData.Applications[m.Application](m)
		}
	})
	return c, nil
}

// Close leaves all calls, withdraws from the gateway and frees the ports. Messages, presses and cancellations get
// up to a second to be answered, and a message that is not is reported as failed. If the gateway has yet to answer
// for the last voice, it gets up to 3 s, and a LinkChanged tells if it does not. An emergency goes on after Close.
// It waits for the applications to handle their messages, so they must not call it.
func (c *Client) Close() error { return c.close() }

// Addr returns the handset's end of the tunnel. Unless Config.Address is set, it changes with the handset's network.
func (c *Client) Addr() netip.AddrPort {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.tunnelEnd()
}

// Stats returns the counts since Start.
func (c *Client) Stats() Stats {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.stats
}
