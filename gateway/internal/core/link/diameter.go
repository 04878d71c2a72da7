package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/diameter"
)

// DiameterConfig says whom a Diameter link connects to, and under which names.
type DiameterConfig struct {
	Peer             string `koanf:"peer"` // host:port of the core's node, or of a relay
	OriginHost       string `koanf:"origin_host"`
	Realm            string `koanf:"realm"`
	DestinationRealm string `koanf:"destination_realm"` // Realm if empty
	DestinationHost  string `koanf:"destination_host"`  // if empty, requests are routed by realm
	Timing           `koanf:",squash"`
}

var domainName = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9.-]{0,254}$`)

// IsDomainName reports whether name can be a DiameterIdentity.
func IsDomainName(name string) bool { return domainName.MatchString(name) }

// Check records what is wrong with the config at key.
func (c DiameterConfig) Check(src *conf.Source, key string) {
	if !isHostPort(c.Peer) {
		src.Faultf(key+".peer", "%.60q is not a host and port, such as 127.0.0.1:3868", c.Peer)
	}
	name := func(field, value string, required bool) {
		if (required || value != "") && !IsDomainName(value) {
			src.Faultf(key+"."+field, "%.60q is not a domain name, such as iops.example", value)
		}
	}
	name("origin_host", c.OriginHost, true)
	name("realm", c.Realm, true)
	name("destination_realm", c.DestinationRealm, false)
	name("destination_host", c.DestinationHost, false)
	c.check(src, key)
}

// Diameter is a link for one application.
type Diameter struct {
	config  DiameterConfig
	node    diameter.Node
	conn    atomic.Pointer[diameter.Conn]
	relayed atomic.Bool

	reports reconcile.Reports
	mu      sync.Mutex
	host    string // the core's node, as last heard from
	epoch   uint32 // and its count of restarts
}

// NextEpoch returns the Origin-State-Id or Restart-Counter of this run. It must rise at each start
// (RFC 6733 8.16), which the time alone does not at a site without a clock battery.
func NextEpoch(s *store.Store, name string, now time.Time) uint32 {
	epochs := store.NewTable[string, uint32](s, "diameter-epochs")
	epoch := max(uint32(max(now.Unix(), 0)), maps.Collect(epochs.All())[name]+1)
	epochs.Put(name, epoch)
	return epoch
}

// NewDiameter returns a link that is not open yet. handle is as in diameter.Node.
func NewDiameter(c DiameterConfig, app diameter.App, epoch uint32, reports reconcile.Reports, handle func(*diameter.Conn, *diameter.Message)) *Diameter {
	return &Diameter{config: c, reports: reports, node: diameter.Node{
		Host: c.OriginHost, Realm: c.Realm, Apps: []diameter.App{app},
		StateID: epoch, Timeout: c.Timeout, Watchdog: c.Watchdog, Handle: handle,
	}}
}

// Epoch is our own count of restarts.
func (d *Diameter) Epoch() uint32 { return d.node.StateID }

// SessionID returns the Session-Id (RFC 6733 8.8) that ends in id.
func (d *Diameter) SessionID(id string) string {
	return fmt.Sprintf("%s;%d;0;%s", d.node.Host, d.node.StateID, id)
}

// Open implements reconcile.Link. A connection to a relay is kept while the core behind it is away.
func (d *Diameter) Open(ctx context.Context) error {
	if conn := d.conn.Load(); conn != nil && conn.Err() == nil {
		return nil
	}
	d.Close()
	tcp, err := dial(ctx, d.config.Peer, d.config.Timeout)
	if err != nil {
		return err
	}
	conn, err := diameter.Open(ctx, tcp, d.node)
	if err != nil {
		return withoutPorts(err)
	}
	d.conn.Store(conn)
	return nil
}

// Watch implements reconcile.Link.
func (d *Diameter) Watch(ctx context.Context) error {
	conn := d.conn.Load()
	select {
	case <-conn.Done():
		return withoutPorts(conn.Err())
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close implements reconcile.Link.
func (d *Diameter) Close() {
	if conn := d.conn.Load(); conn != nil {
		conn.Close()
	}
}

// Request is diameter.Conn.Request, addressed to the core.
func (d *Diameter) Request(ctx context.Context, command diameter.Command, session string, fields ...diameter.Field) (*diameter.Message, error) {
	return d.RequestAt(ctx, "", command, session, fields...)
}

// RequestAt is Request for a session that host holds, if that is known and none is configured.
// If a relay has lost that host, another of the realm is asked, and can say that the session is gone.
func (d *Diameter) RequestAt(ctx context.Context, host string, command diameter.Command, session string, fields ...diameter.Field) (*diameter.Message, error) {
	route := []diameter.Field{diameter.DestinationRealm.Of(cmp.Or(d.config.DestinationRealm, d.config.Realm))}
	if to := cmp.Or(d.config.DestinationHost, host); to != "" {
		route = append(route, diameter.DestinationHost.Of(to))
	}
	conn := d.conn.Load()
	answer, err := conn.Request(ctx, d.node.Apps[0], command, session, append(route, fields...)...)
	if err == nil {
		from, _ := diameter.OriginHost.Get(answer.Group)
		d.relayed.Store(!strings.EqualFold(from, conn.Peer().Host))
	}
	result, _ := errors.AsType[diameter.Result](err)
	if result.Undelivered() && host != "" && d.config.DestinationHost == "" {
		return d.Request(ctx, command, session, fields...)
	}
	if result.Undelivered() || err != nil && answer == nil && conn.Err() != nil {
		return nil, fmt.Errorf("%w: %w", reconcile.ErrUnreachable, withoutPorts(err))
	}
	return answer, err
}

// Relayed reports whether the latest success came from beyond the peer. Then the core can restart while the connection lasts.
func (d *Diameter) Relayed() bool { return d.relayed.Load() }

// Peer returns the other end of the latest connection, or the zero value.
func (d *Diameter) Peer() diameter.Peer {
	if conn := d.conn.Load(); conn != nil {
		return conn.Peer()
	}
	return diameter.Peer{}
}

// Observe reports a restart of the core if the counter in m shows one. Any change
// counts, not only a rise: a cut-off site's clocks may start again from nothing.
func (d *Diameter) Observe(m *diameter.Message, counter diameter.AVP[uint32]) {
	epoch, ok := counter.Get(m.Group)
	if !ok {
		return
	}
	host, _ := diameter.OriginHost.Get(m.Group)
	d.mu.Lock()
	restarted := host == d.host && epoch != d.epoch
	d.host, d.epoch = host, epoch
	d.mu.Unlock()
	if restarted {
		d.reports.Restarted()
	}
}
