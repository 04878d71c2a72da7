// Package mapper runs the broadcast state machine: it gives it a lock, the time and its events, and sends its notices.
package mapper

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/broadcast"
	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// Options are a mapper's parts.
type Options struct {
	Bearers core.BroadcastConfig
	Mapping broadcast.Config
	DSCP    core.DSCP
	Plane   *distribution.Plane
	// Source returns the address that the gateway's own packets on a bearer come from.
	Source func(bearer netip.Addr) netip.Addr
	Store  *store.Store // may be nil
	Logger *slog.Logger
}

// Announcer sends a bearer announcement, and calls done once with its fate.
type Announcer interface {
	Announce(n broadcast.Notice, done func(broadcast.Fate))
}

// Mapper is a site.Observer and a signalling.Listeners. It is safe for concurrent use.
type Mapper struct {
	bearers    core.Bearers
	activities <-chan traffic.Activity
	alarm      *due.Alarm
	log        *slog.Logger
	ifUnheard  string

	mu      sync.Mutex // taken after the site's lock, so SIP is never called with it
	machine *broadcast.Machine
}

// path is the packet path as the machine takes it.
type path struct {
	*distribution.Table
	*distribution.Plane
}

// New starts the link to the core, and does not wait for it.
func New(o Options) (*Mapper, error) {
	bearers, err := core.NewBearers(o.Bearers, o.DSCP, o.Store, o.Logger)
	if err != nil {
		return nil, err
	}
	return &Mapper{
		bearers: bearers, activities: o.Plane.Activities(), alarm: due.NewAlarm(), log: o.Logger, ifUnheard: o.Bearers.IfUnheard(),
		machine: broadcast.New(broadcast.Options{
			Config: o.Mapping, Bearers: o.Bearers.Bearers, FixedTMGIs: o.Bearers.Mode == core.Multicast,
			Path: path{&o.Plane.Table, o.Plane}, Core: bearers, Logger: o.Logger,
			Tables: broadcast.Tables{
				Bearers: store.NewTable[string, broadcast.BearerRecord](o.Store, "bearers"),
				Reports: store.NewTable[mc.UserID, broadcast.ReportsRecord](o.Store, "listening"),
			},
			Source: o.Source,
		}),
	}, nil
}

// Run maps groups until ctx ends. Then it gives the bearers back to the core.
func (m *Mapper) Run(ctx context.Context, sip Announcer) {
	m.do(m.machine.Start)
	var running sync.WaitGroup
	running.Go(func() { m.alarm.Run(ctx, func(time.Time) time.Time { return m.advance(sip) }) })
	running.Go(func() {
		m.bearers.Follow(ctx, func(e mbms.BearerEvent) { m.do(func(now time.Time) { m.machine.Bearer(now, e) }) })
	})
	for ctx.Err() == nil {
		select {
		case a := <-m.activities:
			m.do(func(now time.Time) { m.machine.Traffic(now, a.Group.Address, a.Class) })
		case <-ctx.Done():
		}
	}
	running.Wait()
	m.do(m.machine.Stop)
	if core.Release(m.bearers, m.log) {
		m.do(func(time.Time) { m.machine.Released() })
	}
}

// Close ends the link to the core, if Run has not.
func (m *Mapper) Close() { core.Release(m.bearers, m.log) }

// do gives the machine an event, and has it advance soon after.
func (m *Mapper) do(f func(now time.Time)) {
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	f(now)
	m.alarm.By(now)
}

func (m *Mapper) advance(sip Announcer) time.Time {
	m.mu.Lock()
	notices, next := m.machine.Advance(time.Now())
	m.mu.Unlock()
	for _, n := range notices {
		sip.Announce(n, func(fate broadcast.Fate) { m.do(func(now time.Time) { m.machine.Answered(now, n, fate) }) })
	}
	return next
}

// Status describes the link to the core and each bearer, for the operator.
func (m *Mapper) Status() (core.Status, []broadcast.Status) {
	link := m.bearers.Status()
	m.mu.Lock()
	defer m.mu.Unlock()
	return link, m.machine.Status()
}

// Warnings returns what keeps broadcast from working, although the link to the core is up.
func (m *Mapper) Warnings() []string {
	all := m.bearers.Warnings()
	m.mu.Lock()
	defer m.mu.Unlock()
	if unheard := m.machine.Unheard(time.Now()); len(unheard) > 0 {
		which := "bearer " + unheard[0].String()
		if len(unheard) > 1 {
			which += fmt.Sprintf(" and %d more", len(unheard)-1)
		}
		all = append(all, fmt.Sprintf("handsets listen for %s, but hear nothing and stay on unicast: %s", which, m.ifUnheard))
	}
	return all
}

// Presence implements site.Observer.
func (m *Mapper) Presence(_ time.Time, c discovery.Change) {
	m.do(func(now time.Time) { m.machine.Presence(now, c) })
}

// Call implements site.Observer.
func (m *Mapper) Call(_ time.Time, c calls.Change) {
	m.do(func(now time.Time) { m.machine.Call(now, c) })
}

// Greet implements signalling.Listeners.
func (m *Mapper) Greet(user mc.UserID) { m.do(func(now time.Time) { m.machine.Greet(now, user) }) }

// Report implements signalling.Listeners.
func (m *Mapper) Report(user mc.UserID, r usage.Report) (discovered bool) {
	m.do(func(now time.Time) { discovered = m.machine.Report(now, user, r) })
	return discovered
}
