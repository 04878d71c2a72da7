package gateway

import (
	"fmt"
	"log/slog"
	"net/netip"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/plugins"
)

// daemon is the methods that a gateway and a primary have in common.
type daemon struct {
	*reloader
	life    *lifecycle
	stopped func() // writes the log's last line
}

// SIPAddr returns the address of the SIP listener, for UDP and TCP.
func (d *daemon) SIPAddr() netip.AddrPort { return d.sip.Addr() }

// Close stops the service, and waits until it has. What could not be written out is logged, and is no error.
func (d *daemon) Close() error {
	if d.refuseReloads() {
		d.life.close()
		d.stopped()
		d.output.Close()
	}
	return nil
}

// openStore returns nil if there is no state directory.
func openStore(life *lifecycle, dir string, log *slog.Logger) (*store.Store, error) {
	if dir == "" {
		return nil, nil
	}
	db, err := store.Open(dir, log)
	if err != nil {
		return nil, fmt.Errorf("state_dir: %w", err)
	}
	life.onClose(db.Close)
	return db, nil
}

// openPlugins takes the callbacks of hooks, and the other options from the config.
func openPlugins(life *lifecycle, c *Config, db *store.Store, log *slog.Logger, hooks plugins.Options) (*plugins.Host, error) {
	specs, options := c.Plugins()
	options.Logger, options.Keeper, options.OnChange, options.OnFile = log, newPluginState(db), hooks.OnChange, hooks.OnFile
	host, err := plugins.New(specs, options)
	if err != nil {
		return nil, pluginError{err}
	}
	life.onClose(func() {
		if err := host.Close(); err != nil {
			log.Error("the plugins' records were not all written", "reason", err)
		}
	})
	return host, nil
}

// openSIP adds the config's settings to o.
func openSIP(life *lifecycle, c *config.Config, o signalling.Options) (*signalling.Server, error) {
	o.Listen, o.ListenTLS, o.Digest, o.Realm, o.Access = c.SIP.Listen, c.SIP.TLS.Listen, c.SIP.Digest, c.Realm, c.Access()
	sip, err := signalling.Listen(o)
	if err != nil {
		return nil, fmt.Errorf("sip: %w", err)
	}
	life.onClose(sip.Close)
	if o.ListenTLS.IsValid() {
		o.Logger.Info("SIP over TLS", "listen", sip.TLSAddr())
	}
	return sip, nil
}
