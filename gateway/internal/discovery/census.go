package discovery

import (
	"net/netip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

// census keeps running counts, so that no question needs a walk over the site.
type census struct {
	users     tally[mc.UserID]  // presences
	addresses tally[netip.Addr] // presences
	groups    tally[mc.GroupID] // presences
	raised    tally[standing]   // presences in priority state
	agencies  tally[mc.Agency]  // users in priority state
}

type standing struct {
	user   mc.UserID
	agency mc.Agency
}

type tally[K comparable] map[K]int

// add reports whether the key came or went.
func (t tally[K]) add(key K, n int) bool {
	before := len(t)
	if t[key] += n; t[key] == 0 {
		delete(t, key)
	}
	return len(t) != before
}

func newCensus() census {
	return census{tally[mc.UserID]{}, tally[netip.Addr]{}, tally[mc.GroupID]{}, tally[standing]{}, tally[mc.Agency]{}}
}

func (c census) count(p *Presence, n int) {
	c.users.add(p.User.ID, n)
	c.addresses.add(p.Addr.Addr(), n)
	for _, g := range p.Groups {
		c.groups.add(g.ID, n)
	}
	if p.Priority() && c.raised.add(standing{p.User.ID, p.User.Agency}, n) {
		c.agencies.add(p.User.Agency, n)
	}
}

// Users returns how many users are discovered, in either service.
func (t *Table) Users() int { return len(t.census.users) }

// Members returns how many discovered users take part in a group.
func (t *Table) Members(group mc.GroupID) int { return t.census.groups[group] }

// OthersInPriority returns how many users but u are in priority state, on the site and in u's agency.
func (t *Table) OthersInPriority(u *directory.User) (site, agency int) {
	own := min(t.census.raised[standing{u.ID, u.Agency}], 1)
	return len(t.census.raised) - own, t.census.agencies[u.Agency] - own
}
