package signalling

import (
	"cmp"
	"context"
	"errors"
	"math"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// ConnectivityOptions are the parts that a Connectivity joins.
type ConnectivityOptions struct {
	Server *Server
	Site   *site.Site
	// Media returns the address to which a handset tunnels its packets.
	Media     func(handset netip.Addr) netip.AddrPort
	Listeners Listeners // nil without broadcast
	Profiles  Profiles
}

// Connectivity speaks MC-IOPS-1 for a site: discovery, subscription and notification. It is the site's outbox.
type Connectivity struct {
	server    *Server
	site      *site.Site
	media     func(handset netip.Addr) netip.AddrPort
	listeners Listeners
	profiles  atomic.Pointer[Profiles]
	stored    store.Table[subscription.ID, dialogRecord]

	mu         sync.Mutex
	dialogs    map[subscription.ID]*dialog    // one for each subscription
	unanswered map[mc.UserID]int              // NOTIFYs
	notices    map[mc.UserID]*sipnet.Repeater // of the latest notice of emergencies, while its transaction is open
}

// NewConnectivity returns one with no dialogs. Give its Routes to the server.
func NewConnectivity(o ConnectivityOptions) *Connectivity {
	c := &Connectivity{
		server: o.Server, site: o.Site, media: o.Media, listeners: o.Listeners,
		stored:  store.NewTable[subscription.ID, dialogRecord](o.Server.store, "dialogs"),
		dialogs: map[subscription.ID]*dialog{}, unanswered: map[mc.UserID]int{}, notices: map[mc.UserID]*sipnet.Repeater{},
	}
	c.profiles.Store(&o.Profiles)
	return c
}

// Routes returns the requests of MC-IOPS-1.
func (c *Connectivity) Routes() Routes {
	r := Routes{
		Methods:      map[sip.RequestMethod]Handler{sip.OPTIONS: c.query, sip.PUBLISH: c.publish, sip.SUBSCRIBE: c.subscribe},
		Messages:     map[string]Handler{body.ContentType: c.emergency},
		Unregistered: body.ContentType,
	}
	if c.listeners != nil {
		r.Messages[usage.ContentType], r.Messages[usage.Multipart] = c.listening, c.listening
	}
	return r
}

// refusal gives an error of the site its SIP status.
func refusal(err error) error {
	for known, status := range map[error]int{
		discovery.ErrNotYours:         sip.StatusForbidden,
		discovery.ErrNotAuthorised:    sip.StatusForbidden,
		discovery.ErrAddress:          sip.StatusForbidden,
		discovery.ErrNotRouted:        sip.StatusNotAcceptableHere,
		discovery.ErrUnknownTag:       sipnet.StatusConditionalRequestFailed,
		discovery.ErrTooMany:          sip.StatusRequestEntityTooLarge,
		subscription.ErrNotDiscovered: sip.StatusForbidden,
		subscription.ErrUnknown:       sip.StatusCallTransactionDoesNotExists,
		subscription.ErrTooMany:       sip.StatusRequestEntityTooLarge,
	} {
		if errors.Is(err, known) {
			return sipnet.Refuse(status, "%v", err)
		}
	}
	if errors.Is(err, subscription.ErrFull) {
		return sipnet.Busy(err.Error())
	}
	return err
}

func requireEvent(r *Request, want string) error {
	if refusal := r.RequireEvent(want); refusal != nil {
		return refusal.With(allowEvents.Name, allowEvents.Value)
	}
	return nil
}

func (c *Connectivity) options(r *Request) (sipnet.Response, error) {
	var request body.IPConnectivityRequest
	if err := r.Decode(&request); err != nil {
		return sipnet.Response{}, err
	}
	supported, err := c.site.Supports(r.User.ID, directory.Identity(request.Requester))
	return OK(&body.IPConnectivityResponse{ID: request.ID, Supported: supported}), refusal(err)
}

func (c *Connectivity) publish(r *Request) (sipnet.Response, error) {
	p, err := publication(r, cmp.Or(r.Peer.Local, c.server.Addr().Addr()))
	if err != nil {
		return sipnet.Response{}, err
	}
	if q := p.Request; q != nil && q.Extended && len(q.Availability.Except) > 0 {
		q.Availability.Except = c.server.access.Load().Directory.InService(c.server.realm, q.Service, q.Availability.Except)
	}
	if p.Request == nil && c.server.registrar.movedBeforeRestart(r.User.ID, r.Peer) {
		return sipnet.Response{}, refusal(discovery.ErrUnknownTag)
	}
	receipt, err := c.site.Publish(p)
	if err != nil {
		return sipnet.Response{}, refusal(err)
	}
	// A handset answers an announcement with its listening status, which corrects one that was stored.
	if c.listeners != nil && (p.Tag == "" || receipt.Restored) {
		r.Then = func() { c.listeners.Greet(r.User.ID) }
	}
	expires := sipnet.Header{Name: "Expires", Value: sipnet.Seconds(receipt.Lifetime)}
	if receipt.Presence == nil {
		gone := &body.DiscoveryResponse{ID: receipt.Identity.ID, Status: body.NotDiscovered, Period: uint32(receipt.Period / time.Second)}
		return OK(gone, expires, sipnet.Header{Name: "SIP-ETag", Value: sipnet.Token()}), nil
	}
	return sipnet.Response{
		Status: sip.StatusOK, Headers: []sipnet.Header{expires, {Name: "SIP-ETag", Value: string(receipt.Tag)}},
		ContentType: body.ContentType, Body: c.server.presences.response(receipt.Presence, receipt.Period, c.profiles.Load(), c.discovered),
	}, nil
}

// publication reads a PUBLISH that came to the gateway at the address self.
func publication(r *Request, self netip.Addr) (p discovery.Publication, err error) {
	if err := requireEvent(r, body.DiscoveryEvent); err != nil {
		return p, err
	}
	p = discovery.Publication{User: r.User.ID, Source: r.Peer.Addr.Addr()}
	for line := range sipnet.Lines(r, "SIP-If-Match") {
		if p.Tag != "" || line == "" || strings.Contains(line, ",") { // RFC 3903 6
			return p, sipnet.Refuse(sip.StatusBadRequest, "SIP-If-Match must hold one entity tag")
		}
		p.Tag = discovery.Tag(line)
	}
	if p.Lifetime, err = sipnet.Expires(r, math.MaxInt64); err != nil {
		return p, err
	}
	if len(r.Body()) == 0 {
		if p.Tag == "" {
			err = sipnet.Refuse(sip.StatusBadRequest, "a PUBLISH needs a body or SIP-If-Match")
		}
		return p, err
	}

	var request body.DiscoveryRequest
	if err := r.Decode(&request); err != nil {
		return p, err
	}
	port := cmp.Or(request.Connectivity.Port, new(uint16))
	p.KeepPriority, p.ShowsEmergency = request.Priority == nil, request.Emergencies > 0
	p.Request = &discovery.Request{
		Identity:      directory.Identity(request.Requester),
		Addr:          netip.AddrPortFrom(request.Connectivity.Address, *port),
		WantsPriority: request.Priority != nil && *request.Priority,
		Extended:      request.Extended,
		Silent:        request.Connectivity.Silent,
	}
	// A handset that shares the gateway's address needs an alias, as one behind a NAT does.
	if from := sentFrom(r); from.IsValid() && (from != request.Connectivity.Address || from == self) {
		if p.Request.Origin = from; request.Connectivity.Key != nil && *port != 0 {
			p.Request.Key = *request.Connectivity.Key
		}
	}
	for _, g := range request.Groups {
		listed := discovery.ListedGroup{ID: g.ID}
		if g.Address != nil {
			listed.Address = *g.Address
		}
		p.Request.Listed = append(p.Request.Listed, listed)
	}
	if a := request.Availability; a != nil && a.Shared != nil && !*a.Shared {
		p.Request.Availability.Restricted = true
	} else if a != nil && len(a.Users) > 0 {
		p.Request.Availability = directory.Visibility{Restricted: true, Except: body.IDs(a.Users)}
	}
	return p, nil
}

// sentFrom returns where a request came from. Behind a proxy that is what the first proxy saw, if it says (RFC 3261 18.2.1).
func sentFrom(r *Request) netip.Addr {
	vias := sipnet.List(r, "Via")
	if len(vias) < 2 {
		return r.Peer.Addr.Addr().WithZone("")
	}
	received, _ := sipnet.Param(vias[len(vias)-1], "received")
	addr, _ := netip.ParseAddr(strings.Trim(received, "[]"))
	return addr.Unmap().WithZone("")
}

func (c *Connectivity) discovered(p *discovery.Presence, period time.Duration) *body.DiscoveryResponse {
	res := &body.DiscoveryResponse{
		ID: p.ID, Status: body.Discovered, Period: uint32(period / time.Second),
		Priority: p.Priority(), Media: new(c.media(p.Addr.Addr())),
	}
	if p.Crosses() {
		res.Alias, res.Media = new(p.Addr.Addr()), new(c.media(p.Origin))
	}
	if p.Extended {
		res.Extended, res.FloorPriority, res.Profile = true, p.FloorPriority(), c.profileVersion(p.User.ID)
		res.FloorAssigned, res.TalkLimit = p.Floor.HasPriority, uint32(p.Floor.TalkLimit.Milliseconds())
	}
	if p.AvailabilityRefused() {
		res.Availability = body.Failure
	}
	for _, g := range p.Refused {
		res.Groups = append(res.Groups, body.Outcome[mc.GroupID]{ID: g.ID, Status: body.Failure, Reason: string(g.Reason)})
	}
	return res
}

// Tell implements site.Outbox.
func (c *Connectivity) Tell(p *discovery.Presence, period time.Duration) {
	response := c.discovered(p, period)
	response.Service = p.Service
	c.server.Message(p.User.ID, body.ContentType, body.Marshal(response), nil, func(err error) {
		if err != nil {
			c.server.log.Debug("discovery response not delivered", "user", p.User.ID, "reason", err)
		}
	})
}

// TellGone implements site.Outbox. The first release's handsets take it for a reminder, and are refused when they refresh.
func (c *Connectivity) TellGone(p *discovery.Presence, period time.Duration, cause discovery.Cause) {
	response := c.discovered(p, period)
	response.Service, response.Status, response.Reason = p.Service, body.NotDiscovered, string(cause)
	o := sipnet.Outgoing{ContentType: body.ContentType, Body: body.Marshal(response)}
	c.server.send(context.Background(), p.User.ID, c.server.registrar.lastBinding(p.User.ID), o, func(error) {}) // their next request tells them too
}
