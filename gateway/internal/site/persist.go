package site

import (
	"net/netip"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

// tables are where the site's state is kept. The records are a stored format.
type tables struct {
	store         *store.Store
	discoveries   store.Table[string, discoveryRecord]
	subscriptions store.Table[subscription.ID, subscriptionRecord]
	emergencies   store.Table[string, *emergency.Record]
	privateCalls  store.Table[string, privateCallRecord]
}

func newTables(s *store.Store) tables {
	return tables{
		s, store.NewTable[string, discoveryRecord](s, "discoveries"), store.NewTable[subscription.ID, subscriptionRecord](s, "subscriptions"),
		store.NewTable[string, *emergency.Record](s, "emergencies"), store.NewTable[string, privateCallRecord](s, "private-calls"),
	}
}

type discoveryRecord struct {
	User          mc.UserID      `json:"user"`
	Service       mc.Service     `json:"service"`
	ID            mc.ServiceID   `json:"id"`
	Addr          netip.AddrPort `json:"addr"`
	Groups        []groupRecord  `json:"groups,omitempty"`
	Restricted    bool           `json:"restricted,omitzero"`
	Except        []mc.ServiceID `json:"except,omitempty"`
	WantsPriority bool           `json:"wants_priority,omitzero"`
	Extended      bool           `json:"extended,omitzero"`
	Class         mc.Class       `json:"class,omitzero"` // as granted
	Stem          discovery.Tag  `json:"stem"`
	Since         time.Time      `json:"since"` // only ever shown, and compared with others

	// Behind a NAT.
	Origin netip.Addr     `json:"origin,omitzero"`
	Key    feedback.Key   `json:"key,omitzero"`
	Local  netip.AddrPort `json:"local,omitzero"`
	Outer  netip.AddrPort `json:"outer,omitzero"`
	Silent bool           `json:"silent,omitzero"`
}

type groupRecord struct {
	ID      mc.GroupID `json:"id"`
	Address netip.Addr `json:"address,omitzero"`
}

type subscriptionRecord struct {
	Service mc.Service     `json:"service"`
	Watcher mc.ServiceID   `json:"watcher"`
	Users   []mc.ServiceID `json:"users,omitempty"`
	Groups  []mc.GroupID   `json:"groups,omitempty"`
	Seconds int            `json:"seconds"`
	Room    int            `json:"room"`
	Ceiling uint32         `json:"ceiling"`
}

func discoveryKey(id directory.Identity) string { return id.Service.String() + " " + string(id.ID) }

func (t tables) presence(c discovery.Change) {
	p := c.New
	if p == nil {
		t.discoveries.Delete(discoveryKey(c.Old.Identity))
		return
	}
	t.discoveries.Put(discoveryKey(p.Identity), recordOfPresence(p))
}

func recordOfPresence(p *discovery.Presence) discoveryRecord {
	r := discoveryRecord{
		User: p.User.ID, Service: p.Service, ID: p.ID, Addr: p.Addr, Restricted: p.Availability.Restricted, Except: p.Availability.Except,
		WantsPriority: p.WantsPriority, Extended: p.Extended, Class: p.Granted, Stem: p.Stem, Since: p.Since.UTC(),
		Origin: p.Origin, Key: p.Key, Local: p.Local, Outer: p.Outer, Silent: p.Silent,
	}
	for _, g := range p.Listed {
		r.Groups = append(r.Groups, groupRecord(g))
	}
	return r
}

func (t tables) subscription(id subscription.ID, k *subscription.Kept) {
	if k == nil {
		t.subscriptions.Delete(id)
		return
	}
	t.subscriptions.Put(id, recordOfSubscription(k))
}

func recordOfSubscription(k *subscription.Kept) subscriptionRecord {
	r := subscriptionRecord{Service: k.Watcher.Service, Watcher: k.Watcher.ID, Seconds: int(k.Lifetime / time.Second), Room: k.Room, Ceiling: k.Ceiling}
	for _, target := range k.Targets {
		if target.Group != "" {
			r.Groups = append(r.Groups, target.Group)
		} else {
			r.Users = append(r.Users, target.User)
		}
	}
	return r
}

// storedDiscovery is the source of its table.
func (s *Site) storedDiscovery(key string) (r discoveryRecord, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, service := range []mc.Service{mc.MCPTT, mc.MCData} {
		id, found := strings.CutPrefix(key, service.String()+" ")
		if p := s.present.Presence(directory.Identity{Service: service, ID: mc.ServiceID(id)}); found && p != nil {
			return recordOfPresence(p), true
		}
	}
	return r, false
}

// storedSubscription is the source of its table.
func (s *Site) storedSubscription(id subscription.ID) (r subscriptionRecord, ok bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if k := s.subscriptions.Kept(id); k != nil {
		return recordOfSubscription(k), true
	}
	return r, false
}

func (t tables) emergency(c emergency.Change) {
	if c.New == nil {
		t.emergencies.Delete(c.Old.String())
	} else {
		t.emergencies.Put(c.New.String(), c.New)
	}
}

// Restore brings back the emergencies. Then it brings back the stored discoveries of users who are still
// registered, each with a whole lifetime ahead of it, so that their packets flow again, and the private calls
// between them. Call it before Run.
func (s *Site) Restore(registered func(mc.UserID) bool) {
	var records []*emergency.Record
	for _, r := range s.tables.emergencies.All() {
		if r != nil {
			records = append(records, r)
		}
	}
	s.locked(func(time.Time) { s.Emergencies.Restore(records) })

	for key, r := range s.tables.discoveries.All() {
		p := discovery.Presence{Granted: r.Class, Stem: r.Stem, Since: r.Since, Outer: r.Outer, Request: discovery.Request{
			Identity: directory.Identity{Service: r.Service, ID: r.ID}, Addr: r.Addr, WantsPriority: r.WantsPriority, Extended: r.Extended,
			Availability: directory.Visibility{Restricted: r.Restricted, Except: r.Except},
			Origin:       r.Origin, Key: r.Key, Local: r.Local, Silent: r.Silent,
		}}
		for _, g := range r.Groups {
			p.Listed = append(p.Listed, discovery.ListedGroup(g))
		}
		restored := registered(r.User)
		s.locked(func(now time.Time) {
			s.restoring = true
			restored = restored && s.present.Restore(now, r.User, &p) == nil
			s.restoring = false
		})
		if !restored {
			s.tables.discoveries.Delete(key)
		}
	}
	s.restorePrivateCalls()
	s.tables.discoveries.SetSource(s.storedDiscovery)
	if n := len(s.Present()); n > 0 {
		s.log.Info("state restored", "discoveries", n)
	}
}

// RestoreSubscriptions brings back the stored subscriptions whose dialogs are known, and returns them. The
// policy is asked about each before its watcher is told anything. Call it after Restore, and before Run.
func (s *Site) RestoreSubscriptions(known func(subscription.ID) bool) (restored map[subscription.ID]bool) {
	restored = map[subscription.ID]bool{}
	for id, r := range s.tables.subscriptions.All() {
		k := subscription.Kept{
			Watcher: directory.Identity{Service: r.Service, ID: r.Watcher}, Lifetime: time.Duration(r.Seconds) * time.Second, Room: r.Room, Ceiling: r.Ceiling,
		}
		for _, user := range r.Users {
			k.Targets = append(k.Targets, subscription.Target{User: user})
		}
		for _, group := range r.Groups {
			k.Targets = append(k.Targets, subscription.Target{Group: group})
		}
		if known(id) {
			s.locked(func(now time.Time) { restored[id] = s.subscriptions.Restore(now, id, k) == nil })
		}
		if !restored[id] {
			s.tables.subscriptions.Delete(id)
		}
	}
	s.tables.subscriptions.SetSource(s.storedSubscription)
	s.locked(s.invalidate)
	return restored
}
