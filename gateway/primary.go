package gateway

import (
	"context"
	"fmt"
	"io"
	"net/netip"
	"path/filepath"
	"slices"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/hostnet"
	"example.com/iopsgw/gateway/internal/primary"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/plugins"
)

// Primary is the primary system's side of MC IOPS notification (TS 23.180 10.7): it learns of isolated
// sites from the handsets that leave them, and tells the users nearby. Its methods may be called concurrently.
type Primary struct {
	daemon
	views *admin.Views
	probe func()
}

// primaryFolder holds a primary's state, within the state directory.
const primaryFolder = "primary"

// StartPrimary loads the plugins, opens the sockets and serves until Close. The log is written to w.
// Its state is in the folder "primary" of the state directory, so a gateway may share the config.
func StartPrimary(c *Config, w io.Writer) (_ *Primary, err error) {
	cfg, life := *c.file, new(lifecycle)
	defer life.closeIfFailed(&err)
	if cfg.StateDir != "" {
		cfg.StateDir = filepath.Join(cfg.StateDir, primaryFolder)
	}
	own := &Config{path: c.path, file: &cfg}
	log, output := openLog(life, cfg.Log, w)

	db, err := openStore(life, cfg.StateDir, log)
	if err != nil {
		return nil, err
	}
	policy, err := openPlugins(life, own, db, log, plugins.Options{})
	if err != nil {
		return nil, err
	}
	server := primary.New(primary.Options{Settings: cfg.Primary, Directory: cfg.Directory, Policy: policy, Store: db, Logger: log})
	sip, err := openSIP(life, &cfg, signalling.Options{Registered: server.Registered, Unregistered: server.Unregistered, Store: db, Logger: log})
	if err != nil {
		return nil, err
	}
	reloads := &reloader{
		path: c.path, config: c.file, lastGood: newLastGood(c, primaryFolder), log: log, output: output, host: policy, sip: sip,
		apply: func(next *config.Config) { server.SetDirectory(next.Directory) },
	}
	network := hostnet.New(hostnet.Options{Listeners: signallingListeners(&cfg), Logger: log})
	probe := func() {
		sip.Probe()
		server.Systems()
	}
	tokens := openTokens(life, own, log)
	views, err := admin.ListenViews(cfg.Admin.Listen, cfg.Admin.Certificate, tokens.store, probe, log)
	if err != nil {
		return nil, fmt.Errorf("admin.listen: %w", err)
	}
	admin.Show(views, "/systems", server.Systems)
	admin.Show(views, "/site-reports", server.SiteReports)
	admin.Show(views, "/plugins", policy.Status)
	admin.Show(views, "/warnings", func() []string {
		all := slices.Concat(reloads.warnings(), network.Warnings(), []string{db.Problem(), tokens.problem, output.problem()})
		return slices.DeleteFunc(all, func(w string) bool { return w == "" })
	})
	log.Info("API open", "url", views.Origin(), "token_in", tokens.where)

	server.Restore(sip.Registered)
	reloads.started(c)
	life.run(db.Run, policy.Run, views.Run, reloads.lastGood.Run, network.Run,
		func(ctx context.Context) { sip.Run(ctx, server.Routes()) },
		func(ctx context.Context) { server.Run(ctx, sip) },
	)
	log.Info("primary started", "realm", cfg.Realm, "sip", sip.Addr(), "admin", views.Addr(),
		"users", len(cfg.Directory.Users), "radius_m", cfg.Primary.Radius, "plugins", len(cfg.Plugins))
	output.Flush()
	return &Primary{daemon{reloads, life, func() { log.Info("primary stopped") }}, views, probe}, nil
}

// AdminAddr returns the address of the HTTP listener.
func (p *Primary) AdminAddr() netip.AddrPort { return p.views.Addr() }

// Probe returns once signalling and the table of systems have shown that they are not stuck. It is for a watchdog.
func (p *Primary) Probe() { p.probe() }
