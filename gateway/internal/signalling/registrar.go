package signalling

import (
	"cmp"
	"hash/maphash"
	"maps"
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

var callIDSeed = maphash.MakeSeed()

// registrar is the user authentication of TS 23.180 10.1, as a registrar of RFC 3261 10.3.
type registrar struct {
	alarm *due.Alarm
	gone  func(mc.UserID, discovery.Cause) // called under mu, so that it cannot overtake a new registration

	stored store.Table[mc.UserID, registrationRecord]
	bars   store.Table[mc.UserID, struct{}]

	mu       sync.Mutex
	expiries due.Queue[*binding]
	barred   map[mc.UserID]struct{}
	ended    map[mc.UserID]binding // by the gateway, so that the user can be told; until they register again
	reached  map[mc.UserID]*route

	// These are read for each datagram, which must not wait while gone runs. A change holds both locks.
	index    sync.RWMutex
	bindings map[mc.UserID]*binding
	sources  map[sipnet.Peer]*binding // the last that was made from each
}

func newRegistrar(s *store.Store, gone func(mc.UserID, discovery.Cause)) *registrar {
	return &registrar{
		alarm: due.NewAlarm(), gone: gone, barred: map[mc.UserID]struct{}{}, ended: map[mc.UserID]binding{},
		reached: map[mc.UserID]*route{}, bindings: map[mc.UserID]*binding{}, sources: map[sipnet.Peer]*binding{},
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
		case len(uriOf(c.URI)) > maxHeaderValue:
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
	switch current := cmp.Or(g.bindings[user], &binding{}); {
	case barred:
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, causeBarred)
	case len(contacts) == 0: // only asks
	// Only from the same source, so that a handset which restarts with its old Call-ID is not locked out.
	case r.Peer == current.source && series == current.series && r.CSeq().SeqNo < current.cseq:
		return sipnet.Response{}, outOfOrder()
	case lifetime > 0:
		before := current.record()
		b := binding{
			source: r.Peer, contact: uriOf(contacts[0].URI), path: path, hop: originOf(r.Request).hop, credentials: r.User.Fingerprint(),
			lifetime: lifetime, expires: now.Add(lifetime), series: series, cseq: r.CSeq().SeqNo,
		}
		if g.bind(user, b); b.record() != before {
			g.stored.Put(user, b.record())
		}
	case slices.ContainsFunc(contacts, func(c sipnet.Address) bool { return c.URI.Wildcard || sipnet.SameURI(c.URI, current.contact.parsed()) }):
		g.end(user, discovery.Unregistered) // but removing a contact that was replaced does not end its successor
	}

	res := sipnet.Response{Status: sip.StatusOK}
	if b, ok := g.bindings[user]; ok {
		left := sipnet.Seconds(b.expires.Sub(now))
		res.Headers = []sipnet.Header{{Name: "Contact", Value: "<" + string(b.contact) + ">;expires=" + left}, {Name: "Expires", Value: left}}
	}
	if path != "" {
		res.Headers = append(res.Headers, sipnet.Header{Name: "Path", Value: path})
	}
	return res, nil
}

// movedBeforeRestart reports, once, that a user is not where their stored registration says. The disk may have missed a later one.
func (g *registrar) movedBeforeRestart(user mc.UserID, source sipnet.Peer) bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	b := g.bindings[user]
	if b == nil || !b.restored {
		return false
	}
	b.restored = false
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
	for b, ok := g.expiries.Pop(now); ok; b, ok = g.expiries.Pop(now) {
		g.end(b.user, discovery.Unregistered)
	}
	return g.expiries.Next()
}

func (g *registrar) end(user mc.UserID, cause discovery.Cause) {
	if b, ok := g.bindings[user]; ok {
		g.unbind(b)
		if g.stored.Delete(user); cause.Imposed() {
			g.ended[user] = *b
		}
		g.gone(user, cause)
	}
}
