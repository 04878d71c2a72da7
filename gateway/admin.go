package gateway

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/internal/api"
)

// operation is the operator's side of the gateway.
type operation struct{ admin *admin.Server }

// openJournal comes before the plugins, so that it has what became of their files at the start.
func (g *Gateway) openJournal(c *Config) error {
	g.journal = journal.New(c.file.StateDir, c.file.Admin.Journal)
	g.journal.Add(api.Event{Time: time.Now(), Kind: api.GatewayStarted, Detail: "iopsgw " + api.Version()})
	return nil
}

func (g *Gateway) openAdmin(c *Config) (err error) {
	settings := c.file.Admin
	tokens, where := g.openTokens(c)
	g.admin, err = admin.Listen(admin.Options{
		Listen: settings.Listen, Certificate: settings.Certificate, Tokens: tokens,
		Journal: g.journal, Control: control{g}, Logger: g.log,
		Parts: board.Parts{
			Realm: c.file.Realm, Site: g.site, SIP: g.sip, Plane: g.plane, Host: g.host,
			Core: g.coreView, Report: g.reporter.Status, Warnings: g.warnings,
		},
	})
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	g.parts = append(g.parts, g.admin.Run)
	g.log.Info("console open", "url", g.admin.Origin(), "token_in", where)
	return nil
}

func (g *Gateway) coreView() api.Core {
	links, bearers := g.coreStatus()
	view := api.Core{Links: []api.Link{}, Bearers: []api.Bearer{}}
	for _, l := range links {
		view.Links = append(view.Links, api.Link(l))
	}
	for _, b := range bearers {
		bearer := api.Bearer{Address: b.Address, Up: b.Up, Reason: b.Reason, Listeners: b.Listeners, Groups: b.Groups}
		if b.Address.IsValid() { // a dynamic bearer has neither until it is granted
			bearer.TMGI = b.TMGI.String()
		}
		view.Bearers = append(view.Bearers, bearer)
	}
	return view
}

func (g *Gateway) warnings() []string {
	return slices.DeleteFunc([]string{g.store.Problem(), g.tokenProblem}, func(problem string) bool { return problem == "" })
}

// AdminAddr returns the address of the HTTP listener.
func (g *Gateway) AdminAddr() netip.AddrPort { return g.admin.Addr() }

// ConsoleURL returns an address that opens the console on this machine, signed in
// with the admin role. It holds the token, so keep it out of logs.
func (g *Gateway) ConsoleURL() string { return g.admin.ConsoleURL() }

// Probe returns once signalling and the site have shown that they are not stuck. It is for a watchdog.
func (g *Gateway) Probe() { g.admin.Probe() }
