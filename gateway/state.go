package gateway

import (
	"fmt"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/sdk/mc"
)

// openStore comes first, so that a second gateway is turned away before it touches anything.
func (g *Gateway) openStore(c *Config) (err error) {
	if c.file.StateDir == "" {
		return nil
	}
	if g.store, err = store.Open(c.file.StateDir, g.log); err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	g.parts = append(g.parts, g.store.Run)
	return nil
}

// restore comes last, so that every observer sees who is back.
func (g *Gateway) restore(*Config) error {
	g.site.Restore(func(user mc.UserID) bool {
		_, registered := g.sip.Registration(user)
		return registered
	})
	g.outbox.Restore()
	if present, subscriptions := g.site.Present(); len(present) > 0 {
		g.log.Info("state restored", "discoveries", len(present), "subscriptions", subscriptions)
	}
	return nil
}

func (g *Gateway) storeProblem() string { return g.store.Problem() }
