// Package gateway runs an IOPS MC system (3GPP TS 23.180): it discovers users over
// SIP, keeps their subscriptions and distributes their packets, under agency policy.
package gateway

import (
	"context"
	"io"
	"net"
	"net/netip"
	"slices"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/sdk/mc"
)

// Gateway is a running gateway. Its methods may be called concurrently.
type Gateway struct {
	daemon
	plane *distribution.Plane
	site  *site.Site
	packetPath
	coreLinks
	reporting
	operation
}

// Start loads the plugins, opens the sockets and serves until Close. The log is written to w.
func Start(c *Config, w io.Writer) (*Gateway, error) {
	g := new(Gateway)
	g.apply, g.stopped = g.applyConfig, g.logStopped
	if err := g.start(c, c, w, g.openStore, g.openJournal, g.openPlane, g.openSite, g.openCore, g.openReport, g.openAdmin, g.restore); err != nil {
		return nil, err
	}
	g.log.Info("gateway started", "realm", c.file.Realm, "sip", g.SIPAddr(), "media", g.MediaAddr(), "admin", g.AdminAddr(),
		"users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return g, nil
}

// openSite opens the plugins and SIP, and joins them to the packet path.
func (g *Gateway) openSite(c *Config) error {
	if err := g.openPlugins(c, func() { g.site.Review() }); err != nil {
		return err
	}
	g.site = site.New(site.Options{Rules: g.rules(c.file), Forwarding: &g.plane.Table, Policy: g.host, Store: g.store, Logger: g.log})
	if err := g.openSIP(c, func(user mc.UserID) { g.site.Leave(user, discovery.Unregistered) }); err != nil {
		return err
	}
	outbox := signalling.NewConnectivity(g.sip, g.site, g.mediaFor)
	checker := content.NewChecker(g.plane, g.site, content.Gateway{
		ID: g.sip.URI(), Address: func(handset netip.Addr) netip.Addr { return g.mediaFor(handset).Addr() },
	})
	g.inspector, g.checker = g.site.Calls, checker
	g.parts = append(g.parts, checker.Run, func(ctx context.Context) {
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

func (g *Gateway) applyConfig(c *config.Config) {
	g.plane.SetNetworks(c.Media.UENetworks)
	g.site.SetRules(g.rules(c))
}

func (g *Gateway) logStopped() {
	stats := g.plane.Stats()
	g.log.Info("gateway stopped", "received", stats.Received, "sent_routine", stats.Sent[mc.Routine], "sent_high", stats.Sent[mc.High],
		"sent_emergency", stats.Sent[mc.Emergency], "sent_fast", stats.Fast, "broadcast", stats.Broadcast)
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
