// Package broadcast puts groups on bearers (TS 23.180 10.4). A group is:
//
//	         traffic            room on a bearer that enough members hear
//	idle ------------> waiting -------------------------------------------> mapped
//	  ^                 |   ^                                                |  |
//	  |                 |   '--- displaced, too few listeners, bearer lost --'  |
//	  '--- no traffic --'-------------------------------------------------------'
//
// In each state every member gets every packet: by the bearer if the group is
// mapped and they have reported that they hear it, and otherwise by unicast.
//
// A Machine is given the time, waits for nothing, and is not safe for concurrent use.
package broadcast

import (
	"log/slog"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// Config is the broadcast section.
type Config struct {
	core.BroadcastConfig `koanf:",squash"`

	MinListeners    int           `koanf:"min_listeners" default:"2"`
	GroupsPerBearer int           `koanf:"groups_per_bearer" default:"4"`
	Idle            time.Duration `koanf:"idle" default:"30s"` // T15 of TS 24.380
	Acknowledge     bool          `koanf:"acknowledge"`
}

// Check records in src what is wrong with the section at key.
func (c *Config) Check(src *conf.Source, key string) {
	c.BroadcastConfig.Check(src, key)
	if c.MinListeners < 1 {
		src.Faultf(key+".min_listeners", "use 1 or more")
	}
	if c.GroupsPerBearer < 1 || c.GroupsPerBearer > 256 {
		src.Faultf(key+".groups_per_bearer", "use 1 to 256")
	}
	if c.Idle < 2*time.Second { // traffic is reported once a second
		src.Faultf(key+".idle", "use 2s or more")
	}
}

// Path is the packet path, as the machine steers it.
type Path interface {
	Map(group netip.Addr, b *distribution.Bearer)
	SetListening(addr netip.Addr, service mc.Service, bearers distribution.BearerSet)
	Replay(addr netip.Addr, service mc.Service, bearer distribution.BearerSet, since time.Time)
}

// Core is the part of core.Bearers that the machine uses. Give its events to Machine.Bearer.
type Core interface {
	Establish(core.BearerConfig, mc.Class) (core.BearerID, error)
	SetClass(core.BearerID, mc.Class)
	Release(core.BearerID)
}

// Options are a machine's parts.
type Options struct {
	Config Config
	Path   Path
	Core   Core
	Store  *store.Store // may be nil
	// Source returns the gateway's address in the IP version of a bearer's.
	Source func(bearer netip.Addr) netip.Addr
	Logger *slog.Logger
}

// Machine maps groups. Call Advance after each other method, and at the time that it returns.
type Machine struct {
	Options
	tables

	bearers []*bearer               // by slot, which is below core.MaxBearers; nil where free
	groups  map[netip.Addr]*group   // that have members present, or are active
	active  map[netip.Addr]*group   // waiting or mapped
	users   map[mc.UserID]*user     // who are discovered
	calls   map[mc.GroupID]mc.Class // in progress

	notices   due.Queue[mc.UserID] // who has something to be told
	nextBatch time.Time
	serial    uint64 // of the last notice
}

// New returns a machine with the configured bearers and the stored ones. Show it the restored users, then call Start.
func New(o Options) *Machine {
	m := &Machine{
		Options: o, tables: newTables(o.Store),
		groups: map[netip.Addr]*group{}, active: map[netip.Addr]*group{}, users: map[mc.UserID]*user{},
		calls: map[mc.GroupID]mc.Class{},
	}
	for _, c := range o.Config.Bearers {
		m.add(&bearer{Bearer: core.Bearer{TMGI: c.TMGI, Address: c.Address}})
	}
	m.restoreBearers()
	return m
}

// Start asks the core for the bearers that New found.
func (m *Machine) Start(now time.Time) {
	m.dropAbsentUsers()
	for b := range m.eachBearer {
		id, err := m.Core.Establish(core.BearerConfig{TMGI: b.TMGI, Address: b.Address}, mc.Routine)
		if b.id, b.needed = id, now; err != nil {
			m.Logger.Warn("a bearer from before the restart is left to expire", "tmgi", b.TMGI, "reason", err)
			m.remove(now, b)
		}
	}
}

// Advance does what is due. It returns the notices to send, and when it next has work: never, if the time is zero.
func (m *Machine) Advance(now time.Time) (notices []Notice, next time.Time) {
	for b := range m.eachBearer {
		m.dropSilent(now, b)
	}
	next = m.plan(now)
	for b := range m.eachBearer {
		next = due.Earliest(next, m.tend(now, b))
	}
	notices = m.dueNotices(now)
	if at := m.notices.Next(); !at.IsZero() {
		next = due.Earliest(next, due.Latest(at, m.nextBatch))
	}
	return notices, next
}

// Stop takes every group off its bearer, and says so there.
func (m *Machine) Stop(now time.Time) {
	for b := range m.eachBearer {
		m.unmapAll(now, b, "the gateway is stopping")
		m.repeatUnmaps(now.Add(unmapInterval), b)
	}
}
