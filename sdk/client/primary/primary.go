// Package primary is the handset's side of MC IOPS notification (TS 23.180 10.7).
//
// On an isolated site, give a Memory the library's events and the handset's position. Back on the
// primary system, Start a Client with that Memory: it registers, reports the site, keeps the primary
// told of the handset's position, and receives the notifications of sites nearby.
package primary

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/sdk/client/internal/connectivity"
	"example.com/iopsgw/sdk/mc"
)

const (
	retryInterval = 5 * time.Second
	// relocate is the time between repeats of a location, for a primary that has lost it.
	relocate = 5 * time.Minute
	maxKeys  = 256 // of notifications, to tell a repeat
)

// Config is the user's account on the primary system.
type Config struct {
	Server  netip.AddrPort
	TCP     bool        // or else UDP
	TLS     *tls.Config // if set, in place of both
	Address netip.Addr  // the handset's own; the one that reaches Server

	Realm     string
	ID        mc.UserID
	Password  string
	ServiceID mc.ServiceID

	// Memory, if set, is reported on registering, and then forgotten. Start ends its stay.
	Memory *Memory
	// OnReport, if set, is told that the primary has taken the report, or why it never will.
	OnReport func(System, error)
	// OnNotification is given each notification. It must not wait.
	OnNotification func(Notification)
	// Formats lists the media types that the application reads beside the standard one; "*/*" is all.
	// The primary is asked for the standard format in place of any other.
	Formats []string

	Logger *slog.Logger // nil is silent
}

// Client is a handset on the primary system. It is safe for concurrent use.
type Client struct {
	cfg     Config
	sip     *connectivity.Client
	stop    context.CancelFunc
	running sync.WaitGroup
	unsent  chan struct{} // a location has failed

	locating sync.Mutex // keeps locations in order

	mu   sync.Mutex
	fix  *Fix
	keys []string
}

// Start begins to look for the primary, and stays registered until Close. It does not wait: see Ready.
func Start(cfg Config) (c *Client, err error) {
	if !cfg.Server.IsValid() || cfg.Realm == "" || cfg.ID == "" || cfg.Password == "" || cfg.ServiceID == "" {
		return nil, errors.New("the primary's Server, and Realm, ID, Password and ServiceID are required")
	}
	cfg.Server = netip.AddrPortFrom(cfg.Server.Addr().Unmap(), cfg.Server.Port())
	if !cfg.Address.IsValid() { // the route may not be there yet
		if cfg.Address = netip.IPv6Unspecified(); cfg.Server.Addr().Is4() {
			cfg.Address = netip.IPv4Unspecified()
		}
	}
	c = &Client{cfg: cfg, unsent: make(chan struct{}, 1)}
	c.sip, err = connectivity.Start(connectivity.Config{
		Server: cfg.Server, TCP: cfg.TCP, TLS: cfg.TLS, Local: cfg.Address, Realm: cfg.Realm, User: cfg.ID, Password: cfg.Password,
		OnMessage: c.receive, Logger: cfg.Logger,
	})
	if err != nil {
		return nil, err
	}
	var ctx context.Context
	ctx, c.stop = context.WithCancel(context.Background())
	if cfg.Memory != nil {
		cfg.Memory.Leave()
		c.running.Go(func() { c.report(ctx) })
	}
	c.running.Go(func() { c.keepLocated(ctx) })
	return c, nil
}

// Ready waits until the user is registered. It returns early if the primary refuses them.
func (c *Client) Ready(ctx context.Context) error { return c.sip.Ready(ctx) }

// Close ends the registration. A report that was not made stays in the Memory.
func (c *Client) Close() error {
	c.stop()
	c.running.Wait()
	return c.sip.Close()
}

// refused reports whether sending the same again is of no use.
func refused(err error) bool {
	r, ok := errors.AsType[*sipnet.Refusal](err)
	return ok && r.Status/100 == 4 && r.Status != sip.StatusRequestTimeout && r.Status != sip.StatusTemporarilyUnavailable
}

func (c *Client) report(ctx context.Context) {
	for {
		err := c.Ready(ctx)
		system, forget, ok := c.cfg.Memory.unreported()
		if !ok {
			return
		}
		if err == nil {
			var final bool
			if final, err = c.send(ctx, system); final {
				if forget(); c.cfg.OnReport != nil {
					c.cfg.OnReport(system, err)
				}
				return
			}
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(retryInterval):
		}
	}
}

func (c *Client) send(ctx context.Context, s System) (final bool, err error) {
	if s.Location.Time.IsZero() {
		return true, errors.New("the handset had no location while it was on the IOPS system")
	}
	n := &body.IOPSNotification{ID: c.cfg.ServiceID, System: s.wire(), Groups: body.Refs(s.Groups), Users: body.Refs(s.Users)}
	if err := n.CheckReport(); err != nil {
		return true, fmt.Errorf("the IOPS system cannot be reported: %w", err)
	}
	data := body.Marshal(n)
	for len(data) > sipnet.MaxMessage-4096 && len(n.Users)+len(n.Groups) > 0 { // the IDs are very long: keep the latest
		n.Users, n.Groups = n.Users[(len(n.Users)+1)/2:], n.Groups[(len(n.Groups)+1)/2:]
		data = body.Marshal(n)
	}
	err = c.sip.Message(ctx, body.ContentType, data)
	return err == nil || refused(err), err
}

// Locate tells the primary where the handset is, and waits until it has taken that. If the primary
// cannot be reached, the Client goes on trying after the error.
func (c *Client) Locate(ctx context.Context, fix Fix) error {
	fix, err := fix.completed()
	if err != nil {
		return err
	}
	c.mu.Lock()
	c.fix = &fix
	c.mu.Unlock()
	return c.locate(ctx)
}

// locate sends the latest location, if there is one.
func (c *Client) locate(ctx context.Context) error {
	c.locating.Lock()
	defer c.locating.Unlock()
	c.mu.Lock()
	fix := c.fix
	c.mu.Unlock()
	if fix == nil {
		return nil
	}
	err := c.sip.Message(ctx, location.ContentType, location.Marshal(body.Location(*fix)))
	if err != nil && !refused(err) {
		select {
		case c.unsent <- struct{}{}:
		default:
		}
	}
	return err
}

func (c *Client) keepLocated(ctx context.Context) {
	timer := time.NewTimer(relocate)
	defer timer.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-c.unsent:
			timer.Reset(retryInterval)
		case <-timer.C:
			_ = c.locate(ctx) // a failure comes back as unsent
			timer.Reset(relocate)
		}
	}
}

func (c *Client) receive(r *sipnet.Request) error {
	mediaType := r.MediaType()
	if mediaType != body.ContentType && !slices.Contains(c.cfg.Formats, mediaType) && !slices.Contains(c.cfg.Formats, "*/*") {
		return sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must be %s", body.ContentType).With("Accept", body.ContentType)
	}
	n, err := parse(mediaType, r.Body())
	if err == nil && c.isNew(n.Key) && c.cfg.OnNotification != nil {
		c.cfg.OnNotification(n)
	}
	return err
}

// isNew tells a repeat, which the primary sends if it never got the answer.
func (c *Client) isNew(key string) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	repeat := key != "" && slices.Contains(c.keys, key)
	c.keys = with(c.keys, maxKeys, key)
	return !repeat
}
