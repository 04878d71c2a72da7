// Package discovery knows who is present (TS 23.180 10.2). Each user is, in each service:
//
//	                   Publish            1.5 periods
//	not discovered --------------> discovered ---------> reminded
//	      ^                          |   ^                 |  |
//	      |                          |   '---- Publish ----'  |
//	      '--- 3 periods, withdrawal, or the address is taken over
//
// A Table is a state machine: it is given the time, and is not safe for concurrent use.
package discovery

import (
	"errors"
	"iter"
	"maps"
	"net/netip"
	"reflect"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// Why a request is refused.
var (
	ErrNotYours      = errors.New("the ID does not belong to this user in this service")
	ErrNotAuthorised = errors.New("the user is not authorised for IOPS")
	ErrUnknownTag    = errors.New("the entity tag is not current")
	ErrAddress       = errors.New("the address is not allowed")
	ErrNotRouted     = errors.New("this gateway is not set up for routed packets, so connectivity needs a port")
	ErrTooMany       = errors.New("the list is too long")
)

// Presence is a discovered user in one service. It is never changed, only replaced.
type Presence struct {
	Request
	User  *directory.User
	Since time.Time
	Stem  Tag // starts each tag that is given while the request stays the same

	// What the directory and the policy made of the request.
	Groups           []*directory.Group
	Refused          []RefusedGroup
	Granted          mc.Class    // on the user's request for priority state
	OwnFloorPriority uint8       // the directory's
	Floor            FloorRights // the policy's

	InEmergency bool
	Class       mc.Class // what is granted, and at least High in an emergency

	// Behind a NAT.
	Outer    netip.AddrPort // where the handset has proven that its datagrams come from
	AtCore   netip.AddrPort // what the core network knows it as, if that can be told; port 0 is any
	Stranded bool           // it cannot cross the NAT
}

// FloorRights are what the policy has set. The zero value sets nothing.
type FloorRights struct {
	Priority    uint8
	HasPriority bool
	TalkLimit   time.Duration
}

// FloorPriority returns the most that the user may claim, unless they are in an emergency.
func (p *Presence) FloorPriority() uint8 {
	if p.Floor.HasPriority {
		return p.Floor.Priority
	}
	return p.OwnFloorPriority
}

// TakesFloorRights reports whether the handset can be told its floor rights. Any other would
// go on claiming the directory's priority, and under a lower one it could not ask for the floor.
func (p *Presence) TakesFloorRights() bool { return p.Extended && p.Service == mc.MCPTT }

func (p *Presence) setEmergency(on bool) {
	if p.InEmergency, p.Class = on, p.Granted; on {
		p.Class = max(p.Granted, mc.High)
	}
}

// Priority reports whether the user is in priority state.
func (p *Presence) Priority() bool { return p.Class > mc.Routine }

// SeeksPriority reports whether the user asks for priority state and is authorised to.
func (p *Presence) SeeksPriority() bool { return p.WantsPriority && p.User.MayRequestPriority }

// AvailabilityRefused reports whether the user asked to be hidden and may not be.
func (p *Presence) AvailabilityRefused() bool {
	return p.Availability.Restricted && !p.User.MaySetAvailability
}

// SharedWith reports whether a watcher may learn that the user is present, and where.
func (p *Presence) SharedWith(watcher mc.ServiceID) bool {
	return watcher == p.ID || p.Visibility().Includes(watcher)
}

// Visibility returns the user's choice of who may see them, if they are authorised to choose.
func (p *Presence) Visibility() directory.Visibility {
	if !p.User.MaySetAvailability {
		return directory.Visibility{}
	}
	return p.Availability
}

// In reports whether the user takes part in a group.
func (p *Presence) In(group mc.GroupID) bool {
	return slices.ContainsFunc(p.Groups, func(g *directory.Group) bool { return g.ID == group })
}

// Cause is why a user is no longer discovered.
type Cause string

// The causes.
const (
	Withdrawn    Cause = "withdrawn"
	Expired      Cause = "expired"
	TakenOver    Cause = "address-taken-over"
	Unregistered Cause = "unregistered"
	Removed      Cause = "removed" // by a reload
	Barred       Cause = "barred"
	Evicted      Cause = "removed-by-operator"
	NewPassword  Cause = "credentials-changed"
	Replaced     Cause = "replaced" // by the user's radio in a browser
)

// Imposed reports whether the departure was neither the user's doing nor their link's, so that they must be told.
func (c Cause) Imposed() bool { return c != Withdrawn && c != Expired && c != Unregistered }

// Change is one presence replacing another. Old is nil for an arrival, and New for a departure.
type Change struct {
	Old, New *Presence
	Cause    Cause // of a departure
}

// Rules are the site's settings for discovery.
type Rules struct {
	Directory *directory.Directory
	Period    time.Duration
	Networks  []netip.Prefix // where handsets may be
	Own       []netip.Addr   // the gateway's addresses
	Routed    bool           // a handset may give no port

	FloorPriority uint8 // of a user who has none of their own
}

// lease is a presence with what each refresh renews.
type lease struct {
	*Presence
	tag     Tag // empty after a restart, when the latest is not known
	expires time.Time
}

// Table holds the discovered users: at most one entry for each identity in the directory.
type Table struct {
	rules    Rules
	reloaded bool // the directory is not the first
	changed  func(Change)

	leases    map[directory.Identity]*lease
	holders   map[netip.Addr]mc.UserID
	outers    map[netip.AddrPort]netip.Addr // the alias that has proven each
	troubled  map[directory.Identity]*Presence
	raisers   map[mc.UserID]bool // who is in an emergency, discovered or not
	deadlines due.Queue[*lease]  // the reminder, and after it the expiry
	census    census
}

// NewTable returns an empty table. It calls changed after each change, from the method that made it.
func NewTable(rules Rules, changed func(Change)) *Table {
	return &Table{
		rules: rules, changed: changed, census: newCensus(),
		leases: map[directory.Identity]*lease{}, holders: map[netip.Addr]mc.UserID{}, raisers: map[mc.UserID]bool{},
		outers: map[netip.AddrPort]netip.Addr{}, troubled: map[directory.Identity]*Presence{},
	}
}

// Rules returns the rules in force.
func (t *Table) Rules() Rules { return t.rules }

// Presence returns a discovered user, or nil.
func (t *Table) Presence(id directory.Identity) *Presence {
	if l := t.leases[id]; l != nil {
		return l.Presence
	}
	return nil
}

// All yields the discovered users, in no order.
func (t *Table) All() iter.Seq[*Presence] {
	return func(yield func(*Presence) bool) {
		for _, l := range t.leases {
			if !yield(l.Presence) {
				return
			}
		}
	}
}

// SetClass records the decision on a request for priority state, if the request still stands.
func (t *Table) SetClass(id directory.Identity, class mc.Class) {
	if l := t.leases[id]; l != nil && l.SeeksPriority() && l.Granted != class {
		next := *l.Presence
		next.Granted = class
		next.setEmergency(next.InEmergency)
		t.replace(l, &next)
	}
}

// SetFloor records the decision on a user's floor rights, and reports whether they have changed.
func (t *Table) SetFloor(id directory.Identity, rights FloorRights) bool {
	l := t.leases[id]
	if l == nil || !l.TakesFloorRights() || l.Floor == rights {
		return false
	}
	next := *l.Presence
	next.Floor = rights
	t.replace(l, &next)
	return true
}

// SetEmergency says whether a user is in an emergency, which gives them priority state in every service.
// It returns the presences whose last response is now out of date.
func (t *Table) SetEmergency(user mc.UserID, on bool) (tell []*Presence) {
	if t.raisers[user] = on; !on {
		delete(t.raisers, user)
	}
	for _, l := range t.leasesOf(user) {
		if old := l.Presence; old.InEmergency != on {
			next := *old
			next.setEmergency(on)
			if t.replace(l, &next); next.Priority() != old.Priority() {
				tell = append(tell, &next)
			}
		}
	}
	return tell
}

// Leave makes a user not-discovered in every service.
func (t *Table) Leave(user mc.UserID, cause Cause) {
	for _, l := range t.leasesOf(user) {
		t.remove(l, cause)
	}
}

// Advance expires those who have been silent too long, and returns those to remind (10.2.3 note 3).
func (t *Table) Advance(now time.Time) (remind []*Presence) {
	for l, ok := t.deadlines.Pop(now); ok; l, ok = t.deadlines.Pop(now) {
		if now.Before(l.expires) {
			remind = append(remind, l.Presence)
			t.deadlines.Set(l, l.expires)
		} else {
			t.remove(l, Expired)
		}
	}
	return remind
}

// Deadline returns when Advance next has work, or the zero time.
func (t *Table) Deadline() time.Time { return t.deadlines.Next() }

// SetRules judges every presence again, and returns those whose last response is now out of date.
// Lifetimes that were granted stand: a handset may not hear of a shorter period.
func (t *Table) SetRules(rules Rules) (tell []*Presence) {
	newPeriod := rules.Period != t.rules.Period
	t.rules, t.reloaded = rules, t.reloaded || rules.Directory != t.rules.Directory
	for _, l := range slices.Collect(maps.Values(t.leases)) {
		old := l.Presence
		user, err := t.authorise(old.User.ID, old.Identity)
		if err != nil || t.checkAddress(&old.Request) != nil {
			t.remove(l, Removed)
			continue
		}
		if next := t.judge(user, old.Request, old); !reflect.DeepEqual(next, old) { // a change costs the size of its groups
			t.replace(l, next)
		}
		if newPeriod || l.Priority() != old.Priority() || !slices.Equal(l.Refused, old.Refused) || l.Extended && l.FloorPriority() != old.FloorPriority() {
			tell = append(tell, l.Presence)
		}
	}
	return tell
}

// SetPeriod changes that one rule. As with SetRules, lifetimes that were granted stand.
func (t *Table) SetPeriod(period time.Duration) { t.rules.Period = period }

func (t *Table) leasesOf(user mc.UserID) (leases []*lease) {
	if u := t.rules.Directory.User(user); u != nil {
		for _, id := range u.Identities() {
			if l := t.leases[id]; l != nil {
				leases = append(leases, l)
			}
		}
	}
	return leases
}

func (t *Table) replace(l *lease, next *Presence) {
	old := l.Presence
	l.Presence, t.leases[next.Identity] = next, l
	t.account(Change{Old: old, New: next})
}

func (t *Table) remove(l *lease, cause Cause) {
	delete(t.leases, l.Identity)
	t.deadlines.Remove(l)
	t.account(Change{Old: l.Presence, Cause: cause})
}

// account brings the indexes up to date, and then tells of the change.
func (t *Table) account(c Change) {
	if c.Old != nil {
		t.census.count(c.Old, -1)
		if addr := c.Old.Addr.Addr(); t.census.addresses[addr] == 0 {
			delete(t.holders, addr)
		}
	}
	if c.New != nil {
		t.census.count(c.New, +1)
		t.holders[c.New.Addr.Addr()] = c.New.User.ID
	}
	t.accountNAT(c)
	t.changed(c)
}
