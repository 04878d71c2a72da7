package connectivity

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

const (
	registrationLifetime = time.Hour
	// slowAnswer is the sign of a link so bad that a notification may have timed out unseen.
	slowAnswer = 2 * time.Second
	// removedWait keeps two handsets with one address from taking it from each other without a pause.
	removedWait = 3 * time.Second
	// natRefresh keeps a NAT open for the gateway's requests. Many forget a silent handset after 30 s.
	natRefresh = 20 * time.Second
)

var errClosed = errors.New("the client is closed")

// reconcile tells the gateway whatever is due.
func (c *Client) reconcile(ctx context.Context) error {
	if err := c.takeTurn(ctx); err != nil {
		return err
	}
	defer c.endTurn()

	fresh, err := c.pass(ctx)
	for !fresh && mayBeUnregistered(err) || errors.Is(err, errMoved) {
		c.locked(c.refreshAll)
		_, err = c.pass(ctx)
		fresh = true
	}
	c.locked(func() {
		if err == nil {
			c.failures, c.retry = 0, time.Time{}
		} else if ctx.Err() == nil {
			c.log.Warn("the gateway is not in step", "user", c.config.User, "reason", err)
			if errors.Is(err, sipnet.ErrTimeout) || errors.Is(err, errNoRoute) {
				c.failures = 0 // to try again costs the gateway nothing, and the end of a fade must not find the handset asleep
			}
			c.failed(retryAfter(err))
		}
	})
	return err
}

func (c *Client) refreshAll() {
	c.reregister = time.Time{}
	for _, s := range c.services {
		s.tag, s.watch.refresh = "", time.Time{}
	}
}

// mayBeUnregistered reports whether an error may only mean that the gateway has lost track of the user.
func mayBeUnregistered(err error) bool {
	return status(err) == sip.StatusForbidden || status(err) == sipnet.StatusConditionalRequestFailed || errors.Is(err, sipnet.ErrDisconnected)
}

// pass goes once through what is due, and reports whether it began with a registration.
func (c *Client) pass(ctx context.Context) (registered bool, err error) {
	var closed, noRoute bool
	c.locked(func() {
		closed, noRoute, registered = c.closed, c.media.Addr().IsUnspecified(), !c.reregister.After(time.Now())
	})
	switch {
	case closed:
		return true, errClosed
	case noRoute: // until Move
		return true, errNoRoute
	}
	if registered {
		if err := c.keepRegistered(ctx); err != nil {
			c.markStale(err, status(err) == sip.StatusForbidden || status(err) == sip.StatusUnauthorized, c.services...)
			return true, err
		}
	}
	if err := c.keepFollowing(ctx); err != nil {
		c.markStale(err, false, c.services...)
		return registered, err
	}
	var failures []error
	for _, s := range c.services {
		err := c.keepDiscovered(ctx, s)
		if err == nil {
			err = c.keepSubscribed(ctx, s)
		}
		if err != nil {
			c.markStale(err, false, s)                            // even a 403 may only mean that the gateway has restarted
			if registered && status(err) == sip.StatusForbidden { // or that the user's ID has changed unheard
				c.locked(func() { c.following.stale = c.following.Apply != nil })
			}
			if failures = append(failures, err); status(err) == 0 && !errors.Is(err, ErrUnsupported) {
				break // the link is down for the other service too
			}
		}
	}
	return registered, errors.Join(failures...)
}

// markStale makes the next pass send the whole state again, and reports the services that are no longer discovered.
func (c *Client) markStale(cause error, userRefused bool, services ...*service) {
	c.locked(func() {
		c.reregister = time.Time{}
		for _, s := range services {
			s.tag, s.watch.refresh = "", time.Time{}
		}
		for _, s := range c.services {
			if s.discovered != nil && (s.tag == "" && definite(cause) || time.Now().After(s.expires)) {
				s.tag, s.discovered = "", nil
				c.emit(Lost{s.Service, cause, userRefused})
			}
		}
	})
}

