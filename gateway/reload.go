package gateway

import (
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/plugins"
)

// reloader holds the config in force, and applies a new one to the parts.
type reloader struct {
	path    string // of the config file
	log     *slog.Logger
	level   *slog.LevelVar
	host    *plugins.Host
	sip     *signalling.Server
	journal *journal.Journal     // nil in a primary
	apply   func(*config.Config) // to the parts that only a gateway has, or only a primary

	mu     sync.Mutex // held while the config changes
	config *config.Config
	closed bool
}

// Reload applies a new configuration, whole or, with an error, not at all. Users whom it does not affect notice nothing.
func (r *reloader) Reload(c *Config) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.closed {
		return net.ErrClosed
	}
	if keys := r.config.NeedRestart(c.file); len(keys) > 0 {
		return fmt.Errorf("a restart is needed to change %s", strings.Join(keys, ", "))
	}
	if err := r.host.Apply(c.file.Plugins); err != nil {
		return err
	}
	r.config = c.file
	r.level.Set(c.file.Log.Level)
	r.apply(c.file)
	r.sip.SetAccess(c.file.Access())
	r.log.Info("config reloaded", "users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	r.journal.Reload(nil)
	return nil
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (r *reloader) ReloadFile() error {
	c, err := Load(r.path)
	if err == nil {
		err = r.Reload(c)
	}
	if err != nil {
		r.log.Error("reload refused; the running config stays", "reason", err)
		r.journal.Reload(err)
	}
	return err
}

// refuseReloads waits for a reload that is under way. It returns true the first time.
func (r *reloader) refuseReloads() (first bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	first, r.closed = !r.closed, true
	return first
}
