package client

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/client/internal/connectivity"
	"example.com/iopsgw/sdk/mc"
)

// signalling is the Client's use of its SIP half. That calls the Client with its own
// lock held, so it is never called with the Client's.
type signalling struct {
	*connectivity.Client

	// Under Client.mu.
	asked     bool // the user wants priority state, emergency or not
	emergency bool
	lookingUp map[peer]bool

	priorityTurn sync.Mutex // keeps requests for priority state in order
}

// Subscription is the gateway's answer for one target.
type Subscription struct {
	Target   Target
	Accepted bool
	Reason   string // of a refusal
}

// Ready waits until the user is discovered in each of their services.
// It returns early if the gateway refuses them: with ErrNotAuthorised, if for their credentials, IDs or address.
func (c *Client) Ready(ctx context.Context) error {
	err := c.signal(ctx, c.signalling.Ready)
	if r, ok := errors.AsType[*sipnet.Refusal](err); ok && (r.Status == sip.StatusUnauthorized || r.Status == sip.StatusForbidden) {
		return fmt.Errorf("%w: %w", ErrNotAuthorised, err)
	}
	return err
}

// Subscribe watches users and groups of a service (10.3), up to 1000 in all, and returns the answer
// for each, in order. Presence and GroupCount events follow until Unsubscribe.
// Calls and messages need no Subscribe: the Client subscribes to their peers by itself.
func (c *Client) Subscribe(ctx context.Context, service mc.Service, targets ...Target) (answers []Subscription, err error) {
	users, groups, err := split(targets)
	if err != nil {
		return nil, err
	}
	err = c.signal(ctx, func(ctx context.Context) error {
		outcomes, err := c.signalling.Subscribe(ctx, service, users, groups)
		if err != nil {
			return err
		}
		said := map[Target]connectivity.Outcome{}
		for _, o := range outcomes {
			said[Target{o.Group, o.User}] = o
		}
		for _, t := range targets {
			answers = append(answers, Subscription{t, said[t].Accepted, said[t].Reason})
		}
		return nil
	})
	return answers, err
}

// Unsubscribe stops watching users and groups, except the recipients of held messages.
func (c *Client) Unsubscribe(ctx context.Context, service mc.Service, targets ...Target) error {
	users, groups, err := split(targets)
	if err != nil {
		return err
	}
	defer c.step(func(time.Time) {
		for _, user := range users {
			delete(c.engine.presence, peer{service, user})
		}
		c.engine.lookUpAwaited()
	})
	return c.signal(ctx, func(ctx context.Context) error { return c.signalling.Unsubscribe(ctx, service, users, groups) })
}

