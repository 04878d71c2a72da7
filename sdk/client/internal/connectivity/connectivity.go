// Package connectivity is the IOPS connectivity client and its signalling user agent
// (TS 23.180 7.4.1.2, 7.4.2.1): the SIP half of a handset.
//
// It holds what the user wants, and what the gateway is believed to hold. Every method and timer
// only makes the second match the first, so recovering from a lost gateway is no special case.
package connectivity

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/sdk/mc"
)

// The wait after a failure doubles between these.
const (
	firstBackoff = 250 * time.Millisecond
	lastBackoff  = 4 * time.Second
)

// Why a call fails, beside a *sipnet.Refusal from the gateway and sipnet.ErrTimeout.
var (
	ErrNoService   = errors.New("the handset has no ID in that service")
	ErrUnsupported = errors.New("the gateway does not support IP connectivity for this user")
)

// Config describes one handset.
type Config struct {
	Server   netip.AddrPort
	TCP      bool       // or else UDP, with TCP for a request that is too large
	Local    netip.Addr // to send SIP from
	Realm    string
	User     mc.UserID
	Password string
	// TLS, if it is set, is used in place of UDP and TCP.
	TLS *tls.Config
	// Token, if it is set, gives the bearer token for each request, in place of a password. It needs TLS.
	Token    func() (string, error)
	Media    netip.AddrPort // where the handset takes its packets, until Move
	Key      feedback.Key   // if it is set, the handset can cross a NAT
	Profiles []Profile      // one for each service; with none the client only keeps registered
	Follow   Follow         // optional

	// OnEvent is given each event, in order. It must neither wait nor call the client.
	OnEvent func(Event)
	// OnEmergencies, if set, is given each notice of emergencies, and makes the handset an extended one. It must not wait.
	OnEmergencies func(*body.EmergencyNotify)
	// ShownEmergencies then returns how many the handset shows. It must neither wait nor call the client.
	ShownEmergencies func() uint32
	// OnMessage, if set, is given each MESSAGE that is no discovery response, and must not wait.
	// Its error is a *sipnet.Refusal, or else becomes a 400.
	OnMessage func(*sipnet.Request) error
	Logger    *slog.Logger // nil is silent
}

// Profile is the user in one service.
type Profile struct {
	Service      mc.Service
	ID           mc.ServiceID
	Groups       []Group
	Availability Availability
}

// Group is a group that the handset is configured with.
type Group struct {
	ID      mc.GroupID
	Address netip.Addr
}

// Availability says who may learn the user's address. The zero value is everybody.
type Availability struct {
	Hidden bool           // from all, whatever Only says
	Only   []mc.ServiceID // if there are any, these alone
}

// Client is safe for concurrent use.
type Client struct {
	config  Config
	link    atomic.Pointer[link] // changed under mu
	server  sipnet.Peer
	log     *slog.Logger
	alarm   *due.Alarm
	stop    context.CancelFunc
	running sync.WaitGroup

	repeater *sipnet.Repeater // of the request that has the turn

	// Requests but those of an emergency go one at a time, since a nonce's counts must arrive in order. These belong to whoever has the turn.
	turn          chan struct{}
	registrations *series
	source        string // of the registration, as the gateway saw it

	mu         sync.Mutex
	closed     bool
	media      netip.AddrPort
	silence    silence
	following  following
	services   []*service // changed only by whoever also has the turn
	registered bool       // as far as is known
	reregister time.Time  // the zero time is now, here and in service
	failures   int
	retry      time.Time // after a failure, no timer fires before this
}

// service is the state of one profile.
type service struct {
	Profile
	priority bool // wanted
	chosen   bool // the user has set the availability, so the site no longer does

	supported  bool
	edits      int            // of what a discovery request says
	published  int            // the edits that the gateway has
	tag        string         // empty unless discovered
	local      netip.AddrPort // as the gateway has it
	discovered *Discovered    // as last reported
	refresh    time.Time
	expires    time.Time

	watch watch
}

