// Package gateway runs an IOPS MC system (3GPP TS 23.180): it discovers users over
// SIP, keeps their subscriptions and distributes their packets, under agency policy.
package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/content"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/gateway/internal/report"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/site"
	"example.com/iopsgw/gateway/internal/spare"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/gateway/internal/webradio"
	"example.com/iopsgw/gateway/internal/webradio/signin"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// Gateway is a running gateway. Its methods may be called concurrently.
type Gateway struct {
	daemon
	plane *distribution.Plane
	board *board.Board
	admin *admin.Server
	radio radio
}

// Start loads the plugins, opens the sockets and serves until Close. The log is written to w from
// one goroutine, a line at a time. If w is stuck, lines are dropped.
func Start(c *Config, w io.Writer) (_ *Gateway, err error) {
	// Each part is made whole, from those above it. One that calls a later part is given that part when it runs.
	cfg, life := c.file, new(lifecycle)
	defer life.closeIfFailed(&err)
	log, output := openLog(life, cfg.Log, w)

	// What outlasts a restart. The store is first, so that a second gateway is turned away before it touches anything.
	db, err := openStore(life, cfg.StateDir, log)
	if err != nil {
		return nil, err
	}
	events := journal.New(cfg.StateDir, cfg.Admin.Journal)
	events.Add(api.Event{Time: time.Now(), Kind: api.GatewayStarted, Detail: "iopsgw " + api.Version()})

	// The packet path, and the agencies' policy.
	plane, err := distribution.Listen(distribution.Options{
		Listen: cfg.Media.Listen, DSCP: cfg.Media.DSCP.ByClass(), Rates: cfg.Media.SenderKbps.ByClass(), FastPath: cfg.Media.FastPath,
		Routed: cfg.Media.Routed.Interface, Networks: cfg.Media.UENetworks, Log: log,
	})
	if err != nil {
		return nil, err
	}
	life.onClose(plane.Close)
	mediaFor := func(handset netip.Addr) netip.AddrPort { return sipnet.Reachable(plane.Addr(), handset) }
	self := traffic.Gateway{ID: signalling.URI(cfg.Realm), Address: func(handset netip.Addr) netip.Addr { return mediaFor(plane.Table.Toward(handset)).Addr() }}
	policyChanges := site.NewPolicyChanges()
	policy, err := openPlugins(life, c, db, log, plugins.Options{OnChange: policyChanges.Add, OnFile: events.PluginFile})
	if err != nil {
		return nil, err
	}

	// Those who follow what happens at the site: the core network, the primary system, signalling and the operator.
	links, err := openCore(life, cfg, plane, db, log)
	if err != nil {
		return nil, err
	}
	reporter := report.New(report.Options{Settings: cfg.Report, Server: self.ID, Format: policy.Format, Store: db, Logger: log})
	presences, history, handsets := signalling.NewPresences(), board.NewHistory(&plane.Table), spare.NewHandsets()

	// The domain: who is here, who is told, and what may be sent.
	domain := site.New(site.Options{
		Rules: discoveryRules(cfg), Forwarding: &plane.Table, Policy: policy, PolicyChanges: policyChanges,
		Observers: append(links.observers, reporter, presences, history, events, handsets), EmergencyObservers: []site.EmergencyObserver{reporter, history, events},
		Inject: plane.Inject, Gateway: self, Store: db, Logger: log,
	})
	checker := content.NewChecker(plane, domain, self)

	// The handsets' way in.
	signIn := signin.Open(time.Now(), db, cfg.Directory)
	sip, err := openSIP(life, cfg, signalling.Options{
		Presences: presences, Registered: handsets.Changed, Unregistered: domain.Leave, Revoked: signIn.Revoke, Refused: history.RequestRefused,
		Store: db, Logger: log,
	})
	if err != nil {
		return nil, err
	}
	connectivity := signalling.NewConnectivity(signalling.ConnectivityOptions{
		Server: sip, Site: domain, Media: mediaFor, Listeners: links.listeners, Profiles: cfg.Profiles(),
	})

	// The browsers' way in. Each has a handset here, which uses the handsets' way.
	browsers, err := openRadio(life, webradio.Options{Config: cfg, SignIn: signIn, SIP: sip, Present: domain.Present, Store: db, Journal: events.Add, Logger: log})
	if err != nil {
		return nil, err
	}

	// The site's other machine, if it has two.
	machines := openPair(cfg, events, spare.Options{Site: domain, SIP: sip, Connectivity: connectivity, Handsets: handsets, Store: db, Logger: log})

	// The operator's way in.
	rules := &siteRules{site: domain, config: cfg}
	network := hostnet.New(hostnet.Options{Listeners: listeners(cfg), Interfaces: interfaces(cfg), Changed: rules.followAddresses, Logger: log})
	reloads := &reloader{
		path: c.path, config: cfg, lastGood: newLastGood(c, ""), log: log, output: output, host: policy, sip: sip, journal: events,
		apply: func(next *config.Config) {
			plane.SetNetworks(next.Media.UENetworks)
			connectivity.ChangeProfiles(next.Profiles(), func() { rules.set(next) })
			machines.setConfig(next)
			browsers.setConfig(next)
		},
	}
	tokens := openTokens(life, c, log)
	view := board.New(board.Parts{
		Realm: cfg.Realm, Site: domain, SIP: sip, Plane: plane, Host: policy, History: history, Core: links.status, Report: reporter.Status, Radio: browsers.origin,
		Warnings: func() []string {
			return slices.Concat(reloads.warnings(), network.Warnings(), links.broadcastWarnings(), links.qosWarnings(cfg),
				domain.Warnings(), machines.warnings(), browsers.warnings(), events.Problems(),
				[]string{db.Problem(), tokens.problem, output.problem()})
		},
	})
	console, err := admin.Listen(admin.Options{
		Listen: cfg.Admin.Listen, Certificate: cfg.Admin.Certificate, Tokens: tokens.store,
		Board: view, Journal: events, Control: control{reloads, rules}, Pair: machines.Pair, Radio: browsers.forAdmin(), Logger: log,
		Outputs: admin.Outputs{SIP: sip.Unsent, Log: output.Dropped, Decisions: policy.LogLost, StateTimeouts: db.Timeouts},
	})
	if err != nil {
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	log.Info("console open", "url", console.Origin(), "token_in", tokens.where)

	// Voice flows as soon as the discoveries are back. It needs no subscription, so only SIP waits for those.
	domain.Restore(sip.Registered)
	subscriptions := sync.OnceFunc(connectivity.Restore)
	life.onClose(func() { events.Stop(log) })
	reloads.started(c)
	parts := machines.start(reporter.Run, func(ctx context.Context) { links.run(ctx, sip) })
	life.run(append(parts, db.Run, events.Run, policy.Run, checker.Run, console.Run, browsers.run, reloads.lastGood.Run, network.Run,
		func(ctx context.Context) {
			plane.Run(ctx, distribution.Hooks{Inspector: domain, Checker: checker, Dropped: history.PacketsDropped, Sighted: domain.Sighted})
		},
		func(ctx context.Context) { subscriptions(); sip.Run(ctx, connectivity.Routes()) },
		func(ctx context.Context) { subscriptions(); domain.Run(ctx, connectivity) },
	)...)
	log.Info("gateway started", "realm", cfg.Realm, "sip", sip.Addr(), "media", plane.Addr(), "admin", console.Addr(),
		"users", len(cfg.Directory.Users), "groups", len(cfg.Groups), "plugins", len(cfg.Plugins))
	output.Flush()
	return &Gateway{daemon{reloads, life, func() { logStopped(log, plane.Stats()) }}, plane, view, console, browsers}, nil
}

// MediaAddr returns the address to which handsets tunnel their packets.
func (g *Gateway) MediaAddr() netip.AddrPort { return g.plane.Addr() }

// AdminAddr returns the address of the HTTP listener.
func (g *Gateway) AdminAddr() netip.AddrPort { return g.admin.Addr() }

// ConsoleURL returns an address that opens the console on this machine, signed in
// with the admin role. It holds the token, so keep it out of logs.
func (g *Gateway) ConsoleURL() string { return g.admin.ConsoleURL() }

// Probe returns once signalling and the site have shown that they are not stuck. It is for a watchdog.
func (g *Gateway) Probe() { g.board.Probe() }

func logStopped(log *slog.Logger, s distribution.Stats) {
	log.Info("gateway stopped", "received", s.Received, "sent_routine", s.Sent[mc.Routine], "sent_high", s.Sent[mc.High],
		"sent_emergency", s.Sent[mc.Emergency], "sent_fast", s.Fast, "sent_cloned", s.Cloned, "broadcast", s.Broadcast)
}
