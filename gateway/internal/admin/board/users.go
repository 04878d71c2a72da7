package board

import (
	"cmp"
	"maps"
	"slices"
	"strings"
	"unicode"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/sdk/mc"
)

// snapshot is the directory joined with who is present. It is not changed once made,
// and serves every request until something in it is out of date.
type snapshot struct {
	revision, changes uint64
	directory         *directory.Directory
	sorted            []*directory.User
	barred            []mc.UserID // in order
	present           map[mc.UserID][]*discovery.Presence
	raisers           map[mc.UserID]bool
	counts            api.UserCounts
	census            api.Census
}

// snapshot holds the site's lock only to copy pointers.
func (b *Board) snapshot() *snapshot {
	b.mu.Lock()
	defer b.mu.Unlock()
	old := b.latest
	s := &snapshot{revision: old.revision + 1, changes: b.History.changes.Load(), directory: b.Site.Rules().Directory, barred: b.SIP.Barred(), sorted: old.sorted}
	if s.directory != old.directory {
		s.sorted = sortedUsers(s.directory)
	} else if s.changes == old.changes && slices.Equal(s.barred, old.barred) {
		return old
	}
	present := b.Site.Present()
	s.present = make(map[mc.UserID][]*discovery.Presence, len(present))
	for _, p := range present {
		s.present[p.User.ID] = append(s.present[p.User.ID], p)
	}
	s.raisers = map[mc.UserID]bool{}
	for _, r := range b.Site.Emergencies.Records() {
		if r.Open() {
			s.raisers[r.User] = true
		}
	}
	s.count()
	b.latest = s
	return s
}

// sortedUsers puts engine2 before engine10.
func sortedUsers(d *directory.Directory) []*directory.User {
	users := make([]*directory.User, len(d.Users))
	for i := range users {
		users[i] = &d.Users[i]
	}
	stem := func(u *directory.User) string { return strings.TrimRightFunc(string(u.ID), unicode.IsDigit) }
	slices.SortFunc(users, func(a, b *directory.User) int {
		return cmp.Or(cmp.Compare(stem(a), stem(b)), cmp.Compare(len(a.ID), len(b.ID)), cmp.Compare(a.ID, b.ID))
	})
	return users
}

type tallies map[string]*api.Tally

func (t tallies) of(id string) *api.Tally {
	if t[id] == nil {
		t[id] = &api.Tally{ID: id}
	}
	return t[id]
}

func (t tallies) sorted() []api.Tally {
	all := make([]api.Tally, 0, len(t))
	for _, id := range slices.Sorted(maps.Keys(t)) {
		all = append(all, *t[id])
	}
	return all
}

func (s *snapshot) count() {
	agencies, groups := tallies{}, tallies{}
	for _, g := range s.directory.Groups {
		groups.of(string(g.ID))
	}
	s.counts.Total = len(s.sorted)
	for _, u := range s.sorted {
		agency := agencies.of(string(u.Agency))
		agency.Total++
		for _, id := range u.Groups {
			groups.of(string(id)).Total++
		}
		for _, p := range s.present[u.ID] {
			for _, g := range p.Groups {
				groups.of(string(g.ID)).Present++
			}
		}
		if s.in(u, api.Present) {
			agency.Present++
			s.counts.Present++
		}
		if s.in(u, api.InPriority) {
			s.counts.Priority++
		}
		if s.in(u, api.Barred) {
			s.counts.Barred++
		}
	}
	s.census = api.Census{Agencies: agencies.sorted(), Groups: groups.sorted()}
}

func (s *snapshot) class(u *directory.User) (class mc.Class) {
	for _, p := range s.present[u.ID] {
		class = max(class, p.Class)
	}
	return class
}

func (s *snapshot) in(u *directory.User, state api.UserState) bool {
	switch state {
	case api.Present:
		return len(s.present[u.ID]) > 0
	case api.Absent:
		return len(s.present[u.ID]) == 0
	case api.InPriority:
		return s.class(u) > mc.Routine
	case api.InEmergency:
		return s.raisers[u.ID]
	case api.OffRoster:
		return false
	case api.Barred:
		_, barred := slices.BinarySearch(s.barred, u.ID)
		return barred
	}
	return true
}

