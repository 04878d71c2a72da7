package gateway

import (
	"fmt"
	"iter"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

// openStore comes first, so that a second gateway is turned away before it touches anything.
func (d *daemon) openStore(c *Config) (err error) {
	if c.file.StateDir == "" {
		return nil
	}
	if d.store, err = store.Open(c.file.StateDir, d.log); err != nil {
		return fmt.Errorf("state_dir: %w", err)
	}
	d.parts = append(d.parts, d.store.Run)
	return nil
}

// restore comes last, so that every observer sees who is back.
func (g *Gateway) restore(*Config) error {
	g.site.Restore(func(user mc.UserID) bool {
		_, registered := g.sip.Registration(user)
		return registered
	})
	if present := g.site.Present(); len(present) > 0 {
		g.log.Info("state restored", "discoveries", len(present))
	}
	return nil
}

// pluginKeeper keeps the plugins' state in the store.
type pluginKeeper struct {
	table store.Table[string, pluginRecord]
}

type pluginRecord struct {
	Value []byte        `json:"value"`
	TTL   time.Duration `json:"ttl_ns,omitzero"`
}

func (d *daemon) pluginKeeper() plugins.Keeper {
	if d.store == nil {
		return nil
	}
	return pluginKeeper{store.NewTable[string, pluginRecord](d.store, "plugin-state")}
}

// A record's name is the plugin's, which holds no space, a space, and the key.

func (k pluginKeeper) Keep(e plugins.Entry) {
	k.table.Put(e.Plugin+" "+string(e.Key), pluginRecord{e.Value, e.TTL})
}

func (k pluginKeeper) Forget(plugin string, key []byte) { k.table.Delete(plugin + " " + string(key)) }

func (k pluginKeeper) Kept() iter.Seq[plugins.Entry] {
	return func(yield func(plugins.Entry) bool) {
		for name, r := range k.table.All() {
			plugin, key, _ := strings.Cut(name, " ")
			if !yield(plugins.Entry{Plugin: plugin, Key: []byte(key), Value: r.Value, TTL: r.TTL}) {
				return
			}
		}
	}
}
