package discovery

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on a request.
const (
	maxListedGroups = 2 * directory.MaxUserGroups
	maxAllowList    = 1000
)

// lifetimePeriods is how many periods a discovery outlives its last request.
const lifetimePeriods = 3

// Request is what a handset says of itself (table 10.2.2.3-1).
type Request struct {
	directory.Identity
	Addr          netip.AddrPort // port 0 if its packets are routed, not tunnelled
	Listed        []ListedGroup
	Availability  directory.Visibility
	WantsPriority bool
	Extended      bool // the handset uses the emergency flow and the feedback packets
	Silent        bool // it says that its packets get no answer

	// Origin is where the request came from, before any proxy, if that is not the address that it names.
	Origin netip.Addr
	// Key is set if such a handset can cross a NAT. Publish then moves Addr to Local, and puts an alias in its place.
	Key   feedback.Key
	Local netip.AddrPort
}

// ListedGroup is a group that a handset is configured with. It need not give the address.
type ListedGroup struct {
	ID      mc.GroupID
	Address netip.Addr
}

// RefusedGroup is a listed group that the user does not take part in.
type RefusedGroup struct {
	ID     mc.GroupID
	Reason GroupReason
}

// GroupReason is why a group is refused.
type GroupReason string

// The reasons.
const (
	NotAMember    GroupReason = "not-a-member" // also of a group that does not exist
	WrongService  GroupReason = "wrong-service"
	WrongAddress  GroupReason = "wrong-address"
	AddressFamily GroupReason = "address-family" // IPv4 cannot talk to an IPv6 group, or the reverse
)

// Tag names one state of a discovery. Each request that succeeds makes a new one (RFC 3903 6).
type Tag string

// Publication is one request from an authenticated user. It has a Request, a Tag or both.
type Publication struct {
	User           mc.UserID
	Source         netip.Addr
	Tag            Tag
	Request        *Request      // nil refreshes
	KeepPriority   bool          // the request did not say whether it wants priority
	ShowsEmergency bool          // the handset says that it shows at least one
	Lifetime       time.Duration // the most that the user wants; 0 withdraws
}

// Receipt is the answer to a publication. After a withdrawal only Identity and Period are set.
type Receipt struct {
	Identity directory.Identity
	Presence *Presence
	Tag      Tag
	Lifetime time.Duration
	Period   time.Duration
	Restored bool // this is the first request since a restart
}

// Supports answers an IP connectivity request (10.2.2.1).
func (t *Table) Supports(user mc.UserID, id directory.Identity) (bool, error) {
	u, err := t.authorise(user, id)
	if u == nil {
		return false, err
	}
	return err == nil, nil
}

// authorise returns the user if the identity is theirs, and an error unless they may be discovered under it.
func (t *Table) authorise(user mc.UserID, id directory.Identity) (*directory.User, error) {
	u := t.rules.Directory.Owner(id)
	switch {
	case u == nil || u.ID != user:
		return nil, ErrNotYours
	case !u.MayUseIOPS:
		return u, ErrNotAuthorised
	}
	return u, nil
}

// Publish discovers, updates, refreshes or withdraws. With an error nothing has changed.
// It never raises the class: a request for priority state is decided apart, and given to SetClass.
func (t *Table) Publish(now time.Time, p Publication) (Receipt, error) {
	id, user, err := t.subject(p)
	if err != nil {
		return Receipt{}, err
	}
	l, receipt := t.leases[id], Receipt{Identity: id, Period: t.rules.Period}
	if p.Lifetime == 0 {
		if l != nil {
			t.remove(l, Withdrawn)
		}
		return receipt, nil
	}
	if p.Request != nil && p.Request.Crosses() {
		if p.Request, err = t.withAlias(p.User, *p.Request); err != nil {
			return Receipt{}, err
		}
	}
	if p.Request != nil {
		if err := t.admit(p); err != nil {
			return Receipt{}, err
		}
		request, previous := *p.Request, &Presence{Since: now}
		if l == nil {
			l = new(lease)
		} else {
			previous = l.Presence
		}
		if p.KeepPriority {
			request.WantsPriority = previous.WantsPriority
		}
		if !request.equal(&previous.Request) {
			// With a new stem, a gateway that restarts with the request before this one will not know the handset's tag.
			next := t.judge(user, request, previous)
			next.Stem = newTag()
			t.replace(l, next)
		}
	}

	receipt.Restored = l.tag == "" && p.Tag != ""
	receipt.Lifetime = min(p.Lifetime, lifetimePeriods*t.rules.Period)
	l.tag = l.Stem + newTag()
	t.renew(now, l, receipt.Lifetime)
	receipt.Presence, receipt.Tag = l.Presence, l.tag
	return receipt, nil
}

func newTag() Tag { return Tag(rand.Text()[:10]) }

func (t *Table) renew(now time.Time, l *lease, lifetime time.Duration) {
	l.expires = now.Add(lifetime)
	t.deadlines.Set(l, now.Add(min(lifetime, t.rules.Period*3/2)))
}

