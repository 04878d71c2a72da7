package signalling

import (
	"cmp"
	"context"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxRegistration = time.Hour
	maxHeaderValue  = 512 // of one that is kept: a Contact, or what names a dialog
)

// binding is a registration. A user has one, the latest.
type binding struct {
	source  sipnet.Peer // where the gateway's requests go, whatever the contact says
	contact sip.Uri
	expires time.Time

	there context.Context // ends when the user registers from another source
	moved context.CancelFunc
}

// registrar is the user authentication of TS 23.180 10.1, as a registrar of RFC 3261 10.3.
type registrar struct {
	alarm *due.Alarm
	gone  func(mc.UserID) // called under mu, so that it cannot overtake a new registration

	stored store.Table[mc.UserID, registrationRecord]
	bars   store.Table[mc.UserID, struct{}]

	mu       sync.Mutex
	bindings map[mc.UserID]binding
	expiries due.Queue[mc.UserID]
	barred   map[mc.UserID]struct{}

	// sources is read for each datagram, which must not wait while gone runs.
	sources sync.Map // sipnet.Peer to mc.UserID
}

func newRegistrar(s *store.Store, gone func(mc.UserID)) *registrar {
	return &registrar{
		alarm: due.NewAlarm(), gone: gone, bindings: map[mc.UserID]binding{}, barred: map[mc.UserID]struct{}{},
		stored: store.NewTable[mc.UserID, registrationRecord](s, "registrations"), bars: store.NewTable[mc.UserID, struct{}](s, "barred"),
	}
}

// wanted returns the first contact that a REGISTER adds, or else the first that it removes, or nil.
// A handset that has learnt a new address does both in one request.
func wanted(r *Request) (contact *sip.ContactHeader, lifetime time.Duration, err error) {
	for _, h := range r.GetHeaders("contact") {
		c, ok := h.(*sip.ContactHeader)
		if !ok {
			continue
		}
		if seconds, own := c.Params.Get("expires"); own {
			lifetime, err = sipnet.ParseSeconds("the contact's expires", seconds)
		} else {
			lifetime, err = sipnet.Expires(r, maxRegistration)
		}
		if err != nil || lifetime > 0 {
			return c, lifetime, err
		}
		contact = cmp.Or(contact, c)
	}
	return contact, 0, nil
}

func (g *registrar) register(r *Request) (sipnet.Response, error) {
	contact, lifetime, err := wanted(r)
	switch {
	case err != nil:
	case !names(r.To().Address, r.User):
		err = sipnet.Refuse(sip.StatusForbidden, "To is not the authenticated user")
	case contact != nil && contact.Address.Wildcard && lifetime != 0:
		err = sipnet.Refuse(sip.StatusBadRequest, "Contact * needs Expires: 0")
	case contact != nil && len(contact.Address.String()) > maxHeaderValue:
		err = sipnet.Refuse(sip.StatusBadRequest, "Contact is longer than %d bytes", maxHeaderValue)
	}
	if err != nil {
		return sipnet.Response{}, err
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	now, user := time.Now(), r.User.ID
	if _, barred := g.barred[user]; barred {
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, "the operator has barred this user")
	}
	switch current := g.bindings[user]; {
	case contact == nil: // only asks
	case lifetime > 0:
		lifetime = min(lifetime, maxRegistration)
		g.bind(user, binding{source: r.Peer, contact: *contact.Address.Clone(), expires: now.Add(lifetime)})
		g.stored.Put(user, registrationRecord{r.Peer.Transport, r.Peer.Addr, contact.Address.String(), int(lifetime / time.Second), fingerprint(r.User)})
	case contact.Address.Wildcard || r.Peer == current.source || contact.Address.String() == current.contact.String():
		g.end(user) // but a handset that was replaced does not end its successor's registration
	}

	res := sipnet.Response{Status: sip.StatusOK}
	if b, ok := g.bindings[user]; ok {
		left := sipnet.Seconds(b.expires.Sub(now))
		res.Headers = []sipnet.Header{{Name: "Contact", Value: "<" + b.contact.String() + ">;expires=" + left}, {Name: "Expires", Value: left}}
	}
	return res, nil
}

func (g *registrar) bind(user mc.UserID, b binding) {
	old, bound := g.bindings[user]
	if b.there, b.moved = old.there, old.moved; !bound || old.source != b.source {
		if bound {
			old.moved()
			g.sources.CompareAndDelete(old.source, user)
		}
		b.there, b.moved = context.WithCancel(context.Background())
		g.sources.Store(b.source, user)
	}
	g.bindings[user] = b
	g.expiries.Set(user, b.expires)
	g.alarm.By(b.expires)
}

// userAt returns who registered last from a source, or nobody.
func (g *registrar) userAt(source sipnet.Peer) mc.UserID {
	stored, _ := g.sources.Load(source)
	user, _ := stored.(mc.UserID)
	return user
}

func (g *registrar) binding(user mc.UserID) (binding, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	b, ok := g.bindings[user]
	return b, ok
}

func (g *registrar) remove(user mc.UserID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	g.end(user)
}

// confirm undoes what a request has made for a user whose registration ended while it was being served.
func (g *registrar) confirm(user mc.UserID) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if _, ok := g.bindings[user]; !ok {
		g.gone(user)
	}
}

func (g *registrar) setBarred(user mc.UserID, barred bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	if barred {
		g.barred[user] = struct{}{}
		g.bars.Put(user, struct{}{})
		g.end(user)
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
		g.end(user)
	}
	return g.expiries.Next()
}

func (g *registrar) end(user mc.UserID) {
	if b, ok := g.bindings[user]; ok {
		g.sources.CompareAndDelete(b.source, user)
		delete(g.bindings, user)
		g.expiries.Remove(user)
		g.stored.Delete(user)
		g.gone(user)
	}
}
