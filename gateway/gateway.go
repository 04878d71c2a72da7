// Package gateway runs an IOPS MC system (3GPP TS 23.180): it discovers users over
// SIP, keeps their subscriptions and distributes their packets, under agency policy.
package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Gateway is a running gateway. Its methods may be called concurrently.
type Gateway struct {
	log   *slog.Logger
	level slog.LevelVar

	host  *plugins.Host
	plane *distribution.Plane
	sip   *signalling.Server
	admin *admin.Server
	site  *site.Site

	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex // held during Reload and Close
	config *config.Config
	closed bool
}

// Start loads the plugins, opens the sockets and serves until Close. The log is written to w.
func Start(c *Config, w io.Writer) (*Gateway, error) {
	g := &Gateway{config: c.file}
	g.log = c.logger(w, &g.level)
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop
	if err := g.open(c); err != nil {
		stop()
		g.release(ctx)
		return nil, err
	}

	g.site = site.New(site.Options{Rules: g.rules(c.file), Forwarding: &g.plane.Table, Policy: g.host, Logger: g.log})
	outbox := signalling.NewConnectivity(g.sip, g.site, g.mediaFor)
	checker := content.NewChecker(g.plane, g.site, content.Gateway{
		ID: g.sip.URI(), Address: func(handset netip.Addr) netip.Addr { return g.mediaFor(handset).Addr() },
	})
	g.running.Go(func() { g.plane.Run(g.site.Calls, checker, g.log) })
	g.running.Go(func() { checker.Run(ctx) })
	g.running.Go(func() { g.site.Run(ctx, outbox) })
	g.running.Go(func() { g.host.Run(ctx) })
	g.running.Go(func() { g.sip.Run(ctx) })
	g.running.Go(func() { g.admin.Run(ctx) })

	g.log.Info("gateway started", "realm", c.file.Realm, "sip", g.SIPAddr(), "media", g.MediaAddr(), "admin", g.AdminAddr(),
		"users", len(c.file.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return g, nil
}

// open acquires everything that can fail to be had.
func (g *Gateway) open(c *Config) (err error) {
	file := c.file
	if g.plane, err = distribution.Listen(file.Media.Listen, file.Media.DSCP.ByClass()); err != nil {
		return fmt.Errorf("media.listen: %w", err)
	}
	g.sip, err = signalling.Listen(signalling.Options{
		Listen: file.SIP.Listen, Realm: file.Realm, Digest: file.SIP.Digest, Directory: file.Directory, Logger: g.log,
		Unregistered: func(user mc.UserID) { g.site.Leave(user, discovery.Unregistered) },
	})
	if err != nil {
		return fmt.Errorf("sip.listen: %w", err)
	}
	if g.admin, err = admin.Listen(file.Admin.Listen, g.log); err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	specs, options := c.Plugins()
	options.Logger, options.OnChange = g.log, func() { g.site.Review() }
	g.host, err = plugins.New(specs, options)
	return err
}

// release closes what a failed open left behind. Each Run closes its socket, since ctx has ended.
func (g *Gateway) release(ctx context.Context) {
	if g.plane != nil {
		g.plane.Close()
	}
	if g.sip != nil {
		g.sip.Run(ctx)
	}
	if g.admin != nil {
		g.admin.Run(ctx)
	}
}

// SIPAddr returns the address of the SIP listener, for UDP and TCP.
func (g *Gateway) SIPAddr() netip.AddrPort { return g.sip.Addr() }

// MediaAddr returns the address to which handsets tunnel their packets.
func (g *Gateway) MediaAddr() netip.AddrPort { return g.plane.Addr() }

// AdminAddr returns the address of the HTTP listener.
func (g *Gateway) AdminAddr() netip.AddrPort { return g.admin.Addr() }

// Logger returns the gateway's logger.
func (g *Gateway) Logger() *slog.Logger { return g.log }

func (g *Gateway) mediaFor(handset netip.Addr) netip.AddrPort {
	return sipnet.Reachable(g.plane.Addr(), handset)
}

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
	g.site.SetRules(g.rules(c.file))
	g.sip.SetDirectory(c.file.Directory)
	g.log.Info("config reloaded", "users", len(c.file.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return nil
}

// Close stops the gateway, and waits until it has.
func (g *Gateway) Close() error {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return nil
	}
	g.closed = true
	g.stop()
	g.plane.Close()
	g.running.Wait()
	err := g.host.Close()
	stats := g.plane.Stats()
	g.log.Info("gateway stopped", "received", stats.Received,
		"sent_routine", stats.Sent[mc.Routine], "sent_high", stats.Sent[mc.High], "sent_emergency", stats.Sent[mc.Emergency])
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
	return discovery.Rules{Directory: c.Directory, Period: c.Discovery.Period, Networks: c.Media.UENetworks, Own: own}
}
