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
//
// # On the wire
//
// Announcements and reports are SIP MESSAGEs as in TS 24.379 clause 14. An announcement is multipart/mixed, with usage info,
// MCPTT info and SDP. It names one bearer, at the address of the m-line that GPMS names; with no service areas it cancels
// the TMGI. Up to 1,000 go out a second, and an unanswered one is sent again 10 s after it times out. A report may also be a
// lone application/vnd.3gpp.mcptt-mbms-usage-info+xml:
//
//	<mcptt-mbms-usage-info xmlns="urn:3gpp:ns:mcpttMbmsUsage:1.0">
//	  <mbms-listening-status>
//	    <mbms-listening-status>not-listening</mbms-listening-status>
//	    <general-purpose>true</general-purpose>
//	    <TMGI>00000100F110</TMGI>
//	  </mbms-listening-status>
//	  <version>1</version>
//	  <anyExt><missed-ms xmlns="urn:iopsgw:1">1750</missed-ms></anyExt>
//	</mcptt-mbms-usage-info>
//
// A report holds for the whole bearer and all the user's services, until the discovery or the bearer ends or the address
// changes. An unknown TMGI is ignored, and a user who is not discovered gets 403. The optional missed-ms asks for a replay,
// which starts 1 s early. The history holds 5 s of all bearers together, up to 4,096 packets and 1 MiB.
//
// On a bearer go MCMC packets (TS 24.380 8.4), each in a whole IP packet addressed to the bearer:
//
//   - Map (subtype 0, or 16 to ask for acknowledgement) has the group ID, the TMGI, and the bearer's address and port. It is
//     sent before the group's first packet, and then every 0.5 s. Any later listening report acknowledges it.
//   - Unmap (1) has the group ID. It is sent three times, 0.2 s apart, from 0.2 s after the last packet.
//   - Keep-alive (3) has the TMGI. It is sent every second while no group is mapped, once anyone present has reported on the
//     bearer. So a client answers an announcement with not-listening, and reports listening when it hears one.
//
// The usage info and the layout of MCMC follow other implementations. The group ID as field 2, and the intervals, are not
// confirmed. Our own are missed-ms, the acknowledgement bit, the keep-alive, and an SDP with only the announced bearer.
package broadcast

import (
	"log/slog"
	"maps"
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// Config is the keys of the broadcast section that say when a group goes on a bearer.
type Config struct {
	MinListeners    int           `koanf:"min_listeners" default:"2"`
	GroupsPerBearer int           `koanf:"groups_per_bearer" default:"4"`
	Idle            time.Duration `koanf:"idle" default:"30s"` // T15 of TS 24.380
	Acknowledge     bool          `koanf:"acknowledge"`
}

// Check records in src what is wrong with the section at key.
func (c *Config) Check(src *conf.Source, key string) {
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
	Map(group netip.Addr, b *traffic.Bearer)
	SetListening(addr netip.Addr, service mc.Service, bearers traffic.BearerSet)
	Replay(addr netip.Addr, service mc.Service, bearer traffic.BearerSet, since time.Time)
}

// Core is the part of core.Bearers that the machine uses. Give its events to Machine.Bearer.
type Core interface {
	Establish(mbms.BearerConfig, mc.Class) (mbms.BearerID, error)
	SetClass(mbms.BearerID, mc.Class)
	Release(mbms.BearerID)
}

// Options are a machine's parts.
type Options struct {
	Config Config
	// Bearers are pre-established (10.4.3). With FixedTMGIs they get exactly the TMGIs that are configured.
	Bearers    []mbms.BearerConfig
	FixedTMGIs bool

	Path   Path
	Core   Core
	Tables Tables
	// Source returns the gateway's address in the IP version of a bearer's.
	Source func(bearer netip.Addr) netip.Addr
	Logger *slog.Logger
}

// Machine maps groups. Call Advance after each other method, and at the time that it returns.
type Machine struct {
	Options

	bearers []*bearer               // by slot, which is below mbms.MaxBearers; nil where free
	groups  map[netip.Addr]*group   // that have members present, or are active
	active  map[netip.Addr]*group   // waiting or mapped
	users   map[mc.UserID]*user     // who are discovered
	calls   map[mc.GroupID]mc.Class // in progress

	restored map[mc.UserID]ReportsRecord // until Start

	notices   due.Queue[mc.UserID] // who has something to be told
	nextBatch time.Time
	serial    uint64 // of the last notice
}

// New returns a machine with the configured bearers and the stored ones. Show it the restored users, then call Start.
func New(o Options) *Machine {
	m := &Machine{
		Options: o, restored: maps.Collect(o.Tables.Reports.All()),
		groups: map[netip.Addr]*group{}, active: map[netip.Addr]*group{}, users: map[mc.UserID]*user{},
		calls: map[mc.GroupID]mc.Class{},
	}
	for _, c := range o.Bearers {
		m.add(&bearer{Bearer: mbms.Bearer{TMGI: c.TMGI, Address: c.Address}})
	}
	m.restoreBearers()
	return m
}

// Start asks the core for the bearers that New found.
func (m *Machine) Start(now time.Time) {
	m.dropAbsentUsers()
	for b := range m.eachBearer {
		id, err := m.Core.Establish(mbms.BearerConfig{TMGI: b.TMGI, Address: b.Address}, mc.Routine)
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