// Start opens the SIP socket and keeps the user discovered until Close. It does not wait for the gateway.
func Start(config Config) (*Client, error) {
	c := &Client{
		config: config, media: config.Media, log: config.Logger, alarm: due.NewAlarm(), turn: make(chan struct{}, 1),
		server: sipnet.Peer{Transport: sipnet.UDP, Addr: config.Server}, registrations: newSeries(), repeater: sipnet.NewRepeater(),
	}
	c.following = following{Follow: config.Follow, stale: config.Follow.Apply != nil}
	switch {
	case config.TLS != nil:
		c.server.Transport = sipnet.TLS
	case config.Token != nil:
		return nil, errors.New("a bearer token is sent only over TLS")
	case config.TCP:
		c.server.Transport = sipnet.TCP
	}
	if c.log == nil {
		c.log = slog.New(slog.DiscardHandler)
	}
	for _, p := range config.Profiles {
		c.services = append(c.services, &service{Profile: p})
	}
	first, err := c.listen(config.Local)
	if err != nil {
		return nil, err
	}
	c.link.Store(first)

	var ctx context.Context
	ctx, c.stop = context.WithCancel(context.Background())
	c.running.Go(func() {
		c.alarm.Run(ctx, func(now time.Time) time.Time {
			if !c.deadline().After(now) {
				_ = c.reconcile(ctx) // reported as an event
			}
			return c.deadline()
		})
	})
	return c, nil
}

// Ready waits until the user is discovered in every service. It gives up early if the gateway refuses them.
func (c *Client) Ready(ctx context.Context) error {
	for {
		err := c.reconcile(ctx)
		if err == nil || definite(err) {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("gateway %s: %w", c.config.Server, err)
		case <-time.After(time.Until(c.deadline())):
		}
	}
}

// SetPriority asks for priority state, or gives it up, and reports whether the user now has it.
// Like the other setters, it goes on trying after an error.
func (c *Client) SetPriority(ctx context.Context, in mc.Service, wanted bool) (granted bool, err error) {
	err = c.change(ctx, in, func(s *service) error {
		s.priority = wanted
		s.edits++
		return nil
	}, func(s *service) bool {
		granted = s.discovered != nil && s.discovered.Priority
		return s.current()
	})
	return granted, err
}

// SetAvailability changes who may learn the user's address.
func (c *Client) SetAvailability(ctx context.Context, in mc.Service, a Availability) error {
	refused := false
	err := c.change(ctx, in, func(s *service) error {
		s.Availability, s.chosen = Availability{a.Hidden, slices.Clone(a.Only)}, true
		s.edits++
		return nil
	}, func(s *service) bool {
		refused = s.discovered != nil && s.discovered.AvailabilityRefused
		return s.current()
	})
	if err == nil && refused {
		err = errors.New("the user is not authorised to restrict their availability")
	}
	return err
}

func (s *service) current() bool { return s.tag != "" && s.published == s.edits }

// change edits what is wanted in a service, and tells the gateway. Trouble in the other service is no error if done says so.
func (c *Client) change(ctx context.Context, in mc.Service, edit func(*service) error, done func(*service) bool) error {
	err := ErrNoService
	c.locked(func() {
		if s := c.service(in); s != nil {
			err = edit(s)
		}
	})
	if err != nil {
		return err
	}
	err = c.reconcile(ctx)
	c.locked(func() {
		if s := c.service(in); s == nil { // a profile has taken it away
			err = ErrNoService
		} else if done(s) {
			err = nil
		}
	})
	return err
}

func (c *Client) service(in mc.Service) *service {
	if i := slices.IndexFunc(c.services, func(s *service) bool { return s.Service == in }); i >= 0 {
		return c.services[i]
	}
	return nil
}

