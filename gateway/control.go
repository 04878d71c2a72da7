package gateway

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/plugins"
)

// control implements admin.Control.
type control struct {
	*reloader
	rules *siteRules
}

func (c control) Reload() error { return c.ReloadFile() }

// SetPeriod holds until the next reload, which brings back the file's.
func (c control) SetPeriod(period time.Duration) error {
	if err := config.CheckPeriod(period); err != nil {
		return err
	}
	c.rules.setPeriod(period)
	return nil
}

// onPlugin takes turns with reloads. It lets change write a plugin's files and alter its entry, and
// returns once the result is in force. Files stay the source of truth: a restart finds what the operator left.
func (c control) onPlugin(name string, change func(*plugins.Spec, plugins.Options) (string, error)) (hash string, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return "", net.ErrClosed
	}
	specs, options := (&Config{file: c.config}).Plugins()
	specs = slices.Clone(specs)
	i := slices.IndexFunc(specs, func(s plugins.Spec) bool { return s.Name == name })
	if i < 0 {
		return "", fmt.Errorf("plugin %s has just been removed", name)
	}
	if hash, err = change(&specs[i], options); err != nil {
		return "", err
	}
	if err := c.host.Apply(specs); err != nil {
		return "", err
	}
	next := *c.config
	next.Plugins = specs
	c.config = &next
	return hash, nil
}

func (c control) Install(name string, b plugins.Bundle) (string, error) {
	return c.onPlugin(name, func(s *plugins.Spec, o plugins.Options) (string, error) { return plugins.InstallBundle(*s, o, b) })
}

func (c control) InstallTable(name, table string, csv []byte) error {
	_, err := c.onPlugin(name, func(s *plugins.Spec, o plugins.Options) (string, error) {
		if err := c.host.TryTable(name, table, csv); err != nil {
			return "", fmt.Errorf("plugin %s: %w", name, err)
		}
		return "", plugins.InstallTable(*s, o, table, csv)
	})
	for _, p := range c.host.Status() {
		if err == nil && p.Name == name && p.RefusedReason != "" {
			return fmt.Errorf("the table is saved, but is not used until this other fault is fixed: %s", p.RefusedReason)
		}
	}
	return err
}

func (c control) Rollback(name string, version int) (string, error) {
	return c.onPlugin(name, func(s *plugins.Spec, o plugins.Options) (string, error) {
		if version == 0 {
			return plugins.Rollback(*s, o)
		}
		return plugins.RollbackTo(*s, o, version)
	})
}

func (c control) Shadow(name string, b plugins.Bundle) (string, error) {
	return c.onPlugin(name, func(s *plugins.Spec, o plugins.Options) (string, error) {
		if s.Shadow == "" {
			s.Shadow = c.config.UploadedShadow(name)
		}
		return plugins.InstallShadow(*s, o, b)
	})
}

func (c control) Promote(name string) (string, error) {
	return c.onPlugin(name, func(s *plugins.Spec, o plugins.Options) (string, error) {
		hash, err := plugins.Promote(*s, o)
		if err == nil && s.Shadow == c.config.UploadedShadow(name) {
			err = removeShadow(s)
		}
		return hash, err
	})
}

func (c control) Discard(name string) error {
	_, err := c.onPlugin(name, func(s *plugins.Spec, _ plugins.Options) (string, error) {
		switch s.Shadow {
		case "":
			return "", nil
		case c.config.UploadedShadow(name):
			return "", removeShadow(s)
		}
		return "", fmt.Errorf("the shadow of plugin %s is set in the config: remove its shadow key there, and reload", name)
	})
	return err
}

func removeShadow(s *plugins.Spec) error {
	if err := os.Remove(s.Shadow); err != nil && !errors.Is(err, fs.ErrNotExist) {
		return err
	}
	s.Shadow = ""
	return nil
}
