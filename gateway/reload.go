package gateway

import (
	"cmp"
	"fmt"
	"log/slog"
	"net"
	"strings"
	"sync"
	"sync/atomic"

	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/plugins"
)

// reloader holds the config in force, and applies a new one to the parts.
type reloader struct {
	path     string // of the config file
	lastGood *lastgood.Writer
	log      *slog.Logger
	output   logOutput
	host     *plugins.Host
	sip      *signalling.Server
	journal  *journal.Journal     // nil in a primary
	apply    func(*config.Config) // to the parts that only a gateway has, or only a primary

	unapplied atomic.Pointer[string]   // the warning that stands while the files are not in force
	doubts    atomic.Pointer[[]string] // the warnings of the config in force

	mu     sync.Mutex // held while the config changes
	config *config.Config
	closed bool
}

// started keeps the first config as the last good one, or else tells the operator that the last good one serves.
func (r *reloader) started(c *Config) {
	r.showWarnings(c)
	if c.fault == nil {
		r.keep(c.file)
		return
	}
	r.log.Error("the config has a fault; the last good one serves", "reason", c.fault)
	r.journal.Reload(c.fault)
	r.warn("the config had a fault at the start, so the last good one serves", c.fault)
}

func (r *reloader) keep(c *config.Config) {
	if r.lastGood.Keep(c.Files()); r.lastGood.Problem() != "" {
		r.log.Error("the last good config was not stored", "reason", r.lastGood.Problem())
	}
}

func (r *reloader) showWarnings(c *Config) {
	warnings := c.Warnings()
	for _, w := range warnings {
		r.log.Warn("the config may have a mistake", "reason", w)
	}
	r.doubts.Store(&warnings)
}

func (r *reloader) warn(what string, faults error) {
	first, rest, more := strings.Cut(faults.Error(), "\n")
	if more {
		first += fmt.Sprintf(" (iopsgw check shows %d more)", strings.Count(rest, "\n")+1)
	}
	r.unapplied.Store(new(what + ": " + first))
}

// warnings returns what the operator should know of the config. Some may be empty.
func (r *reloader) warnings() []string {
	return append([]string{*cmp.Or(r.unapplied.Load(), new("")), r.lastGood.Problem()}, *cmp.Or(r.doubts.Load(), new([]string))...)
}

const reloadRefused = "the last reload was refused, so the earlier config is still in use"

// Reload applies a new configuration, whole or, with an error, not at all. Users whom it does not affect notice nothing.
func (r *reloader) Reload(c *Config) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	err := r.reload(c)
	if err != nil {
		r.warn(reloadRefused, err)
	}
	return err
}

func (r *reloader) reload(c *Config) error {
	if r.closed {
		return net.ErrClosed
	}
	if keys := r.config.NeedRestart(c.file); len(keys) > 0 {
		return fmt.Errorf("a restart is needed to change %s", strings.Join(keys, ", "))
	}
	if err := r.host.Apply(c.file.Plugins); err != nil {
		return err
	}
	r.use(c)
	r.unapplied.Store(nil)
	r.log.Info("config reloaded", "users", len(c.file.Directory.Users), "groups", len(c.file.Groups), "plugins", len(c.file.Plugins))
	r.journal.Reload(nil)
	return nil
}

// use puts a config into force, but for its plugins.
func (r *reloader) use(c *Config) {
	r.config = c.file
	r.output.level.Set(c.file.Log.Level)
	r.apply(c.file)
	r.sip.SetAccess(c.file.Access())
	r.showWarnings(c)
	r.keep(c.file)
}

// ReloadFile reads the config file again and applies it as Reload does. It logs a refusal too.
func (r *reloader) ReloadFile() error {
	r.mu.Lock() // before the files are read, or an older reading could overtake a newer one
	defer r.mu.Unlock()
	c, err := Load(r.path)
	if err == nil {
		err = r.reload(c)
	}
	if err != nil {
		r.warn(reloadRefused, err)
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
