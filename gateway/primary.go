package gateway

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/admin/token"
	"example.com/iopsgw/gateway/internal/primary"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
)

// Primary is the primary system's side of MC IOPS notification (TS 23.180 10.7): it learns of isolated
// sites from the handsets that leave them, and tells the users nearby. Its methods may be called concurrently.
type Primary struct {
	shell  Gateway // of which only the log, the store, the plugins, SIP and the list of parts are used
	server *primary.Server
	views  *admin.Views
}

// StartPrimary loads the plugins, opens the sockets and serves until Close. The log is written to w.
// Its state is in the folder "primary" of the state directory, so a gateway may share the config.
func StartPrimary(c *Config, w io.Writer) (*Primary, error) {
	p := &Primary{shell: Gateway{config: c.file, path: c.path}}
	g := &p.shell
	g.log = c.logger(w, &g.level)
	ctx, stop := context.WithCancel(context.Background())
	g.stop = stop

	own := *c.file
	if own.StateDir != "" {
		own.StateDir = filepath.Join(own.StateDir, "primary")
	}
	var err error
	for _, open := range []func(*Config) error{g.openStore, p.openServer, p.openViews} {
		if err = open(&Config{c.path, &own}); err != nil {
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
	g.log.Info("primary started", "realm", own.Realm, "sip", p.SIPAddr(), "admin", p.AdminAddr(),
		"users", len(own.Directory.Users), "radius_m", own.Primary.Radius, "plugins", len(own.Plugins))
	return p, nil
}

func (p *Primary) openServer(c *Config) (err error) {
	g := &p.shell
	specs, options := c.Plugins()
	options.Logger, options.Keeper = g.log, g.pluginKeeper()
	if g.host, err = plugins.New(specs, options); err != nil {
		return err
	}
	p.server = primary.New(primary.Options{Settings: c.file.Primary, Directory: c.file.Directory, Policy: g.host, Store: g.store, Logger: g.log})
	g.sip, err = signalling.Listen(signalling.Options{
		Listen: c.file.SIP.Listen, Realm: c.file.Realm, Digest: c.file.SIP.Digest, ListenTLS: c.file.SIP.TLS.Listen,
		Access: c.file.Access(), Logger: g.log, Store: g.store, Unregistered: p.server.Unregistered,
	})
	if err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	p.server.Attach(g.sip)
	g.parts = append(g.parts, g.host.Run, g.sip.Run, p.server.Run)
	return nil
}

func (p *Primary) openViews(c *Config) error {
	g, settings, stateDir := &p.shell, c.file.Admin, c.file.StateDir
	if stateDir != "" {
		if err := os.MkdirAll(stateDir, 0o700); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
	}
	tokens, err := token.Open(stateDir, string(settings.Token))
	if err != nil {
		return fmt.Errorf("API tokens: %w", err)
	}
	if p.views, err = admin.ListenViews(settings.Listen, settings.Certificate, tokens, p.Probe, g.log); err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	admin.Show(p.views, "/systems", p.server.Systems)
	admin.Show(p.views, "/site-reports", p.server.SiteReports)
	admin.Show(p.views, "/plugins", g.host.Status)
	g.parts = append(g.parts, p.views.Run)

	where := "admin.token"
	if settings.Token == "" && stateDir != "" {
		where = filepath.Join(stateDir, api.TokenFile)
	} else if settings.Token == "" {
		where = g.lendToken(tokens.First())
	}
	g.log.Info("API open", "url", api.Origin(p.AdminAddr(), settings.Certificate != nil), "token_in", where)
	if settings.Certificate == nil && !settings.Listen.Addr().IsLoopback() {
		g.log.Warn("API tokens cross the network in the clear; set admin.tls")
	}
	return nil
}

// SIPAddr returns the address of the SIP listener, for UDP and TCP.
func (p *Primary) SIPAddr() netip.AddrPort { return p.shell.SIPAddr() }

// AdminAddr returns the address of the HTTP listener.
func (p *Primary) AdminAddr() netip.AddrPort { return p.views.Addr() }

// Probe returns once the registrar and the table of systems have shown that they are not stuck. It is for a watchdog.
func (p *Primary) Probe() {
	p.shell.sip.Registration("")
	p.server.Systems()
}

// Reload applies new users, groups and plugins, whole or, with an error, not at all.
func (p *Primary) Reload(c *Config) error {
	g := &p.shell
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
	p.server.SetDirectory(c.file.Directory)
	g.sip.SetAccess(c.file.Access())
	g.log.Info("config reloaded", "users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	return nil
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (p *Primary) ReloadFile() error {
	c, err := Load(p.shell.path)
	if err == nil {
		err = p.Reload(c)
	}
	if err != nil {
		p.shell.log.Error("reload refused; the running config stays", "reason", err)
	}
	return err
}

// Close stops the primary, and waits until it has.
func (p *Primary) Close() error {
	g := &p.shell
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed {
		return nil
	}
	g.closed = true
	g.stop()
	defer g.log.Info("primary stopped")
	return g.finish()
}
