package plugins

import (
	"iter"
	"slices"
	"time"
)

// A Keeper keeps the plugins' key-value state across a restart. Keep and Forget
// are called during decisions, so they must not wait for a disk.
type Keeper interface {
	// Kept yields every entry. The loop may call Keep and Forget.
	Kept() iter.Seq[Entry]
	// Keep stores an entry. It must copy the value.
	Keep(Entry)
	Forget(plugin string, key []byte)
}

// An Entry is one key of one plugin's state.
type Entry struct {
	Plugin     string
	Key, Value []byte
	// TTL is the time that the entry had left when it was last written; zero if it
	// never expires. It starts again after a restart, whatever the clock then says.
	TTL time.Duration
}

// journal passes one plugin's changes to the keeper.
type journal struct {
	Keeper
	plugin string
}

func (j journal) Set(key string, value []byte, ttl time.Duration) {
	j.Keep(Entry{j.plugin, []byte(key), value, ttl})
}

func (j journal) Delete(key string) { j.Forget(j.plugin, []byte(key)) }

// keepState restores the stored state of the plugins that are new in next, and deletes that of plugins which are not in next.
func (h *Host) keepState(old, next []*plugin) {
	isNew := func(p *plugin) bool { return named(old, p.spec.Name).live.module == nil }
	if h.opts.Keeper == nil || len(old) == len(next) && !slices.ContainsFunc(next, isNew) && old != nil {
		return
	}
	now := time.Now()
	for e := range h.opts.Keeper.Kept() {
		if p := named(next, e.Plugin); p.live.module == nil || isNew(p) && !p.live.module.state.Set(now, e.Key, e.Value, e.TTL) {
			h.opts.Keeper.Forget(e.Plugin, e.Key)
		}
	}
	for _, p := range next {
		if isNew(p) {
			p.live.module.state.Follow(now, journal{h.opts.Keeper, p.spec.Name})
		}
	}
}
