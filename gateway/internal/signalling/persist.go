package signalling

import (
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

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

func (b binding) record(u *directory.User, lifetime time.Duration) registrationRecord {
	return registrationRecord{b.source.Transport, b.source.Addr, b.source.Local, b.contact.String(), int(lifetime / time.Second), u.Fingerprint(), b.path, b.hop}
}

// restore brings back the bars, and the registrations that the directory still allows, each with a whole lifetime.
func (g *registrar) restore(d *directory.Directory) {
	for user := range g.bars.All() {
		g.barred[user] = struct{}{}
	}
	now := time.Now()
	for user, r := range g.stored.All() {
		b := binding{restored: true, source: sipnet.Peer{Transport: r.Transport, Addr: r.Source, Local: r.Local}, expires: now.Add(time.Duration(r.Seconds) * time.Second)}
		_, barred := g.barred[user]
		if u := d.User(user); barred || u == nil || u.Fingerprint() != r.Credentials || sip.ParseUri(r.Contact, &b.contact) != nil {
			g.stored.Delete(user)
		} else {
			b.path, b.hop = r.Path, r.Hop
			g.bind(user, b)
		}
	}
}

func (d dialog) record() dialogRecord {
	return dialogRecord{d.user, d.watcher.Service, d.watcher.ID, d.callID, d.local, d.remote, d.event, d.target.String(), d.route, d.edits}
}

// Restore brings back the site's stored subscriptions, with their dialogs. Call it before the server runs.
func (c *Connectivity) Restore() {
	for id, r := range c.stored.All() {
		d := &dialog{
			user: r.User, watcher: directory.Identity{Service: r.Service, ID: r.Watcher},
			callID: r.CallID, local: r.Local, remote: r.Remote, event: r.Event, route: r.Route, edits: r.Edits,
		}
		if sip.ParseUri(r.Target, &d.target) == nil {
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
}
