package bridge

import (
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxPeople = 200 // whom one handset watches
	lookEvery = 3 * time.Second
)

// people is the list of who is here. A group's subscription tells only how many are, so the
// handset subscribes to its members, and only while the list is on the screen.
type people struct {
	watched map[mc.ServiceID]bool // true if the gateway says that they are present
	group   ChannelID
	members []mc.ServiceID // of group, when last looked at
	more    bool           // than those
	looked  time.Time
	busy    bool
}

// watchGroups subscribes to the count of each group. The handset keeps its subscriptions through any outage.
func (b *Bridge) watchGroups() {
	var groups []client.Target
	for _, g := range b.client.Config().Groups {
		if g.Service == mc.MCPTT {
			groups = append(groups, client.Group(g.ID))
		}
	}
	if groups != nil {
		b.inBackground(func() { _, _ = b.client.Subscribe(b.life, mc.MCPTT, groups...) }) // a refusal leaves the count blank
	}
}

func (b *Bridge) watchPeople() {
	p, group := &b.people, b.controls.People
	if group == "" || p.busy || group == p.group && time.Since(p.looked) < lookEvery {
		return
	}
	p.busy = true
	b.inBackground(func() {
		members, more := b.membersOf(mc.GroupID(group))
		fresh, stale := b.setMembers(group, members, more)
		if stale != nil {
			_ = b.client.Unsubscribe(b.life, mc.MCPTT, stale...) // the handset goes on trying
		}
		if fresh != nil {
			_, _ = b.client.Subscribe(b.life, mc.MCPTT, fresh...) // whoever is refused is not shown
		}
		b.mu.Lock()
		defer b.mu.Unlock()
		p.busy, p.looked = false, time.Now()
	})
}

// membersOf returns those who are worth asking about, in one of the user's own groups.
func (b *Bridge) membersOf(group mc.GroupID) (members []mc.ServiceID, more bool) {
	cfg := b.client.Config()
	if !slices.ContainsFunc(cfg.Groups, func(g client.GroupConfig) bool { return g.ID == group }) {
		return nil, false
	}
	for _, p := range b.site.Present(time.Second) {
		if p.Service == mc.MCPTT && p.ID != cfg.MCPTTID && p.In(group) {
			members = append(members, p.ID)
		}
	}
	slices.Sort(members)
	return members[:min(len(members), maxPeople)], len(members) > maxPeople
}

// setMembers returns whom the handset must begin to watch, and whom it must give up to stay within its bound.
func (b *Bridge) setMembers(group ChannelID, members []mc.ServiceID, more bool) (fresh, stale []client.Target) {
	b.mu.Lock()
	defer b.mu.Unlock()
	p := &b.people
	p.group, p.members, p.more = group, members, more
	for _, id := range members {
		if _, watched := p.watched[id]; !watched {
			p.watched[id], fresh = false, append(fresh, client.User(id))
		}
	}
	for id := range maps.Keys(p.watched) {
		if _, wanted := slices.BinarySearch(members, id); !wanted && len(p.watched) > maxPeople {
			delete(p.watched, id)
			stale = append(stale, client.User(id))
		}
	}
	b.changed()
	return fresh, stale
}

// People are the members of a group whom the gateway lets the user see.
type People struct {
	Group ChannelID `json:"group"`
	Names []string  `json:"names"`
	More  bool      `json:"more,omitzero"` // the list is cut short
}

func (b *Bridge) peopleShown() *People {
	p := &b.people
	if p.group == "" || p.group != b.controls.People {
		return nil
	}
	shown := &People{Group: p.group, Names: []string{}, More: p.more}
	for _, id := range p.members {
		if p.watched[id] {
			shown.Names = append(shown.Names, b.nameOf(mc.MCPTT, id))
		}
	}
	return shown
}
