package gateway

import "example.com/iopsgw/internal/api"

// Reload applies a new configuration, whole or, with an error, not at all. Users whom it does not affect notice nothing.
func (g *Gateway) Reload(c *Config) error {
	g.auditReload()
	err := g.reloader.Reload(c)
	if err != nil {
		g.journal.Reload(err)
	}
	return err
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (g *Gateway) ReloadFile() error {
	g.auditReload()
	return g.reloader.ReloadFile()
}

// auditReload records a reload that does not come through the API, before it takes effect.
func (g *Gateway) auditReload() {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.closed { // the state directory may be another gateway's by now
		return
	}
	if err := g.journal.Request(api.Event{Action: "reload", Detail: "by a signal, or by the program that runs the gateway"}); err != nil {
		g.log.Error("the audit log cannot be written", "reason", err)
	}
}