// Restore brings back a discovery from before a restart, if the rules still allow it. Of p it takes
// the request, the granted class, the outer address, the stem and the time. The first refresh may bear any of its tags.
func (t *Table) Restore(now time.Time, id mc.UserID, p *Presence) error {
	user, err := t.authorise(id, p.Identity)
	if err == nil {
		err = t.admit(Publication{User: id, Request: &p.Request})
	}
	if err != nil {
		return err
	}
	l := new(lease)
	t.replace(l, t.judge(user, p.Request, p))
	t.renew(now, l, lifetimePeriods*t.rules.Period)
	return nil
}

func (r *Request) equal(o *Request) bool {
	return r.Identity == o.Identity && r.Addr == o.Addr && r.WantsPriority == o.WantsPriority && r.Extended == o.Extended && slices.Equal(r.Listed, o.Listed) &&
		r.Silent == o.Silent && r.Origin == o.Origin && r.Key == o.Key && r.Local == o.Local &&
		r.Availability.Restricted == o.Availability.Restricted && slices.Equal(r.Availability.Except, o.Availability.Except)
}

func (l *lease) bears(tag Tag) bool {
	return l.tag == tag || l.tag == "" && strings.HasPrefix(string(tag), string(l.Stem))
}

// subject returns whom a publication is about. A tag is looked for only among the user's own.
func (t *Table) subject(p Publication) (id directory.Identity, user *directory.User, err error) {
	if p.Request != nil {
		id = p.Request.Identity
		if user, err = t.authorise(p.User, id); err != nil || p.Tag == "" {
			return id, user, err
		}
	}
	for _, l := range t.leasesOf(p.User) {
		if l.bears(p.Tag) && (p.Request == nil || l.Identity == id) {
			return l.Identity, l.User, nil
		}
	}
	return id, nil, ErrUnknownTag
}

// admit checks a request, and frees its address if the request may take that over.
func (t *Table) admit(p Publication) error {
	addr := p.Request.Addr.Addr()
	if len(p.Request.Listed) > maxListedGroups || len(p.Request.Availability.Except) > maxAllowList {
		return fmt.Errorf("%w: at most %d groups and %d users", ErrTooMany, maxListedGroups, maxAllowList)
	}
	if err := t.checkAddress(p.Request); err != nil {
		return err
	}
	if p.Source == addr {
		t.vacate(p.Request.Addr)
	}
	holder, held := t.holders[addr]
	if !held || holder == p.User {
		return nil
	}
	// The core gives addresses out again; whoever can sign in from one has it now.
	if p.Source != addr {
		return fmt.Errorf("%w: another user holds %s", ErrAddress, addr)
	}
	for _, l := range t.leasesOf(holder) {
		if l.Addr.Addr() == addr {
			t.remove(l, TakenOver)
		}
	}
	return nil
}

func (t *Table) checkAddress(r *Request) error {
	switch addr := r.Addr.Addr(); {
	case r.Addr.Port() == 0 && !t.rules.Routed:
		return ErrNotRouted
	case slices.Contains(t.rules.Own, addr):
		return fmt.Errorf("%w: %s is the gateway's own", ErrAddress, addr)
	case checkUnicast(addr) != nil:
		return checkUnicast(addr)
	case !r.Crosses() && !t.inNetworks(addr):
		return fmt.Errorf("%w: %s is outside ue_networks", ErrAddress, addr)
	}
	return nil
}

func checkUnicast(addr netip.Addr) error {
	if !addr.IsGlobalUnicast() && !addr.IsLoopback() || addr.Is4In6() {
		return fmt.Errorf("%w: %s cannot be a handset's", ErrAddress, addr)
	}
	return nil
}

func (t *Table) inNetworks(addr netip.Addr) bool {
	return slices.ContainsFunc(t.rules.Networks, func(n netip.Prefix) bool { return n.Contains(addr) })
}

// judge applies the directory to a request.
func (t *Table) judge(user *directory.User, r Request, previous *Presence) *Presence {
	// A presence that outlasts a reload keeps its user's whole directory alive. One such is allowed for, as it saves a copy of each user.
	if t.reloaded {
		user = new(*user)
	}
	r.Identity, _ = user.Own(r.Identity)
	p := &Presence{Request: r, User: user, Since: previous.Since, Stem: previous.Stem}
	p.OwnFloorPriority = *cmp.Or(user.Handset.FloorPriority, &t.rules.FloorPriority)
	if p.TakesFloorRights() {
		p.Floor = previous.Floor
	}
	if p.SeeksPriority() {
		p.Granted = previous.Granted
	}
	p.setEmergency(t.raisers[user.ID])
	t.keepNAT(p, previous)
	for _, listed := range r.Listed {
		refuse := func(reason GroupReason) { p.Refused = append(p.Refused, RefusedGroup{listed.ID, reason}) }
		switch g := t.rules.Directory.Group(listed.ID); {
		case !slices.Contains(user.Groups, listed.ID):
			refuse(NotAMember)
		case g.Service != r.Service:
			refuse(WrongService)
		case listed.Address.IsValid() && listed.Address != g.Address:
			refuse(WrongAddress)
		case g.Address.Is4() != r.Addr.Addr().Is4():
			refuse(AddressFamily)
		case !p.In(g.ID):
			p.Groups = append(p.Groups, g)
		}
	}
	return p
}