// SetPriority asks for priority state in each of the user's services (10.2.2.3), or gives it up,
// and reports whether they now have it in any. An emergency keeps it while it lasts, whatever is set here.
// After an error other than ErrNotAuthorised, the Client goes on trying.
func (c *Client) SetPriority(ctx context.Context, on bool) (granted bool, err error) {
	if on && !c.cfg.MayRequestPriority {
		return false, fmt.Errorf("%w to request priority state: may_request_priority is false", ErrNotAuthorised)
	}
	type answer struct {
		granted bool
		err     error
	}
	answered := make(chan answer, 1)
	if err := c.do(func(time.Time) error {
		c.signalling.asked = on
		c.workers.Go(func() { // it may have to wait its turn for longer than ctx lasts
			var a answer
			a.err = c.eachService(c.life, func(ctx context.Context, service mc.Service) error {
				has, err := c.publishPriority(ctx, service)
				a.granted = a.granted || has
				return err
			})
			answered <- a
		})
		return nil
	}); err != nil {
		return false, err
	}
	select {
	case a := <-answered:
		return a.granted, a.err
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
}

// SetAvailability changes who may be told the user's address, in each of their services.
func (c *Client) SetAvailability(ctx context.Context, a Availability) error {
	if err := c.cfg.checkAvailability(a); err != nil {
		return err
	}
	return c.eachService(ctx, func(ctx context.Context, service mc.Service) error {
		return c.signalling.SetAvailability(ctx, service, connectivity.Availability{Hidden: a.Withheld, Only: a.Only})
	})
}

// signal runs a request, and cuts it short if the Client is closed.
func (c *Client) signal(ctx context.Context, request func(context.Context) error) error {
	if c.life.Err() != nil {
		return ErrClosed
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(c.life, cancel)()
	err := request(ctx)
	if err != nil && c.life.Err() != nil {
		return ErrClosed
	}
	return err
}

func (c *Client) eachService(ctx context.Context, request func(context.Context, mc.Service) error) error {
	return c.signal(ctx, func(ctx context.Context) (err error) {
		for _, service := range c.cfg.services() {
			err = errors.Join(err, request(ctx, service))
		}
		return err
	})
}

// publishPriority tells the gateway what is wanted by the time it has the turn.
func (c *Client) publishPriority(ctx context.Context, service mc.Service) (bool, error) {
	s := &c.signalling
	s.priorityTurn.Lock()
	defer s.priorityTurn.Unlock()
	var wanted bool
	c.step(func(time.Time) { wanted = s.asked || s.emergency && service == mc.MCPTT })
	return s.SetPriority(ctx, service, wanted)
}

func (c *Client) startSignalling(server netip.AddrPort) (err error) {
	cfg := connectivity.Config{
		Server: server, TCP: c.cfg.Transport == "tcp", Local: c.cfg.Address, Media: c.Addr(),
		Realm: c.cfg.Realm, User: c.cfg.ID, Password: c.cfg.Password, OnEvent: c.onSignal, OnMessage: c.onMessage,
	}
	if c.cfg.Transport == "tls" {
		if err := c.cfg.TLS.apply(&cfg); err != nil {
			return err
		}
	}
	for _, service := range c.cfg.services() {
		profile := connectivity.Profile{
			Service: service, ID: c.cfg.serviceID(service),
			Availability: connectivity.Availability{Hidden: c.cfg.Availability.Withheld, Only: c.cfg.Availability.Only},
		}
		for _, g := range c.cfg.Groups {
			if g.Service == service {
				profile.Groups = append(profile.Groups, connectivity.Group{ID: g.ID, Address: g.Address})
			}
		}
		cfg.Profiles = append(cfg.Profiles, profile)
	}
	c.signalling.lookingUp = map[peer]bool{}
	c.signalling.Client, err = connectivity.Start(cfg)
	return err
}

func (c *Client) onSignal(event connectivity.Event) {
	c.step(func(now time.Time) {
		switch e := event.(type) {
		case connectivity.Discovered:
			if !c.gateway.IsValid() {
				c.workers.Go(c.read)
			}
			c.gateway = e.Media
			discovered := Discovered{
				Stamp: Stamp{now}, Service: e.Service, Media: e.Media, Period: e.Period, Priority: e.Priority, AvailabilityRefused: e.AvailabilityRefused,
			}
			if len(e.Refused) > 0 {
				discovered.Refused = map[mc.GroupID]string{}
			}
			for _, refused := range e.Refused {
				discovered.Refused[refused.Group] = cmp.Or(refused.Reason, "refused")
			}
			c.engine.signal(discovered)
		case connectivity.Lost:
			c.engine.signal(Lost{Stamp{now}, e.Service, e.Cause})
		case connectivity.UserPresence:
			c.engine.signal(Presence{Stamp{now}, e.Service, e.ID, PresenceStatus(e.Status), e.Address})
		case connectivity.GroupPresence:
			c.engine.signal(GroupCount{Stamp{now}, e.Service, e.ID, e.Others, e.Withheld})
		}
	})
}

// flushSignalling starts the requests that the engine needs. Calls and packets do not wait for them.
func (c *Client) flushSignalling(lookups []peer) {
	s := &c.signalling
	if emergency := c.cfg.MayRequestPriority && c.engine.wantsPriority(); emergency != s.emergency {
		s.emergency = emergency
		c.workers.Go(func() { _, _ = c.publishPriority(c.life, mc.MCPTT) }) // it goes on trying; Discovered tells the outcome
	}
	for _, who := range lookups {
		if !s.lookingUp[who] {
			s.lookingUp[who] = true
			c.workers.Go(func() { c.lookUp(who) })
		}
	}
}

// lookUp subscribes to a peer. If the gateway is away, the subscription is made when it is back.
func (c *Client) lookUp(who peer) {
	answers, err := c.Subscribe(c.life, who.service, User(who.id))
	c.step(func(now time.Time) {
		delete(c.signalling.lookingUp, who)
		if err == nil && !answers[0].Accepted {
			c.engine.refused(now, who)
		}
	})
}

func split(targets []Target) (users []mc.ServiceID, groups []mc.GroupID, err error) {
	for _, t := range targets {
		switch err := t.check(); {
		case err != nil:
			return nil, nil, err
		case t.Group != "":
			groups = append(groups, t.Group)
		default:
			users = append(users, t.User)
		}
	}
	return users, groups, nil
}
