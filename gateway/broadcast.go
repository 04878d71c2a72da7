package gateway

import (
	"context"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/broadcast"
	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// mapper gives the broadcast machine its lock, its clock and its events.
type mapper struct {
	bearers core.Bearers
	sip     *signalling.Server
	alarm   *due.Alarm

	mu      sync.Mutex // taken after the site's lock, so SIP is never called with it
	machine *broadcast.Machine
}

// steering is the packet path as the machine takes it.
type steering struct {
	*distribution.Table
	*distribution.Plane
}

func (g *Gateway) openBroadcast(c *config.Config) (err error) {
	m := &mapper{sip: g.sip, alarm: due.NewAlarm()}
	if m.bearers, err = core.NewBearers(c.Broadcast.BroadcastConfig, core.DSCP(c.Media.DSCP.ByClass()), g.store, g.log, m.bearer); err != nil {
		return err
	}
	m.machine = broadcast.New(broadcast.Options{
		Config: *c.Broadcast, Path: steering{&g.plane.Table, g.plane}, Core: m.bearers, Store: g.store,
		Source: g.sourceFor(c.Media.UENetworks), Logger: g.log,
	})
	g.mapper = m
	g.site.Observe(m)
	g.sip.HandleBroadcast(m)
	g.parts = append(g.parts, func(ctx context.Context) {
		started := ctx.Err() == nil
		if started {
			m.run(ctx, g.plane.Activities())
		}
		if g.release(ctx, m.bearers) && started {
			m.do(func(time.Time) { m.machine.Released() })
		}
	})
	return nil
}

// sourceFor gives the gateway's own packets on a bearer the media address, or none if it has none in that IP version.
func (g *Gateway) sourceFor(handsets []netip.Prefix) func(netip.Addr) netip.Addr {
	var own []netip.Addr
	for _, network := range handsets {
		own = append(own, g.mediaFor(network.Addr().Next()).Addr())
	}
	own = append(own, netip.IPv4Unspecified(), netip.IPv6Unspecified())
	return func(bearer netip.Addr) netip.Addr {
		return own[slices.IndexFunc(own, func(a netip.Addr) bool { return a.Is4() == bearer.Is4() })]
	}
}

func (m *mapper) run(ctx context.Context, activities <-chan distribution.Activity) {
	m.do(m.machine.Start)
	var clock sync.WaitGroup
	clock.Go(func() { m.alarm.Run(ctx, m.advance) })
	for {
		select {
		case a := <-activities:
			m.do(func(now time.Time) { m.machine.Traffic(now, a.Group.Address, a.Class) })
		case <-ctx.Done():
			clock.Wait()
			m.do(m.machine.Stop)
			return
		}
	}
}

// do gives the machine an event, and has it advance soon after.
func (m *mapper) do(f func(now time.Time)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	f(now)
	m.alarm.By(now)
}

func (m *mapper) advance(time.Time) time.Time {
	m.mu.Lock()
	notices, next := m.machine.Advance(time.Now())
	m.mu.Unlock()
	for _, n := range notices {
		m.sip.Announce(n, func(fate broadcast.Fate) { m.do(func(now time.Time) { m.machine.Answered(now, n, fate) }) })
	}
	return next
}

func (m *mapper) status() []broadcast.Status {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.machine.Status()
}

func (m *mapper) bearer(e core.BearerEvent) { m.do(func(now time.Time) { m.machine.Bearer(now, e) }) }

// Presence implements site.Observer.
func (m *mapper) Presence(_ time.Time, c discovery.Change) {
	m.do(func(now time.Time) { m.machine.Presence(now, c) })
}

// Call implements site.Observer.
func (m *mapper) Call(_ time.Time, c calls.Change) {
	m.do(func(now time.Time) { m.machine.Call(now, c) })
}

// Greet implements signalling.Listeners.
func (m *mapper) Greet(user mc.UserID) { m.do(func(now time.Time) { m.machine.Greet(now, user) }) }

// Report implements signalling.Listeners.
func (m *mapper) Report(user mc.UserID, r usage.Report) (discovered bool) {
	m.do(func(now time.Time) { discovered = m.machine.Report(now, user, r) })
	return discovered
}
