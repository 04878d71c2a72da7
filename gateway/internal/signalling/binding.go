package signalling

import (
	"cmp"
	"context"
	"net/netip"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// uri is a URI that is kept. As text it takes a quarter of the room.
type uri string

func uriOf(u sip.Uri) uri { return uri(u.String()) }

func (u uri) valid() bool { return sip.ParseUri(string(u), new(sip.Uri)) == nil }

func (u uri) parsed() (parsed sip.Uri) {
	_ = sip.ParseUri(string(u), &parsed) // only a valid one is kept
	return parsed
}

// binding is a registration. A user has one, the latest. The zero value, with no contact, is none.
type binding struct {
	user        mc.UserID
	source      sipnet.Peer // where the gateway's requests go, whatever the contact says
	contact     uri
	path        string // the route on from the source (RFC 3327)
	hop         string // see origin
	credentials string // their fingerprint
	lifetime    time.Duration
	expires     time.Time
	series      uint64 // a hash of the Call-ID
	cseq        uint32
	restored    bool // it is from before a restart
}

// route lasts while requests are on their way to a user. It ends when the user registers from another source, or by another path.
type route struct {
	there    context.Context
	moved    context.CancelFunc
	requests int
}

func (g *registrar) bind(user mc.UserID, next binding) {
	g.index.Lock()
	defer g.index.Unlock()
	b := g.bindings[user]
	switch {
	case b == nil:
		b = new(binding)
		g.bindings[user], g.sources[farEnd(next.source)] = b, b
	case b.source != next.source || b.path != next.path:
		if r := g.reached[user]; r != nil {
			r.moved()
			delete(g.reached, user)
		}
		g.leaveSource(b)
		g.sources[farEnd(next.source)] = b
	}
	next.user = user
	*b = next
	delete(g.ended, user)
	g.expiries.Set(b, b.expires)
	g.alarm.By(b.expires)
}

func (g *registrar) unbind(b *binding) {
	g.index.Lock()
	defer g.index.Unlock()
	g.leaveSource(b)
	delete(g.bindings, b.user)
	g.expiries.Remove(b)
}

func (g *registrar) leaveSource(b *binding) {
	if g.sources[farEnd(b.source)] == b {
		delete(g.sources, farEnd(b.source))
	}
}

// farEnd leaves out the gateway's side of a peer, which a restart under another sip.listen may change.
func farEnd(p sipnet.Peer) sipnet.Peer {
	p.Local = netip.Addr{}
	return p
}

// userAt returns who registered last from a source, or nobody. It does not wait for the registrar.
func (g *registrar) userAt(source sipnet.Peer) mc.UserID {
	g.index.RLock()
	defer g.index.RUnlock()
	return cmp.Or(g.sources[farEnd(source)], &binding{}).user
}

// originOf returns where a user is registered from, or the zero value. It does not wait for the registrar.
func (g *registrar) originOf(user mc.UserID) origin {
	g.index.RLock()
	defer g.index.RUnlock()
	b := cmp.Or(g.bindings[user], &binding{})
	return origin{farEnd(b.source), b.hop}
}

func (g *registrar) binding(user mc.UserID) (binding, bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	b, ok := g.bindings[user]
	return *cmp.Or(b, &binding{}), ok
}

// lastBinding returns a user's binding, or the one that the gateway has ended, or the zero value.
func (g *registrar) lastBinding(user mc.UserID) binding {
	g.mu.Lock()
	defer g.mu.Unlock()
	if b, ok := g.bindings[user]; ok {
		return *b
	}
	return g.ended[user]
}

// reach returns a user's binding for one request, with a context that ends if they move. Call release once the request is over.
func (g *registrar) reach(user mc.UserID) (b binding, there context.Context, release func()) {
	g.mu.Lock()
	defer g.mu.Unlock()
	r := g.reached[user]
	if r == nil {
		r = new(route)
		r.there, r.moved = context.WithCancel(context.Background())
		g.reached[user] = r
	}
	r.requests++
	return *cmp.Or(g.bindings[user], &binding{}), r.there, func() {
		g.mu.Lock()
		defer g.mu.Unlock()
		if r.requests--; r.requests == 0 && g.reached[user] == r {
			delete(g.reached, user)
		}
	}
}
