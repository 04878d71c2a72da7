package gateway

import (
	"iter"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/plugins"
)

// pluginState keeps the plugins' state in the store. It is a plugins.Keeper.
type pluginState struct {
	table store.Table[string, pluginRecord]
}

type pluginRecord struct {
	Value []byte        `json:"value"`
	TTL   time.Duration `json:"ttl_ns,omitzero"`
}

func newPluginState(db *store.Store) plugins.Keeper {
	if db == nil {
		return nil
	}
	return pluginState{store.NewTable[string, pluginRecord](db, "plugin-state")}
}

// A record's name is the plugin's, which holds no space, a space, and the key.

func (k pluginState) Keep(e plugins.Entry) {
	k.table.Put(e.Plugin+" "+string(e.Key), pluginRecord{e.Value, e.TTL})
}

func (k pluginState) Forget(plugin string, key []byte) { k.table.Delete(plugin + " " + string(key)) }

func (k pluginState) Kept() iter.Seq[plugins.Entry] {
	return func(yield func(plugins.Entry) bool) {
		for name, r := range k.table.All() {
			plugin, key, _ := strings.Cut(name, " ")
			if !yield(plugins.Entry{Plugin: plugin, Key: []byte(key), Value: r.Value, TTL: r.TTL}) {
				return
			}
		}
	}
}
