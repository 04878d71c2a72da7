package signalling

import (
	"context"
	"hash/maphash"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

const (
	causeBarred = "the operator has barred this user"

	maxRegistration = time.Hour
	maxHeaderValue  = 512 // of one that is kept: a Contact, or what names a dialog
)

// binding is a registration. A user has one, the latest.
type binding struct {
	source   sipnet.Peer // where the gateway's requests go, whatever the contact says
	contact  sip.Uri
	path     string // the route on from the source (RFC 3327)
	hop      string // see origin
	expires  time.Time
	series   uint64 // a hash of the Call-ID
	cseq     uint32
	restored bool // it is from before a restart

	there context.Context // ends when the user registers from another source, or by another path
	moved context.CancelFunc
}

var callIDSeed = maphash.MakeSeed()

// registrar is the user authentication of TS 23.180 10.1, as a registrar of RFC 3261 10.3.
type registrar struct {
	alarm *due.Alarm
	gone  func(mc.UserID, discovery.Cause) // called under mu, so that it cannot overtake a new registration

	stored store.Table[mc.UserID, registrationRecord]
	bars   store.Table[mc.UserID, struct{}]

	mu       sync.Mutex
	bindings map[mc.UserID]binding
	expiries due.Queue[mc.UserID]
	barred   map[mc.UserID]struct{}
	ended    map[mc.UserID]binding // by the gateway, so that the user can be told; until they register again

	// These are read for each datagram, which must not wait while gone runs.
	sources sync.Map // sipnet.Peer to mc.UserID
	origins sync.Map // mc.UserID to origin
}

func newRegistrar(s *store.Store, gone func(mc.UserID, discovery.Cause)) *registrar {
	return &registrar{
		alarm: due.NewAlarm(), gone: gone, bindings: map[mc.UserID]binding{}, barred: map[mc.UserID]struct{}{}, ended: map[mc.UserID]binding{},
		stored: store.NewTable[mc.UserID, registrationRecord](s, "registrations"), bars: store.NewTable[mc.UserID, struct{}](s, "barred"),
	}
}

// wanted returns the first contact that a REGISTER adds, with its lifetime, or else all that it removes.
// A handset that has learnt a new address does both in one request.
func wanted(r *Request) (contacts []sipnet.Address, lifetime time.Duration, err error) {
	if contacts, err = sipnet.Contacts(r); err != nil {
		return nil, 0, err
	}
	for i, c := range contacts {
		lifetime, err = sipnet.ContactExpires(r, c, maxRegistration)
		switch {
		case err != nil:
			return nil, 0, err
		case c.URI.Wildcard && (lifetime > 0 || len(contacts) > 1):
			return nil, 0, sipnet.Refuse(sip.StatusBadRequest, "Contact * needs Expires: 0, and no other contact")
		case len(c.URI.String()) > maxHeaderValue:
			return nil, 0, sipnet.Refuse(sip.StatusBadRequest, "Contact is longer than %d bytes", maxHeaderValue)
		case lifetime > 0:
			return contacts[i : i+1], min(lifetime, maxRegistration), nil
		}
	}
	return contacts, 0, nil
}

func (g *registrar) register(r *Request) (sipnet.Response, error) {
	if !names(r.To.URI, r.User) {
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, "To is not the authenticated user")
	}
	contacts, lifetime, err := wanted(r)
	if err != nil {
		return sipnet.Response{}, err
	}
	path, err := pathOf(r)
	if err != nil {
		return sipnet.Response{}, err
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	now, user, series := time.Now(), r.User.ID, maphash.String(callIDSeed, r.CallID().Value())
	_, barred := g.barred[user]
	switch current := g.bindings[user]; {
	case barred:
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, causeBarred)
	case len(contacts) == 0: // only asks
	// Only from the same source, so that a handset which restarts with its old Call-ID is not locked out.
	case r.Peer == current.source && series == current.series && r.CSeq().SeqNo < current.cseq:
		return sipnet.Response{}, outOfOrder()
	case lifetime > 0:
		b := binding{source: r.Peer, contact: contacts[0].URI, expires: now.Add(lifetime), series: series, cseq: r.CSeq().SeqNo}
		b.path, b.hop = path, originOf(r.Request).hop
		g.bind(user, b)
		g.stored.Put(user, b.record(r.User, lifetime))
	case slices.ContainsFunc(contacts, func(c sipnet.Address) bool { return c.URI.Wildcard || sipnet.SameURI(c.URI, current.contact) }):
		g.end(user, discovery.Unregistered) // but removing a contact that was replaced does not end its successor
	}

	res := sipnet.Response{Status: sip.StatusOK}
	if b, ok := g.bindings[user]; ok {
		left := sipnet.Seconds(b.expires.Sub(now))
		res.Headers = []sipnet.Header{{Name: "Contact", Value: "<" + b.contact.String() + ">;expires=" + left}, {Name: "Expires", Value: left}}
	}
	if path != "" {
		res.Headers = append(res.Headers, sipnet.Header{Name: "Path", Value: path})
	}
	return res, nil
}

