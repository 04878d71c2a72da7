package gateway

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"

	"example.com/iopsgw/gateway/internal/admin"
	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/admin/token"
	"example.com/iopsgw/internal/api"
)

// operation is the operator's side of the gateway.
type operation struct{ admin *admin.Server }

func (g *Gateway) openAdmin(c *Config) error {
	settings, stateDir := c.file.Admin, c.file.StateDir
	if stateDir != "" {
		if err := os.MkdirAll(stateDir, 0o700); err != nil {
			return fmt.Errorf("state_dir: %w", err)
		}
	}
	tokens, err := token.Open(stateDir, string(settings.Token))
	if err != nil {
		return fmt.Errorf("API tokens: %w", err)
	}
	g.admin, err = admin.Listen(admin.Options{
		Listen: settings.Listen, Certificate: settings.Certificate, Tokens: tokens,
		Journal: journal.New(stateDir, settings.Journal), Control: control{g}, Logger: g.log,
		Parts: board.Parts{
			Realm: c.file.Realm, Site: g.site, SIP: g.sip, Plane: g.plane, Host: g.host, Core: g.coreView, Warnings: g.warnings,
		},
	})
	if err != nil {
		return fmt.Errorf("admin.listen: %w", err)
	}
	g.parts = append(g.parts, g.admin.Run)

	where := "admin.token"
	if settings.Token == "" && stateDir != "" {
		where = filepath.Join(stateDir, api.TokenFile)
	} else if settings.Token == "" {
		where = g.lendToken(tokens.First())
	}
	g.log.Info("console open", "url", g.admin.Origin(), "token_in", where)
	if settings.Certificate == nil && !settings.Listen.Addr().IsLoopback() {
		g.log.Warn("API tokens cross the network in the clear; set admin.tls")
	}
	return nil
}

// lendToken tells a token that has no home, without putting it in the log: through a file
// that only this user can read, and that is removed at the end. It returns where to look.
func (g *Gateway) lendToken(secret string) string {
	f, err := os.CreateTemp(os.Getenv("XDG_RUNTIME_DIR"), "iopsgw-*.token")
	if err == nil {
		g.parts = append(g.parts, func(ctx context.Context) {
			<-ctx.Done()
			os.Remove(f.Name())
		})
		_, err = fmt.Fprintln(f, secret)
		err = errors.Join(err, f.Close())
	}
	if err != nil {
		g.log.Warn("the API token is in memory only; set state_dir or admin.token", "reason", err)
		return "memory"
	}
	return f.Name()
}

func (g *Gateway) coreView() api.Core {
	state, view := g.coreStatus(), api.Core{Links: []api.Link{}, Bearers: []api.Bearer{}}
	for _, l := range state.Links {
		view.Links = append(view.Links, api.Link(l))
	}
	for _, b := range state.Bearers {
		bearer := api.Bearer{Address: b.Address, Up: b.Up, Reason: b.Reason, Listeners: b.Listeners, Groups: b.Groups}
		if b.Address.IsValid() { // a dynamic bearer has neither until it is granted
			bearer.TMGI = b.TMGI.String()
		}
		view.Bearers = append(view.Bearers, bearer)
	}
	return view
}

func (g *Gateway) warnings() (all []string) {
	if problem := g.storeProblem(); problem != "" {
		all = append(all, problem)
	}
	return all
}

// AdminAddr returns the address of the HTTP listener.
func (g *Gateway) AdminAddr() netip.AddrPort { return g.admin.Addr() }

// ConsoleURL returns an address that opens the console on this machine, signed in
// with the admin role. It holds the token, so keep it out of logs.
func (g *Gateway) ConsoleURL() string { return g.admin.ConsoleURL() }

// Probe returns once signalling and the site have shown that they are not stuck. It is for a watchdog.
func (g *Gateway) Probe() { g.admin.Probe() }
