// Package gateway runs an IOPS MC system (3GPP TS 23.180): it discovers users over
// SIP, keeps their subscriptions and distributes their packets, under agency policy.
package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Gateway is a running gateway. Its methods may be called concurrently.
type Gateway struct {
	log   *slog.Logger
	level slog.LevelVar
	path  string // of the config file

	store *store.Store // nil without a state directory
	host  *plugins.Host
	plane *distribution.Plane
	sip   *signalling.Server
	site  *site.Site
	packetPath
	coreLinks
	reporting
	operation

	parts   []part
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex // held during Reload
	config *config.Config
	closed bool
}

// part runs until ctx ends, and then frees what it holds. If the gateway fails to start, ctx has ended already.
type part func(ctx context.Context)

// Start loads the plugins, opens the sockets and serves until Close. The log is written to w.
func Start(c *Config, w io.Writer) (g *Gateway, err error) {
	g = &Gateway{config: c.file, path: c.path}
	g.log = c.logger(w, &g.level)
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop

	// Each step may use what those before it have opened, and nothing runs until all have.
	for _, open := range []func(*Config) error{g.openStore, g.openPlane, g.openSite, g.openCore, g.openReport, g.openAdmin, g.restore} {
		if err = open(c); err != nil {
			stop()
			break
		}
	}
	for _, run := range g.parts {
		g.running.Go(func() { run(ctx) })
	}
	if err != nil {
		return nil, errors.Join(err, g.finish())
	}
	g.log.Info("gateway started", "realm", c.file.Realm, "sip", g.SIPAddr(), "media", g.MediaAddr(), "admin", g.AdminAddr(),
		"users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return g, nil
}

// openSite opens the plugins and SIP, and joins them to the packet path.
func (g *Gateway) openSite(c *Config) (err error) {
	specs, options := c.Plugins()
	options.Logger, options.Keeper, options.OnChange = g.log, g.pluginKeeper(), func() { g.site.Review() }
	if g.host, err = plugins.New(specs, options); err != nil {
		return err
	}
	g.site = site.New(site.Options{Rules: g.rules(c.file), Forwarding: &g.plane.Table, Policy: g.host, Store: g.store, Logger: g.log})

	g.sip, err = signalling.Listen(signalling.Options{
		Listen: c.file.SIP.Listen, Realm: c.file.Realm, Digest: c.file.SIP.Digest, ListenTLS: c.file.SIP.TLS.Listen,
		Access: c.file.Access(), Logger: g.log, Store: g.store, Unregistered: func(user mc.UserID) { g.site.Leave(user, discovery.Unregistered) },
	})
	if err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	if c.file.SIP.TLS.Listen.IsValid() {
		g.log.Info("SIP over TLS", "listen", g.sip.TLSAddr())
	}
	outbox := signalling.NewConnectivity(g.sip, g.site, g.mediaFor)
	checker := content.NewChecker(g.plane, g.site, content.Gateway{
		ID: g.sip.URI(), Address: func(handset netip.Addr) netip.Addr { return g.mediaFor(handset).Addr() },
	})
	g.inspector, g.checker = g.site.Calls, checker
	g.parts = append(g.parts, g.host.Run, checker.Run, func(ctx context.Context) {
		// Voice needs no subscription, so it does not wait for these.
		if ctx.Err() == nil {
			outbox.Restore()
		}
		g.running.Go(func() { g.sip.Run(ctx) })
		g.store.Sync() // the versions that the restored subscriptions have reserved
		g.site.Run(ctx, outbox)
	})
	return nil
}

// finish waits for the parts, and then closes the plugins and the store, which they may use until they end.
func (g *Gateway) finish() error {
	g.running.Wait()
	defer g.store.Close()
	if g.host == nil {
		return nil
	}
	return g.host.Close()
}

// SIPAddr returns the address of the SIP listener, for UDP and TCP.
func (g *Gateway) SIPAddr() netip.AddrPort { return g.sip.Addr() }

// Reload applies a new configuration, whole or, with an error, not at all. Users whom it does not affect notice nothing.
func (g *Gateway) Reload(c *Config) error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return net.ErrClosed
	}
	if keys := g.config.NeedRestart(c.file); len(keys) > 0 {
		return fmt.Errorf("a restart is needed to change %s", strings.Join(keys, ", "))
	}
	if err := g.host.Apply(c.file.Plugins); err != nil {
		return err
	}
	g.config = c.file
	g.level.Set(c.file.Log.Level)
	g.plane.SetNetworks(c.file.Media.UENetworks)
	g.site.SetRules(g.rules(c.file))
	g.sip.SetAccess(c.file.Access())
	g.log.Info("config reloaded", "users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return nil
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (g *Gateway) ReloadFile() error {
	c, err := Load(g.path)
	if err == nil {
		err = g.Reload(c)
	}
	if err != nil {
		g.log.Error("reload refused; the running config stays", "reason", err)
	}
	return err
}

// Close stops the gateway, and waits until it has.
func (g *Gateway) Close() error {
	g.mu.Lock()
	closed := g.closed
	g.closed = true
	g.mu.Unlock()
	if closed {
		return nil
	}
	g.stop()
	err := g.finish()
	stats := g.plane.Stats()
	g.log.Info("gateway stopped", "received", stats.Received,
		"sent_routine", stats.Sent[mc.Routine], "sent_high", stats.Sent[mc.High], "sent_emergency", stats.Sent[mc.Emergency], "sent_fast", stats.Fast)
	return err
}

func (g *Gateway) rules(c *config.Config) discovery.Rules {
	own := []netip.Addr{c.SIP.Listen.Addr(), c.Media.Listen.Addr()}
	if slices.ContainsFunc(own, netip.Addr.IsUnspecified) {
		addrs, err := net.InterfaceAddrs()
		if err != nil {
			g.log.Warn("the gateway's own addresses are unknown", "reason", err)
		}
		for _, addr := range addrs {
			if prefix, err := netip.ParsePrefix(addr.String()); err == nil {
				own = append(own, prefix.Addr())
			}
		}
	}
	return discovery.Rules{Directory: c.Directory, Period: c.Discovery.Period, Networks: c.Media.UENetworks, Own: own, Routed: c.Media.Routes()}
}
