package gateway

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"sync"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// daemon is what a gateway and a primary have in common: a config, a log, a store, plugins and SIP, and one way to start and stop.
type daemon struct {
	log          *slog.Logger
	level        slog.LevelVar
	path         string           // of the config file
	store        *store.Store     // nil without a state directory
	journal      *journal.Journal // nil in a primary
	host         *plugins.Host
	sip          *signalling.Server
	tokenProblem string

	apply   func(*config.Config) // the owner's share of a reload
	stopped func()

	parts   []part
	stop    context.CancelFunc
	running sync.WaitGroup

	mu     sync.Mutex // held while the config changes
	config *config.Config
	closed bool
}

// part runs until ctx ends, and then frees what it holds. If the start fails, ctx has ended already.
type part func(ctx context.Context)

// start takes the steps in order, giving them effective, which may be a variant of the config that was loaded.
// Each may use what those before it have opened, and nothing runs until all have.
func (d *daemon) start(loaded, effective *Config, w io.Writer, steps ...func(*Config) error) (err error) {
	d.config, d.path, d.log = loaded.file, loaded.path, loaded.logger(w, &d.level)
	var ctx context.Context
	ctx, d.stop = context.WithCancel(context.Background())
	for _, open := range steps {
		if err = open(effective); err != nil {
			d.stop()
			break
		}
	}
	for _, run := range d.parts {
		d.running.Go(func() { run(ctx) })
	}
	if err != nil {
		d.finish()
	}
	return err
}

func (d *daemon) openPlugins(c *Config, changed func()) (err error) {
	specs, options := c.Plugins()
	options.Logger, options.Keeper, options.OnChange, options.OnFile = d.log, d.pluginKeeper(), changed, d.journal.PluginFile
	if d.host, err = plugins.New(specs, options); err == nil {
		d.parts = append(d.parts, d.host.Run)
	}
	return err
}

// openSIP leaves it to the caller to run the server.
func (d *daemon) openSIP(c *Config, unregistered func(mc.UserID)) (err error) {
	settings := c.file.SIP
	d.sip, err = signalling.Listen(signalling.Options{
		Listen: settings.Listen, ListenTLS: settings.TLS.Listen, Digest: settings.Digest, Realm: c.file.Realm,
		Access: c.file.Access(), Store: d.store, Unregistered: unregistered, Logger: d.log,
	})
	if err != nil {
		return fmt.Errorf("sip: %w", err)
	}
	if settings.TLS.Listen.IsValid() {
		d.log.Info("SIP over TLS", "listen", d.sip.TLSAddr())
	}
	return nil
}

// finish waits for the parts, and then closes the plugins and the store, which they may use until they end.
func (d *daemon) finish() {
	d.running.Wait()
	if d.host != nil {
		if err := d.host.Close(); err != nil {
			d.log.Error("the plugins' records were not all written", "reason", err)
		}
	}
	d.store.Close()
}

// SIPAddr returns the address of the SIP listener, for UDP and TCP.
func (d *daemon) SIPAddr() netip.AddrPort { return d.sip.Addr() }

// Reload applies a new configuration, whole or, with an error, not at all. Users whom it does not affect notice nothing.
func (d *daemon) Reload(c *Config) error {
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.closed {
		return net.ErrClosed
	}
	if keys := d.config.NeedRestart(c.file); len(keys) > 0 {
		return fmt.Errorf("a restart is needed to change %s", strings.Join(keys, ", "))
	}
	if err := d.host.Apply(c.file.Plugins); err != nil {
		return err
	}
	d.config = c.file
	d.level.Set(c.file.Log.Level)
	d.apply(c.file)
	d.sip.SetAccess(c.file.Access())
	d.log.Info("config reloaded", "users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	d.journal.Reload(nil)
	return nil
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (d *daemon) ReloadFile() error {
	c, err := Load(d.path)
	if err == nil {
		err = d.Reload(c)
	}
	if err != nil {
		d.log.Error("reload refused; the running config stays", "reason", err)
		d.journal.Reload(err)
	}
	return err
}

// Close stops the service, and waits until it has. What could not be written out is logged, and is no error.
func (d *daemon) Close() error {
	d.mu.Lock()
	closed := d.closed
	d.closed = true
	d.mu.Unlock()
	if !closed {
		d.stop()
		d.finish()
		d.stopped()
	}
	return nil
}
