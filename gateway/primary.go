package gateway

import (
	"fmt"
	"io"
	"net/netip"
	"path/filepath"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/primary"
	"example.com/iopsgw/internal/api"
)

// Primary is the primary system's side of MC IOPS notification (TS 23.180 10.7): it learns of isolated
// sites from the handsets that leave them, and tells the users nearby. Its methods may be called concurrently.
type Primary struct {
	daemon
	server *primary.Server
	views  *admin.Views
}

// StartPrimary loads the plugins, opens the sockets and serves until Close. The log is written to w.
// Its state is in the folder "primary" of the state directory, so a gateway may share the config.
func StartPrimary(c *Config, w io.Writer) (*Primary, error) {
	own := *c.file
	if own.StateDir != "" {
		own.StateDir = filepath.Join(own.StateDir, "primary")
	}
	p := new(Primary)
	p.apply = func(c *config.Config) { p.server.SetDirectory(c.Directory) }
	p.stopped = func() { p.log.Info("primary stopped") }
	if err := p.start(c, &Config{c.path, &own}, w, p.openStore, p.openServer, p.openViews); err != nil {
		return nil, err
	}
	p.log.Info("primary started", "realm", own.Realm, "sip", p.SIPAddr(), "admin", p.AdminAddr(),
		"users", len(own.Directory.Users), "radius_m", own.Primary.Radius, "plugins", len(own.Plugins))
	return p, nil
}

func (p *Primary) openServer(c *Config) error {
	if err := p.openPlugins(c, nil); err != nil {
		return err
	}
	p.server = primary.New(primary.Options{Settings: c.file.Primary, Directory: c.file.Directory, Policy: p.host, Store: p.store, Logger: p.log})
	if err := p.openSIP(c, p.server.Unregistered); err != nil {
		return err
	}
	p.server.Attach(p.sip)
	p.parts = append(p.parts, p.sip.Run, p.server.Run)
	return nil
}

func (p *Primary) openViews(c *Config) (err error) {
	settings := c.file.Admin
	tokens, where := p.openTokens(c)
	if p.views, err = admin.ListenViews(settings.Listen, settings.Certificate, tokens, p.Probe, p.log); err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	admin.Show(p.views, "/systems", p.server.Systems)
	admin.Show(p.views, "/site-reports", p.server.SiteReports)
	admin.Show(p.views, "/plugins", p.host.Status)
	p.parts = append(p.parts, p.views.Run)
	p.log.Info("API open", "url", api.Origin(p.AdminAddr(), settings.Certificate != nil), "token_in", where)
	return nil
}

// AdminAddr returns the address of the HTTP listener.
func (p *Primary) AdminAddr() netip.AddrPort { return p.views.Addr() }

// Probe returns once the registrar and the table of systems have shown that they are not stuck. It is for a watchdog.
func (p *Primary) Probe() {
	p.sip.Registration("")
	p.server.Systems()
}
