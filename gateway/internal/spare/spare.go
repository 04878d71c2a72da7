// Package spare makes a gateway one of two machines that serve a site in turn. The active one is
// whichever has the site's address, which keepalived moves. The other stands by.
//
// Each machine follows the other all the time, and merges its bars and emergencies with its own. So it
// does not matter which was active, or which starts first. No rule compares the machines' clocks.
//
// Registrations, discoveries and subscriptions are not copied. A machine that takes over reminds the handsets, and they say it all again.
package spare

import (
	"context"
	"crypto/rand"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/sdk/mc"
)

const (
	lookInterval   = 250 * time.Millisecond // at the machine's addresses
	followInterval = 500 * time.Millisecond
	patience       = 5 * time.Second // before trouble is a warning; longer than a takeover
)

// Options are the settings, and the gateway's parts.
type Options struct {
	Machines    []netip.Addr // their own addresses
	Shared      netip.Addr   // the one that keepalived moves
	Port        uint16       // of the API on both
	Token       string
	Certificate *tls.Certificate // of the API on both, or nil

	Addresses    func() []netip.Addr // of this machine
	Site         *site.Site
	SIP          *signalling.Server
	Connectivity *signalling.Connectivity
	Handsets     *Handsets
	Store        *store.Store
	// Audit records a bar, or its lifting, that comes from the other machine. It is called before the change.
	Audit  func(user mc.UserID, barred bool, from netip.Addr)
	Logger *slog.Logger
}

// Pair is this machine's side of the two. It is safe for concurrent use.
type Pair struct {
	o           Options
	run         string // tells the other machine that this one has restarted
	bars        *bars
	firstActive chan struct{}
	takeovers   chan struct{}

	mu        sync.Mutex
	active    bool
	other     netip.Addr // zero unless this machine has exactly one of Machines
	config    string
	reminders map[mc.UserID]*signalling.Reminder // for the next takeover
	peer      peer
}

// New returns a pair that does nothing until Start.
func New(o Options) *Pair {
	return &Pair{
		o: o, run: rand.Text()[:8], bars: newBars(o.SIP, o.Store), active: true,
		firstActive: make(chan struct{}), takeovers: make(chan struct{}, 1),
		reminders: map[mc.UserID]*signalling.Reminder{}, peer: peer{heard: time.Now(), agreed: time.Now()},
	}
}

// SetConfig takes a fingerprint of the config in force, which should be the other machine's too.
func (p *Pair) SetConfig(fingerprint string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.config = fingerprint
}

// Start finds out whether this machine is active. Call it once the site is restored, and before it runs.
func (p *Pair) Start() { p.look() }

// Run follows the other machine and the shared address until ctx ends.
func (p *Pair) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { p.follow(ctx) })
	running.Go(func() { p.remindAtTakeovers(ctx) })
	for sleep(ctx, lookInterval) {
		p.look()
	}
}

// OnceActive returns a function that calls run when this machine first is active.
func (p *Pair) OnceActive(run func(context.Context)) func(context.Context) {
	return func(ctx context.Context) {
		select {
		case <-p.firstActive:
			run(ctx)
		case <-ctx.Done():
		}
	}
}

func (p *Pair) look() {
	own := p.o.Addresses()
	if len(own) == 0 { // they could not be read
		return
	}
	active := slices.Contains(own, p.o.Shared)
	others := slices.DeleteFunc(slices.Clone(p.o.Machines), func(m netip.Addr) bool { return slices.Contains(own, m) })
	p.mu.Lock()
	was := p.active
	if p.active, p.other = active, (netip.Addr{}); len(others) == 1 {
		p.other = others[0]
	}
	p.mu.Unlock()

	switch {
	case active && !was:
		p.o.Logger.Warn("this machine takes over", "address", p.o.Shared)
		p.remindSoon()
	case was && !active:
		p.o.Logger.Warn("this machine stands by", "address", p.o.Shared)
		p.standBy()
	}
	select {
	case <-p.firstActive:
	default:
		if active {
			close(p.firstActive)
		}
	}
}

// standBy lets the handsets go, since they now talk to the other machine. If the address comes back first, they are reminded.
func (p *Pair) standBy() {
	users, _ := p.o.Handsets.changedAfter(0)
	p.keep(p.describe(users))
	p.o.SIP.UnregisterAll()
}

// Warnings returns what the operator should know of the pair.
func (p *Pair) Warnings() (all []string) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if !p.active {
		all = append(all, fmt.Sprintf("this machine stands by and serves no handset, since it does not have the address %v", p.o.Shared))
	}
	if problem := p.problem(time.Now()); problem != "" {
		all = append(all, problem)
	}
	return all
}

// sleep reports whether ctx goes on.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return true
	}
}
