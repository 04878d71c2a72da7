// Package board is the site as an operator sees it. It only reads, and does no work while nobody asks.
package board

import (
	"cmp"
	"fmt"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// statusCalls bounds the calls in a status, which is sent every second.
const statusCalls = 100

// Parts are the parts of the gateway that the board shows.
type Parts struct {
	Realm    string
	Site     *site.Site
	SIP      *signalling.Server
	Plane    *distribution.Plane
	Host     *plugins.Host
	History  *History
	Core     func() api.Core
	Report   func() *api.Report
	Radio    func() string   // its address, or ""
	Warnings func() []string // an empty one is left out
}

// Board is safe for concurrent use.
type Board struct {
	Parts
	started time.Time

	mu     sync.Mutex
	latest *snapshot
}

// New returns a board that shows the parts.
func New(p Parts) *Board { return &Board{Parts: p, started: time.Now(), latest: &snapshot{}} }

// Probe returns once signalling and the site have each shown that they are not stuck.
func (b *Board) Probe() {
	b.SIP.Probe()
	b.Site.Subscriptions()
	b.Site.Calls.Len()
}

// Status is the body of the status route.
type Status struct {
	api.Status
	Plugins []plugins.Status `json:"plugins"`
}

// Status sums the site up.
func (b *Board) Status() Status {
	s, all := b.snapshot(), b.Calls()
	status := Status{Plugins: b.Host.Status(), Status: api.Status{
		Version: api.Version(), Realm: b.Realm, Time: time.Now().UTC(), StartedAt: b.started.UTC(),
		SIP: b.SIP.Addr(), Media: b.Plane.Addr(), Radio: b.Radio(), PeriodSeconds: int(b.Site.Rules().Period / time.Second),
		Revision: s.revision, Users: s.counts, Subscriptions: b.Site.Subscriptions(),
		CallCount: len(all), Calls: all[:min(len(all), statusCalls)],
		Traffic: b.traffic(),
		Core:    b.Core(), Report: b.Report(),
	}}
	lowered := b.addEmergencies(&status.Status, s)
	status.Warnings = slices.DeleteFunc(append(warnings(&status), append(lowered, b.Warnings()...)...), func(w string) bool { return w == "" })
	return status
}

func (b *Board) traffic() api.Traffic {
	stats := b.Plane.Stats()
	path, reason := b.Plane.Path()
	t := api.Traffic{
		Received: stats.Received, Broadcast: stats.Broadcast, Sent: map[mc.Class]uint64{}, Dropped: map[string]uint64{},
		Path: string(path), Fast: stats.Fast, Cloned: stats.Cloned,
	}
	if reason != nil {
		t.PathReason = reason.Error()
	}
	for class, n := range stats.Sent {
		t.Sent[mc.Class(class)] = n
	}
	for reason, n := range stats.Dropped {
		t.Dropped[reason.String()] = n
	}
	return t
}

func warnings(s *Status) []string {
	all := []string{}
	for _, l := range s.Core.Links {
		if !l.Up {
			all = append(all, fmt.Sprintf("the %s link to %s is down: %s", l.Interface, l.Peer, l.Reason))
		}
	}
	if s.Report != nil {
		for _, r := range s.Report.Receivers {
			if r.Problem != "" { // to be down is no fault: it is what the gateway is for
				all = append(all, fmt.Sprintf("%s has not taken the site's report: %s", r.Name, r.Problem))
			}
		}
	}
	return append(all, pluginWarnings(s.Plugins)...)
}

// Calls returns the calls in progress, the most urgent first and then the oldest.
func (b *Board) Calls() []api.Call {
	d := b.Site.Rules().Directory
	user := func(id mc.ServiceID) mc.UserID { return userOf(d, id) }
	all := []api.Call{}
	for _, c := range b.Site.Calls.Calls() {
		call := api.Call{
			ID: c.ID, Type: journal.CallType(c), Class: c.Class, Emergency: journal.Emergency(c), Group: c.Group,
			Originator: user(c.Originator), Changer: user(c.Changer), Talker: user(c.Talker), Since: c.Since.UTC(),
		}
		if c.Group == "" {
			call.Parties = []mc.UserID{user(c.A), user(c.B)}
		}
		all = append(all, call)
	}
	urgency := func(c *api.Call) mc.Class {
		if c.Emergency {
			return mc.Emergency
		}
		return c.Class
	}
	slices.SortFunc(all, func(a, b api.Call) int {
		return cmp.Or(cmp.Compare(urgency(&b), urgency(&a)), a.Since.Compare(b.Since), cmp.Compare(a.Group, b.Group))
	})
	return all
}
