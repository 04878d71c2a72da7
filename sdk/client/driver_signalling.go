package client

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client/internal/connectivity"
	"example.com/iopsgw/sdk/client/internal/emergencyctl"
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
	requests  map[emergencyctl.Key]*transaction

	shownEmergencies atomic.Uint32
	silent           atomic.Bool // the tunnel is
	priorityTurn     sync.Mutex  // keeps requests for priority state in order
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
		for _, service := range c.inForce().services() {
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
		Server: server, TCP: c.cfg.Transport == "tcp", Local: c.engine.local, Media: c.tunnelEnd(), Key: c.engine.key,
		Realm: c.cfg.Realm, User: c.cfg.ID, Password: c.cfg.Password, OnEvent: c.onSignal, OnMessage: c.onMessage,
		OnEmergencies:    func(n *body.EmergencyNotify) { c.step(func(now time.Time) { c.engine.emergenciesNotified(now, n) }) },
		ShownEmergencies: c.signalling.shownEmergencies.Load,
	}
	if c.cfg.Transport == "tls" {
		if err := c.cfg.TLS.apply(&cfg); err != nil {
			return err
		}
	}
	if cfg.Profiles = c.engine.cfg.serviceProfiles(); c.cfg.follows() {
		cfg.Follow = connectivity.Follow{Apply: c.applyProfile, Have: c.kept.atStart, Guessed: c.engine.cfg.guessed}
	}
	c.signalling.lookingUp, c.signalling.requests = map[peer]bool{}, map[emergencyctl.Key]*transaction{}
	c.signalling.Client, err = connectivity.Start(cfg)
	return err
}

func (c *Client) onSignal(event connectivity.Event) {
	c.step(func(now time.Time) {
		switch e := event.(type) {
		case connectivity.Discovered:
			if !c.gateway.IsValid() {
				conn := c.conn
				c.workers.Go(func() { c.read(conn) })
			}
			c.gateway = e.Media
			discovered := Discovered{
				Stamp: Stamp{now}, Service: e.Service, Media: e.Media, Period: e.Period, Priority: e.Priority, AvailabilityRefused: e.AvailabilityRefused,
				Confirms: e.Extended, FloorPriority: e.FloorPriority, FloorAssigned: e.FloorAssigned, TalkLimit: e.TalkLimit,
				Alias: e.Alias,
			}
			if len(e.Refused) > 0 {
				discovered.Refused = map[mc.GroupID]string{}
			}
			for _, refused := range e.Refused {
				discovered.Refused[refused.Group] = cmp.Or(refused.Reason, "refused")
			}
			c.engine.signal(discovered)
		case connectivity.Lost:
			if e.Refused {
				e.Cause = fmt.Errorf("%w: %w", ErrNotAuthorised, e.Cause)
			}
			c.engine.signal(Lost{Stamp{now}, e.Service, e.Cause})
		case connectivity.SameAs:
			c.engine.learnName(now, peer{e.Service, e.Name}, e.ID)
		case connectivity.UserPresence:
			c.engine.signal(Presence{Stamp{now}, e.Service, e.ID, PresenceStatus(e.Status), e.Address})
		case connectivity.GroupPresence:
			c.engine.signal(GroupCount{Stamp{now}, e.Service, e.ID, e.Others, e.Withheld})
		}
	})
}

// flushSignalling starts the requests that the engine needs. Calls and packets do not wait for them.
func (c *Client) flushSignalling(out *outbox) {
	s := &c.signalling
	s.shownEmergencies.Store(uint32(c.engine.emergencies.Len()))
	for _, r := range out.requests {
		c.sendEmergency(r)
	}
	if silent := c.engine.linkShown.Silent; s.silent.Swap(silent) != silent {
		c.workers.Go(func() { s.SetSilent(s.silent.Load) })
	}
	if out.rebound {
		c.workers.Go(s.Reregister)
	} else if out.refresh {
		c.workers.Go(s.Refresh)
	}
	if wanted := c.engine.cfg.MayRequestPriority && c.engine.wantsPriority(); wanted != s.emergency {
		s.emergency = wanted
		c.workers.Go(func() { _, _ = c.publishPriority(c.life, mc.MCPTT) }) // it goes on trying; Discovered tells the outcome
	}
	for _, who := range out.lookups {
		if !s.lookingUp[who] {
			s.lookingUp[who] = true
			c.workers.Go(func() { c.lookUp(who) })
		}
	}
}

// transaction is a request to raise or cancel that has no answer yet.
type transaction struct {
	request *body.EmergencyRequest
	again   *sipnet.Repeater
	cancel  context.CancelFunc
}

// sendEmergency sends a repeat as a retransmission, if its transaction is still open.
func (c *Client) sendEmergency(r *body.EmergencyRequest) {
	s, key := &c.signalling, emergencyctl.Key{User: cmp.Or(r.User, r.ID), EmergencyTarget: r.EmergencyTarget}
	if open := s.requests[key]; open != nil && open.request == r {
		open.again.Now()
		return
	} else if open != nil {
		open.cancel()
	}
	ctx, cancel := context.WithCancel(c.life)
	t := &transaction{r, sipnet.NewRepeater(), cancel}
	s.requests[key] = t
	c.workers.Go(func() {
		defer cancel()
		answer, err := s.Emergency(ctx, r, t.again)
		c.step(func(now time.Time) {
			if s.requests[key] == t {
				delete(s.requests, key)
			}
			if err == nil { // or else the engine's next repeat begins another
				c.engine.emergencyAnswered(now, r, answer)
			}
		})
	})
}

// lookUp subscribes to a peer. If the gateway is away, the subscription is made when it is back.
func (c *Client) lookUp(who peer) {
	answers, err := c.Subscribe(c.life, who.service, User(who.id))
	c.step(func(now time.Time) {
		delete(c.signalling.lookingUp, who)
		if err == nil && !answers[0].Accepted {
			c.engine.refused(now, peer{who.service, cmp.Or(answers[0].SameAs, who.id)})
		}
	})
}

func (t TLSConfig) apply(to *connectivity.Config) error {
	to.TLS, to.Token = &tls.Config{ServerName: cmp.Or(t.ServerName, to.Realm)}, t.Token
	if t.Token == nil && t.TokenFile != "" {
		to.Token = func() (string, error) {
			token, err := os.ReadFile(t.TokenFile)
			return string(token), err
		}
	}
	if t.CAFile == "" {
		return nil
	}
	certificates, err := os.ReadFile(t.CAFile)
	if err != nil {
		return fmt.Errorf("tls.ca_file: %w", err)
	}
	if to.TLS.RootCAs = x509.NewCertPool(); !to.TLS.RootCAs.AppendCertsFromPEM(certificates) {
		return fmt.Errorf("tls.ca_file: %s holds no certificate in PEM", t.CAFile)
	}
	return nil
}