// Message sends a MESSAGE to the server URI, and waits for its 2xx. It registers first if need be.
func (c *Client) Message(ctx context.Context, contentType string, content []byte, headers ...sipnet.Header) (err error) {
	for range 2 {
		_ = c.reconcile(ctx) // if that fails for a reason that matters here, so does what follows
		if err := c.takeTurn(ctx); err != nil {
			return err
		}
		o := c.request(sip.MESSAGE, nil, headers...)
		o.ContentType, o.Body = contentType, content
		_, err = c.do(ctx, newSeries(), o)
		if c.endTurn(); !mayBeUnregistered(err) {
			break
		}
		c.locked(c.refreshAll)
	}
	return err
}

// Emergency sends a request to raise or cancel. It waits for no other request, and needs no registration.
// An error means that it is worth sending again: a refusal that is final is in the response.
func (c *Client) Emergency(ctx context.Context, q *body.EmergencyRequest, again *sipnet.Repeater) (*body.EmergencyResponse, error) {
	o := c.request(sip.MESSAGE, q)
	o.Repeater = again
	res, _, err := c.send(ctx, newSeries(), o)
	var answer body.EmergencyResponse
	switch {
	case status(err) == sip.StatusUnauthorized:
		return &body.EmergencyResponse{Status: body.Failure, Reason: err.Error()}, nil
	case err != nil && status(err) != sip.StatusForbidden:
		return nil, err
	}
	if err := body.Unmarshal(res.Body(), &answer); err != nil {
		return nil, err
	}
	var outdated bool
	if c.locked(func() { outdated = c.following.announced(answer.Profile) }); outdated {
		c.Refresh()
		return nil, errors.New("refused under a profile that the handset has yet to read")
	}
	return &answer, nil
}

// Refresh renews the discoveries now, without waiting for their period or for the next try.
func (c *Client) Refresh() {
	c.repeater.Now()
	c.locked(func() {
		c.retry = time.Time{}
		for _, s := range c.services {
			s.refresh = time.Time{}
		}
	})
}

// Close ends the registration, and with it all else at the gateway, waiting a second at most.
func (c *Client) Close() error {
	var closed, registered bool
	if c.locked(func() { closed, c.closed = c.closed, true }); closed {
		return nil
	}
	c.stop()
	c.running.Wait()
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	if c.takeTurn(ctx) == nil {
		if c.locked(func() { registered = c.registered }); registered {
			_, _ = c.register(ctx, 0) // or else it expires
		}
		c.endTurn()
	}
	c.link.Load().close()
	return nil
}

// locked runs f under the lock, and then sets the alarm for whatever f has made due.
func (c *Client) locked(f func()) {
	func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		f()
	}()
	c.alarm.By(c.deadline())
}

// longAgo is "now" to an alarm, for which the zero time is "never".
var longAgo = time.Unix(0, 0)

// deadline returns when there is next something to tell the gateway.
func (c *Client) deadline() time.Time {
	c.mu.Lock()
	defer c.mu.Unlock()
	next := slices.MinFunc([]time.Time{c.reregister, c.following.next(c.reregister)}, time.Time.Compare)
	for _, s := range c.services {
		next = slices.MinFunc([]time.Time{next, s.nextPublish(), s.watch.next(next)}, time.Time.Compare)
	}
	return slices.MaxFunc([]time.Time{next, c.retry, longAgo}, time.Time.Compare)
}

func (c *Client) takeTurn(ctx context.Context) error {
	select {
	case c.turn <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (c *Client) endTurn() { <-c.turn }

// failed sets the time of the next try. The jitter keeps a site's handsets from all retrying at the same moment.
func (c *Client) failed(retryAfter time.Duration) {
	wait := min(firstBackoff<<min(c.failures, 8), lastBackoff)
	c.failures++
	c.retry = time.Now().Add(retryAfter + wait/2 + rand.N(wait/2))
}

func (c *Client) emit(e Event) {
	if c.config.OnEvent != nil && !c.closed {
		c.config.OnEvent(e)
	}
}
