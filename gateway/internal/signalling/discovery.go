package signalling

import (
	"cmp"
	"errors"
	"math"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Connectivity speaks MC-IOPS-1 for a site: discovery, subscription and notification. It is the site's outbox.
type Connectivity struct {
	server *Server
	site   *site.Site
	media  func(handset netip.Addr) netip.AddrPort
	stored store.Table[subscription.ID, dialogRecord]

	mu         sync.Mutex
	dialogs    map[subscription.ID]*dialog // one for each subscription
	responses  map[directory.Identity]marshalled
	unanswered map[mc.UserID]int // NOTIFYs
}

// NewConnectivity sets the server's handlers. media gives the address to which a handset tunnels its packets.
func NewConnectivity(server *Server, s *site.Site, media func(handset netip.Addr) netip.AddrPort) *Connectivity {
	c := &Connectivity{server: server, site: s, media: media, dialogs: map[subscription.ID]*dialog{}}
	c.stored = store.NewTable[subscription.ID, dialogRecord](server.store, "dialogs")
	server.Handle(sip.OPTIONS, c.options)
	server.Handle(sip.PUBLISH, c.publish)
	server.Handle(sip.SUBSCRIBE, c.subscribe)
	c.responses, c.unanswered = map[directory.Identity]marshalled{}, map[mc.UserID]int{}
	s.Observe(observer{c})
	return c
}

// observer keeps what signalling holds of a presence in step with the site.
type observer struct{ *Connectivity }

func (observer) Call(time.Time, calls.Change) {}

func (o observer) Presence(_ time.Time, c discovery.Change) {
	if c.New != nil && c.New.Priority() {
		o.server.admission.raise(c.New.User.ID, +1)
	}
	if c.Old == nil {
		return
	}
	if c.Old.Priority() {
		o.server.admission.raise(c.Old.User.ID, -1)
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	delete(o.responses, c.Old.Identity)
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
	p, err := publication(r)
	if err != nil {
		return sipnet.Response{}, err
	}
	receipt, err := c.site.Publish(p)
	if err != nil {
		return sipnet.Response{}, refusal(err)
	}
	expires := sipnet.Header{Name: "Expires", Value: sipnet.Seconds(receipt.Lifetime)}
	if receipt.Presence == nil {
		gone := &body.DiscoveryResponse{ID: receipt.Identity.ID, Status: body.NotDiscovered, Period: uint32(receipt.Period / time.Second)}
		return OK(gone, expires, sipnet.Header{Name: "SIP-ETag", Value: sipnet.Token()}), nil
	}
	return sipnet.Response{
		Status: sip.StatusOK, Headers: []sipnet.Header{expires, {Name: "SIP-ETag", Value: string(receipt.Tag)}},
		ContentType: body.ContentType, Body: c.responseBody(receipt.Presence, receipt.Period),
	}, nil
}

// marshalled is the discovery response that each refresh gets, for as long as nothing changes.
type marshalled struct {
	presence *discovery.Presence
	period   time.Duration
	body     []byte
}

func (c *Connectivity) responseBody(p *discovery.Presence, period time.Duration) []byte {
	c.mu.Lock()
	m := c.responses[p.Identity]
	c.mu.Unlock()
	if m.presence != p || m.period != period {
		m = marshalled{p, period, body.Marshal(c.discovered(p, period))}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.responses[p.Identity] = m
	}
	return m.body
}

func publication(r *Request) (p discovery.Publication, err error) {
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
	p.KeepPriority = request.Priority == nil
	p.Request = &discovery.Request{
		Identity:      directory.Identity(request.Requester),
		Addr:          netip.AddrPortFrom(request.Connectivity.Address, *port),
		WantsPriority: request.Priority != nil && *request.Priority,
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
		p.Request.Availability = discovery.Availability{Restricted: true, Except: body.IDs(a.Users)}
	}
	return p, nil
}

func (c *Connectivity) discovered(p *discovery.Presence, period time.Duration) *body.DiscoveryResponse {
	res := &body.DiscoveryResponse{
		ID: p.ID, Status: body.Discovered, Period: uint32(period / time.Second),
		Priority: p.Priority(), Media: new(c.media(p.Addr.Addr())),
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
