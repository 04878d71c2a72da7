package signalling

import (
	"net/netip"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// The records here are a stored format. None holds what a plain refresh changes.

type registrationRecord struct {
	Transport   sipnet.Transport `json:"transport"`
	Source      netip.AddrPort   `json:"source"`
	Local       netip.Addr       `json:"local,omitzero"`
	Contact     string           `json:"contact"`
	Seconds     int              `json:"seconds"`
	Credentials string           `json:"credentials"`
	Path        string           `json:"path,omitempty"`
	Hop         string           `json:"hop,omitempty"`
}

type dialogRecord struct {
	User    mc.UserID    `json:"user"`
	Service mc.Service   `json:"service"`
	Watcher mc.ServiceID `json:"watcher"`
	CallID  string       `json:"call_id"`
	Local   string       `json:"local"`
	Remote  string       `json:"remote"`
	Event   string       `json:"event"`
	Target  string       `json:"target"`
	Route   string       `json:"route,omitempty"`
	Edits   uint32       `json:"edits,omitzero"`
}

func (b binding) record() registrationRecord {
	return registrationRecord{b.source.Transport, b.source.Addr, b.source.Local, string(b.contact), int(b.lifetime / time.Second), b.credentials, b.path, b.hop}
}

// restore brings back the bars, and the registrations that the directory still allows, each with a whole lifetime.
func (g *registrar) restore(d *directory.Directory) {
	for user := range g.bars.All() {
		g.barred[user] = struct{}{}
	}
	now := time.Now()
	for user, r := range g.stored.All() {
		_, barred := g.barred[user]
		u, lifetime := d.User(user), time.Duration(r.Seconds)*time.Second
		if barred || u == nil || u.Fingerprint() != r.Credentials || !uri(r.Contact).valid() {
			g.stored.Delete(user)
			continue
		}
		g.bind(u.ID, binding{
			source: sipnet.Peer{Transport: r.Transport, Addr: r.Source, Local: r.Local}, contact: uri(r.Contact), path: r.Path, hop: r.Hop,
			credentials: r.Credentials, lifetime: lifetime, expires: now.Add(lifetime), restored: true,
		})
	}
	g.stored.SetSource(func(user mc.UserID) (registrationRecord, bool) {
		b, bound := g.binding(user)
		return b.record(), bound
	})
}

func (d dialog) record() dialogRecord {
	return dialogRecord{d.user, d.watcher.Service, d.watcher.ID, d.callID, d.local, d.remote, d.event, string(d.target), d.route, d.edits}
}

// Restore brings back the site's stored subscriptions, with their dialogs. Call it before the server runs.
func (c *Connectivity) Restore() {
	for id, r := range c.stored.All() {
		d := &dialog{
			user: r.User, watcher: directory.Identity{Service: r.Service, ID: r.Watcher},
			callID: r.CallID, local: r.Local, remote: r.Remote, event: r.Event, target: uri(r.Target), route: r.Route, edits: r.Edits,
		}
		if d.target.valid() {
			c.dialogs[id] = d
		} else {
			c.stored.Delete(id)
		}
	}
	restored := c.site.RestoreSubscriptions(func(id subscription.ID) bool { return c.dialogs[id] != nil })
	for id := range c.dialogs {
		if !restored[id] {
			c.endDialog(id)
		}
	}
	c.stored.SetSource(func(id subscription.ID) (dialogRecord, bool) {
		d, known := c.dialog(id)
		return d.record(), known
	})
}