func (c *Client) keepRegistered(ctx context.Context) error {
	granted, err := c.register(ctx, registrationLifetime)
	if err != nil {
		return fmt.Errorf("registering: %w", err)
	}
	c.locked(func() { c.registered, c.reregister = true, time.Now().Add(max(granted/2, time.Second)) })
	return nil
}

func (c *Client) register(ctx context.Context, lifetime time.Duration) (granted time.Duration, err error) {
	o := c.request(sip.REGISTER, nil, c.contact(), sipnet.Header{Name: "Expires", Value: sipnet.Seconds(lifetime)})
	o.URI.User, o.To = "", c.addressOfRecord()
	res, err := c.do(ctx, c.registrations, o)
	if err != nil {
		return 0, err
	}
	if contacts, _ := sipnet.Contacts(res); len(contacts) == 1 { // a user has one
		return sipnet.ContactExpires(res, contacts[0], lifetime)
	}
	return sipnet.Expires(res, lifetime)
}

func (s *service) nextPublish() time.Time {
	if !s.current() {
		return time.Time{}
	}
	return s.refresh
}

func (c *Client) keepDiscovered(ctx context.Context, s *service) error {
	var request body.Body
	var isDue, supported bool
	var edits int
	var local netip.AddrPort
	headers := []sipnet.Header{{Name: "Event", Value: body.DiscoveryEvent}}
	c.locked(func() {
		isDue, supported, edits, local = !s.nextPublish().After(time.Now()), s.supported, s.edits, c.media
		if s.tag != "" {
			headers = append(headers, sipnet.Header{Name: "SIP-If-Match", Value: s.tag})
		}
		if !s.current() {
			request = c.discoveryRequest(s)
		}
	})
	if !isDue {
		return nil
	}
	if !supported {
		if err := c.askSupport(ctx, s); err != nil {
			return fmt.Errorf("asking for %s connectivity: %w", s.Service, err)
		}
	}

	sent := time.Now()
	var answer body.DiscoveryResponse
	res, err := c.exchange(ctx, newSeries(), c.request(sip.PUBLISH, request, headers...), &answer)
	if err == nil && (answer.Status != body.Discovered || answer.Period == 0 || answer.Media == nil || sipnet.HeaderValue(res, "SIP-ETag") == "") {
		err = errors.New("the response lacks the status, period, media address or entity tag")
	}
	if err != nil {
		return fmt.Errorf("discovery in %s: %w", s.Service, err)
	}
	period := time.Duration(answer.Period) * time.Second
	lifetime, _ := sipnet.Expires(res, period)
	if answer.Alias != nil {
		period = min(period, natRefresh)
	}
	c.locked(func() {
		if s.tag == "" || time.Since(sent) > slowAnswer { // a subscription ends with its discovery
			s.watch.refresh = time.Time{}
		}
		s.supported, s.published, s.tag = true, edits, sipnet.HeaderValue(res, "SIP-ETag")
		// A little early, and by chance, so that handsets which arrived together drift apart.
		s.refresh, s.expires = sent.Add(period-rand.N(period/8)), sent.Add(lifetime)
		s.local = local
		c.reviewSilence(s, time.Now())
		c.noteDiscovered(s, &answer)
	})
	return nil
}

func (c *Client) askSupport(ctx context.Context, s *service) error {
	var answer body.IPConnectivityResponse
	_, err := c.exchange(ctx, newSeries(), c.request(sip.OPTIONS, &body.IPConnectivityRequest{Requester: s.requester()}), &answer)
	if err == nil && !answer.Supported {
		return ErrUnsupported
	}
	return err
}

func (s *service) requester() body.Requester { return body.Requester{Service: s.Service, ID: s.ID} }