func (g *registrar) bind(user mc.UserID, b binding) {
	old, bound := g.bindings[user]
	if b.there, b.moved = old.there, old.moved; !bound || old.source != b.source || old.path != b.path {
		if bound {
			old.moved()
			g.sources.CompareAndDelete(farEnd(old.source), user)
		}
		b.there, b.moved = context.WithCancel(context.Background())
		g.sources.Store(farEnd(b.source), user)
	}
	g.bindings[user] = b
	delete(g.ended, user)
	g.expiries.Set(user, b.expires)
	g.origins.Store(user, origin{farEnd(b.source), b.hop})
	g.alarm.By(b.expires)
}

// farEnd leaves out the gateway's side of a peer, which a restart under another sip.listen may change.
func farEnd(p sipnet.Peer) sipnet.Peer {
	p.Local = netip.Addr{}
	return p
}

// userAt returns who registered last from a source, or nobody.
func (g *registrar) userAt(source sipnet.Peer) mc.UserID {
	stored, _ := g.sources.Load(farEnd(source))
	user, _ := stored.(mc.UserID)
	return user
}

func (g *registrar) binding(user mc.UserID) (binding, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	b, ok := g.bindings[user]
	return b, ok
}

// lastBinding returns a user's binding, or the one that the gateway has ended, or the zero value.
func (g *registrar) lastBinding(user mc.UserID) binding {
	g.mu.Lock()
	defer g.mu.Unlock()
	if b, ok := g.bindings[user]; ok {
		return b
	}
	return g.ended[user]
}

// movedBeforeRestart reports, once, that a user is not where their stored registration says. The disk may have missed a later one.
func (g *registrar) movedBeforeRestart(user mc.UserID, source sipnet.Peer) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	b := g.bindings[user]
	if !b.restored {
		return false
	}
	b.restored = false
	g.bindings[user] = b
	return farEnd(b.source) != farEnd(source)
}

func (g *registrar) isBarred(user mc.UserID) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	_, barred := g.barred[user]
	return barred
}

func (g *registrar) remove(user mc.UserID, cause discovery.Cause) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.end(user, cause)
}

// confirm undoes what a request has made for a user whose registration ended while it was being served.
func (g *registrar) confirm(user mc.UserID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, ok := g.bindings[user]; !ok {
		g.gone(user, discovery.Unregistered)
	}
}

func (g *registrar) setBarred(user mc.UserID, barred bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if barred {
		g.barred[user] = struct{}{}
		g.bars.Put(user, struct{}{})
		g.end(user, discovery.Barred)
	} else {
		delete(g.barred, user)
		g.bars.Delete(user)
	}
}

func (g *registrar) listBarred() []mc.UserID {
	g.mu.Lock()
	defer g.mu.Unlock()
	return slices.Sorted(maps.Keys(g.barred))
}

func (g *registrar) expire(now time.Time) time.Time {
	g.mu.Lock()
	defer g.mu.Unlock()
	for user, ok := g.expiries.Pop(now); ok; user, ok = g.expiries.Pop(now) {
		g.end(user, discovery.Unregistered)
	}
	return g.expiries.Next()
}

func (g *registrar) end(user mc.UserID, cause discovery.Cause) {
	if b, ok := g.bindings[user]; ok {
		g.sources.CompareAndDelete(farEnd(b.source), user)
		g.origins.Delete(user)
		delete(g.bindings, user)
		g.expiries.Remove(user)
		if g.stored.Delete(user); cause.Imposed() {
			g.ended[user] = b
		}
		g.gone(user, cause)
	}
}
