//go:build slow

package simulation

import (
	"bytes"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/directory"
	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

var quiet = slog.New(slog.DiscardHandler)

// gateway is one run of the real site, packet checks and content checks. It is their outbox and their packet path.
type gateway struct {
	*site.Site
	world   *world
	store   *store.Store
	table   distribution.Table
	gate    distribution.Gate
	checker *content.Checker
	alarm   alarm
	drops   [traffic.Drops]int
}

// noPlugins is a policy with no opinion.
type noPlugins struct{ site.Policy }

func (noPlugins) Has(plugins.Hook) bool { return false }

func (noPlugins) SetsFloor() bool { return false }

func (noPlugins) Priority(r *plugins.PriorityRequest) plugins.PriorityDecision {
	return plugins.PriorityDecision{Class: r.Builtin}
}

func (w *world) rules(period time.Duration) discovery.Rules {
	return discovery.Rules{
		Period: period, Networks: []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")},
		Directory: dt.New(len(w.handsets), func(users []directory.User, _ []directory.Group) {
			users[chief].MayCancelAnyEmergency, users[chief].Handset.FloorPriority = true, new(uint8(255))
		}),
	}
}

// start runs a gateway on what a store holds.
func (w *world) start(disk *store.Store, period time.Duration) {
	g := &gateway{world: w, store: disk}
	self := traffic.Gateway{ID: "sip:iops@x", Address: func(netip.Addr) netip.Addr { return netip.MustParseAddr("127.0.0.1") }}
	g.Site = site.New(site.Options{
		Rules: w.rules(period), Forwarding: &g.table, Policy: noPlugins{}, PolicyChanges: site.NewPolicyChanges(),
		Observers: []site.Observer{w}, EmergencyObservers: []site.EmergencyObserver{w}, Inject: g.Inject, Gateway: self, Now: func() time.Time { return w.now }, Store: disk, Logger: quiet,
	})
	g.checker = content.NewChecker(g, g.Site, self)
	g.gate = distribution.Gate{Table: &g.table, Rates: traffic.Rates{500, 500, 500}, Inspector: g.Site, Checker: g.checker, Inject: g.Inject}
	w.gateway = g
	g.Restore(func(mc.UserID) bool { return true })
	g.RestoreSubscriptions(func(subscription.ID) bool { return true })
	g.settle()
}

// restart kills the gateway now, and starts it again after a while.
func (w *world) restart(down time.Duration, disk *store.Store) {
	if !w.outages.has(w.now) {
		w.outages = append(w.outages, span{w.now, w.now.Add(down)})
		w.after(down, func() { w.start(disk, w.gateway.Rules().Period) })
	}
}

func (g *gateway) running() bool { return g.world.gateway == g && !g.world.outages.has(g.world.now) }

func (g *gateway) settle() {
	if g.running() {
		g.checker.Advance(g.world.now)
		g.alarm.set(g.world, g.Advance(g), g.settle)
	}
}

func (g *gateway) receive(from *handset, whole []byte) {
	inner, err := packet.Parse(whole)
	if err != nil {
		g.world.failf("%v", err)
	}
	route, fate := g.gate.Admit(g.world.now, from.addr, inner, whole)
	if g.drops[fate]++; route.Flow().From != nil {
		g.Inject(traffic.Delivery{Packet: whole, To: slices.DeleteFunc(g.Audience(route.Flow()), func(m *traffic.Member) bool {
			return m.Addr == from.addr && route.Flow().Group != nil
		})})
	}
}

func (g *gateway) Audience(f traffic.Flow) []*traffic.Member     { return g.table.Audience(f) }
func (g *gateway) Dropped(reason traffic.Drop, _ netip.AddrPort) { g.drops[reason]++ }
func (g *gateway) Retry(netip.AddrPort, []byte)                  { g.world.failf("with no plugin, no packet is held") }

func (g *gateway) Inject(d traffic.Delivery) {
	for _, m := range d.To {
		h := g.world.byUser(m.User.ID)
		h.down(func() { h.receive(bytes.Clone(d.Packet)) })
	}
}

func (w *world) byUser(user mc.UserID) *handset {
	return w.handsets[slices.IndexFunc(w.handsets, func(h *handset) bool { return h.user == user })]
}

func (g *gateway) TellEmergencies(n emergency.Notice) {
	h := g.world.byUser(n.To)
	h.down(func() {
		h.engine.Notified(g.world.now, &n.Body)
		h.up(func(now *gateway) {
			if now == g {
				g.EmergenciesDelivered(n)
			}
		})
	})
}

func (g *gateway) Notify(n subscription.Notification) {
	w, answered := g.world, false
	i := slices.IndexFunc(w.handsets, func(h *handset) bool { return h.voice == n.Watcher || h.data == n.Watcher })
	h, service := w.handsets[i], map[bool]mc.Service{true: mc.MCPTT, false: mc.MCData}[w.handsets[i].voice == n.Watcher]
	if n.End != "" {
		return // the handset subscribes again with its next discovery
	}
	seen := false
	w.retransmit(gatewayT2, func() {
		h.down(func() {
			for _, e := range n.Entries {
				if !seen {
					status := map[bool]client.PresenceStatus{true: client.Present, false: client.Absent}[e.Status == subscription.Discovered]
					h.engine.Signal(client.Presence{Stamp: client.Stamp{At: w.now}, Service: service, User: e.User, Status: status, Address: e.Address})
				}
			}
			seen = true
			h.up(func(now *gateway) {
				if now == g && !answered {
					answered = true
					g.Delivered(n.ID, nil)
				}
			})
		})
	}, func() bool { return answered || !g.running() || !g.present(h) })
}

func (g *gateway) present(h *handset) bool { return g.table.Member(h.addr.Addr(), mc.MCPTT) != nil }

// A reminder only hastens a refresh, and nobody is removed here.
func (*gateway) Tell(*discovery.Presence, time.Duration)                      {}
func (*gateway) TellGone(*discovery.Presence, time.Duration, discovery.Cause) {}
