package core

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/mb2"
	"example.com/iopsgw/gateway/internal/core/multicast"
	"example.com/iopsgw/gateway/internal/core/nmb10"
	"example.com/iopsgw/gateway/internal/core/nmb13"
	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// senderPoll is how often the bearers' own interface and addresses are looked at.
const senderPoll = 2 * time.Second

type bearers struct {
	config  BroadcastConfig
	dynamic []netip.AddrPort
	table   *reconcile.Table[mbms.BearerID, bearer.Want, bearer.Grant]

	mu     sync.Mutex // taken before the table's lock
	last   mbms.BearerID
	wanted map[mbms.BearerID]bearer.Want

	changesMu sync.Mutex // taken after the table's lock
	changes   map[mbms.BearerID]change
	changed   chan struct{}
	grants    map[mbms.BearerID]bearer.Grant // of those that are up
}

type change struct {
	grant  bearer.Grant
	reason string
}

// NewBearers starts the back end of a config that has passed Check. It waits neither for the core nor for a network interface.
func NewBearers(c BroadcastConfig, dscp DSCP, s *store.Store, log *slog.Logger) (Bearers, error) {
	b := &bearers{
		config: c, dynamic: c.dynamicAddresses(),
		wanted: map[mbms.BearerID]bearer.Want{}, changes: map[mbms.BearerID]change{}, changed: make(chan struct{}, 1),
		grants: map[mbms.BearerID]bearer.Grant{},
	}
	peers := map[Mode]string{Multicast: c.Interface, MB2: c.MB2.Peer, Nmb13: c.Nmb13.URL, Nmb10: c.Nmb10.URL}
	b.table = reconcile.New[mbms.BearerID, bearer.Want](reconcile.Options[mbms.BearerID, bearer.Grant]{
		Interface: string(c.Mode), Peer: peers[c.Mode], Log: log,
		Limit:    4 * mbms.MaxBearers, // leaves room for those that wait for their release
		Workers:  1,                   // so that no two bearers can race for one TMGI
		Describe: func(_ mbms.BearerID, name string) slog.Attr { return slog.String("tmgi", name) },
		Changed:  b.note,
	})
	network, timeout, err := c.network(dscp, s, b.table)
	if err != nil {
		return nil, err
	}
	opts := bearer.Options{Reports: b.table, Timeout: timeout, Network: bearer.NewTracker(network, bearer.TrackerOptions{
		Core: string(c.Mode) + " " + peers[c.Mode], Timeout: timeout, Store: s, Log: log.With("interface", string(c.Mode)),
	})}
	opts.Leaser, _ = network.(bearer.Leaser)
	b.table.Start(opts.Network, func(names reconcile.Names) reconcile.Resource[bearer.Want, bearer.Grant] {
		return bearer.New(opts, names)
	})
	return b, nil
}

func (c BroadcastConfig) network(dscp DSCP, s *store.Store, reports reconcile.Reports) (_ bearer.Network, timeout time.Duration, _ error) {
	egress := bearer.Egress{DSCP: dscp, Interface: c.Interface, Wrap: c.Wrap, TTL: int(c.TTL)}
	switch c.Mode {
	case Multicast:
		reserved := map[tmgi.TMGI]bool{}
		for _, b := range c.Bearers {
			reserved[b.TMGI] = true
		}
		return &multicast.Network{Interface: c.Interface, TTL: int(c.TTL), DSCP: dscp, PLMN: c.PLMN, Reserved: reserved, Reports: reports}, time.Minute, nil
	case MB2:
		return mb2.New(c.MB2, link.NextEpoch(s, string(MB2), time.Now()), c.Profile, c.ServiceAreas, egress, reports), c.MB2.Timeout, nil
	case Nmb13:
		network, err := nmb13.New(c.Nmb13, c.Profile, egress, reports)
		return network, c.Nmb13.Timeout, err
	case Nmb10:
		network, err := nmb10.New(c.Nmb10, c.PLMN, c.Profile, egress, reports)
		return network, c.Nmb10.Timeout, err
	default:
		return nil, 0, fmt.Errorf("broadcast.mode: unknown mode %.40q", c.Mode)
	}
}