// Census counts who is present in each agency and group.
func (b *Board) Census() api.Census { return b.snapshot().census }

// UserQuery selects a page of users. A zero field selects all.
type UserQuery struct {
	Text          string // every word must occur, in any case
	Agency        *mc.Agency
	Group         mc.GroupID
	State         api.UserState
	Offset, Limit int
}

// Users returns those in an emergency first, then those in priority state, then the others who are present, then the rest.
func (b *Board) Users(q UserQuery) api.Users {
	s, words := b.snapshot(), strings.Fields(strings.ToLower(q.Text))
	var raisers, urgent, present, absent []*directory.User
	for _, u := range s.sorted {
		switch {
		case q.Agency != nil && u.Agency != *q.Agency, !s.inGroup(u, q.Group, q.State), !s.mentions(u, words):
		case s.in(u, api.InEmergency):
			raisers = append(raisers, u)
		case s.in(u, api.InPriority):
			urgent = append(urgent, u)
		case s.in(u, api.Present):
			present = append(present, u)
		default:
			absent = append(absent, u)
		}
	}
	found := slices.Concat(raisers, urgent, present, absent)
	page := api.Users{Total: len(found), Users: []api.User{}}
	found = found[min(q.Offset, len(found)):]
	for _, u := range found[:min(q.Limit, len(found))] {
		page.Users = append(page.Users, b.describe(s, u))
	}
	return page
}

// inGroup is in, for the members of a group if one is named. To be present in it is to take part in it, as the census counts.
func (s *snapshot) inGroup(u *directory.User, group mc.GroupID, state api.UserState) bool {
	switch {
	case group == "":
	case !slices.Contains(u.Groups, group):
		return false
	case state == api.Present || state == api.Absent:
		return slices.ContainsFunc(s.present[u.ID], func(p *discovery.Presence) bool { return p.In(group) }) == (state == api.Present)
	}
	return s.in(u, state)
}

func (s *snapshot) mentions(u *directory.User, words []string) bool {
	if len(words) == 0 {
		return true
	}
	fields := []string{string(u.ID), string(u.Agency), string(u.MCPTTID), string(u.MCDataID)}
	fields = slices.AppendSeq(fields, maps.Values(u.Attributes))
	for _, p := range s.present[u.ID] {
		fields = append(fields, p.Addr.String())
	}
	text := strings.ToLower(strings.Join(fields, " "))
	return !slices.ContainsFunc(words, func(word string) bool { return !strings.Contains(text, word) })
}

// User returns one user, if the directory has them.
func (b *Board) User(id mc.UserID) (api.User, bool) {
	s := b.snapshot()
	if u := s.directory.User(id); u != nil {
		return b.describe(s, u), true
	}
	return api.User{}, false
}

func (b *Board) describe(s *snapshot, u *directory.User) api.User {
	user := api.User{ID: u.ID, Agency: u.Agency, Groups: u.Groups, Attributes: u.Attributes, Class: s.class(u)}
	user.Barred, user.Emergency = s.in(u, api.Barred), s.in(u, api.InEmergency)
	if source, registered := b.SIP.Registration(u.ID); registered {
		user.RegisteredFrom = source.String()
	}
	for _, p := range s.present[u.ID] {
		presence := api.Presence{
			Service: p.Service, ID: p.ID, Address: p.Addr, Since: p.Since.UTC(),
			Local: p.Local, Outer: p.Outer, Trouble: p.Trouble(),
			Hidden: p.Availability.Restricted && !p.AvailabilityRefused(),
		}
		for _, g := range p.Groups {
			presence.Groups = append(presence.Groups, g.ID)
		}
		user.Presence = append(user.Presence, presence)
	}
	slices.SortFunc(user.Presence, func(a, b api.Presence) int { return cmp.Compare(a.Service, b.Service) })
	return user
}