func (c *Client) discoveryRequest(s *service) *body.DiscoveryRequest {
	r := &body.DiscoveryRequest{
		Requester: s.requester(), Priority: new(s.priority),
		Connectivity: &body.Connectivity{Address: c.media.Addr(), Port: new(c.media.Port()), Silent: c.silence.told},
	}
	if c.config.Key != (feedback.Key{}) {
		r.Connectivity.Key = &c.config.Key
	}
	if r.Extended = c.config.OnEmergencies != nil; r.Extended && s.Service == mc.MCPTT {
		r.Emergencies = c.config.ShownEmergencies()
	}
	for _, g := range s.Groups {
		r.Groups = append(r.Groups, body.Group{ID: g.ID, Address: &g.Address})
	}
	if a := s.Availability; a.Hidden {
		r.Availability = &body.Availability{Shared: new(false)}
	} else if len(a.Only) > 0 {
		r.Availability = &body.Availability{Shared: new(true), Users: body.Refs(a.Only)}
	}
	return r
}

// noteDiscovered reports the terms of a discovery, and whether they are new.
func (c *Client) noteDiscovered(s *service, r *body.DiscoveryResponse) (changed bool) {
	d := Discovered{
		Service: s.Service, Local: s.local, Media: *r.Media, Period: time.Duration(r.Period) * time.Second,
		Priority: r.Priority, AvailabilityRefused: r.Availability == body.Failure, Extended: r.Extended, FloorPriority: r.FloorPriority,
		FloorAssigned: r.FloorAssigned, TalkLimit: time.Duration(r.TalkLimit) * time.Millisecond,
	}
	c.following.announced(r.Profile)
	if r.Alias != nil {
		d.Alias = *r.Alias
	}
	for _, g := range r.Groups {
		d.Refused = append(d.Refused, Outcome{Group: g.ID, Reason: g.Reason})
	}
	if changed = !reflect.DeepEqual(&d, s.discovered); changed {
		s.discovered = &d
		c.emit(d)
	}
	return changed
}

// onReminder takes a discovery response that was not asked for (10.2.3 note 3).
func (c *Client) onReminder(s *service, r *body.DiscoveryResponse) {
	if s.discovered != nil && r.Status == body.NotDiscovered {
		c.onRemoved(s, r)
	}
	if s.discovered == nil || r.Media == nil || r.Period == 0 {
		return
	}
	// A reminder that a fade has held up may refuse a group that a later reload has given back.
	mayBeOld := len(r.Groups) > 0 && c.following.announced(r.Profile)
	if !c.noteDiscovered(s, r) || mayBeOld {
		s.refresh, s.watch.refresh = time.Time{}, time.Time{} // a request was lost, so more may have been
	} else if soon := time.Now().Add(rand.N(s.discovered.Period)); soon.Before(s.refresh) {
		s.refresh = soon // the whole site hears of a new period at once
	}
}

// removals are the reasons for which a gateway ends a discovery, and whether each lasts until somebody changes a setting.
var removals = map[string]struct {
	text    string
	refused bool
}{
	"barred":              {"the operator has barred this user", true},
	"removed":             {"the site's config no longer allows this user, or their address", true},
	"credentials-changed": {"the user's password has been changed", true},
	"removed-by-operator": {"the operator has removed this user, who may come back", false},
	"replaced":            {"this user's radio in a browser has been switched on, and replaces this one", true},
	"address-taken-over":  {"another user has taken over this handset's address", false},
}

// onRemoved takes the gateway's word that it has ended a discovery.
func (c *Client) onRemoved(s *service, r *body.DiscoveryResponse) {
	c.refreshAll()
	if r.Reason == "removed" && c.following.announced(r.Profile) { // the user is still served, under other IDs
		c.lose(s, "the site has changed the user's IDs")
		return
	}
	removal := removals[r.Reason]
	c.retry, s.discovered = time.Now().Add(min(s.discovered.Period, removedWait)), nil
	c.emit(Lost{s.Service, errors.New(cmp.Or(removal.text, "the gateway has ended the discovery: "+sipnet.Printable(r.Reason))), removal.refused})
}