func (b *bearers) Establish(c mbms.BearerConfig, class mc.Class) (mbms.BearerID, error) {
	addresses := b.dynamic
	if c != (mbms.BearerConfig{}) {
		configured := slices.ContainsFunc(b.config.Bearers, func(o mbms.BearerConfig) bool { return o.Address == c.Address })
		if !configured && !slices.Contains(b.dynamic, c.Address) {
			return 0, fmt.Errorf("the config has no bearer at %v", c.Address)
		}
		addresses = []netip.AddrPort{c.Address}
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	used := map[netip.AddrPort]bool{}
	for _, want := range b.wanted {
		used[want.Address] = true
	}
	free := slices.IndexFunc(addresses, func(a netip.AddrPort) bool { return !used[a] })
	if free < 0 {
		return 0, ErrFull
	}
	b.last++
	want := bearer.Want{TMGI: c.TMGI, Address: addresses[free], Class: class}
	if err := b.table.Set(b.last, want, class); err != nil {
		return 0, err
	}
	b.wanted[b.last] = want
	return b.last, nil
}

func (b *bearers) SetClass(id mbms.BearerID, class mc.Class) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if want, ok := b.wanted[id]; ok {
		want.Class = class
		_ = b.table.Set(id, want, class) // a known key fails only after Close
	}
}

func (b *bearers) Release(id mbms.BearerID) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.wanted, id)
	b.table.Remove(id)
	b.changesMu.Lock()
	defer b.changesMu.Unlock()
	delete(b.changes, id)
	delete(b.grants, id)
}

func (b *bearers) Status() Status { return b.table.Status() }

func (b *bearers) Close(ctx context.Context) error { return b.table.Close(ctx) }

// note keeps only the newest change of each bearer, which bounds what waits for a slow report.
func (b *bearers) note(id mbms.BearerID, grant bearer.Grant, reason string) {
	b.changesMu.Lock()
	defer b.changesMu.Unlock()
	b.changes[id] = change{grant, reason}
	if b.grants[id] = grant; grant.Sender == nil {
		delete(b.grants, id)
	}
	select {
	case b.changed <- struct{}{}:
	default:
	}
}

func (b *bearers) Follow(ctx context.Context, report func(mbms.BearerEvent)) {
	for poll := time.Tick(senderPoll); ; {
		select {
		case <-ctx.Done():
			return
		case <-poll:
			b.checkSenders()
		case <-b.changed:
		}
		for _, event := range b.events() {
			report(event)
		}
	}
}

// checkSenders has each bearer made anew that can no longer send as the core expects. The core would not report that.
func (b *bearers) checkSenders() {
	for _, grant := range b.granted() {
		if err := grant.Sender.Check(); err != nil {
			b.table.Lost(grant.TMGI.String(), err.Error())
		}
	}
}

func (b *bearers) granted() []bearer.Grant {
	b.changesMu.Lock()
	defer b.changesMu.Unlock()
	return slices.Collect(maps.Values(b.grants))
}

// events takes the changes that wait. Those that went down come first, since a
// restarted core may have given their TMGIs to those that came up.
func (b *bearers) events() []mbms.BearerEvent {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.changesMu.Lock()
	defer b.changesMu.Unlock()
	var down, up []mbms.BearerEvent
	for _, id := range slices.Sorted(maps.Keys(b.changes)) {
		c := b.changes[id]
		if c.grant.Sender == nil {
			down = append(down, mbms.BearerEvent{ID: id, Reason: c.reason})
			continue
		}
		up = append(up, mbms.BearerEvent{ID: id, Up: true, Bearer: mbms.Bearer{
			TMGI: c.grant.TMGI, Address: b.wanted[id].Address, ServiceAreas: b.config.ServiceAreas,
			Frequency: cmp.Or(c.grant.Frequency, b.config.Frequency), QCI: b.config.QCI, Sender: c.grant.Sender,
		}})
	}
	clear(b.changes)
	return append(down, up...)
}
