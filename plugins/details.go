package plugins

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"
)

// ErrUnknownPlugin is wrapped by the error for a name that is not among a host's plugins.
var ErrUnknownPlugin = errors.New("there is no such plugin")

const previewRows = 100

// Details are what a plugin runs with, and what it ran with before.
type Details struct {
	Contents
	Shadow   *Contents `json:"shadow,omitzero"`
	Versions []Version `json:"versions,omitempty"` // none without a state directory
}

// Contents are the config and data of a module that is loaded.
type Contents struct {
	Config    json.RawMessage `json:"config"`
	OwnConfig bool            `json:"own_config,omitzero"` // it came with the module, and is not the Spec's
	Tables    []Table         `json:"tables,omitempty"`    // by name
}

// A Table describes one table of a plugin's data.
type Table struct {
	Name      string     `json:"name"`
	Path      string     `json:"path,omitzero"` // empty while a kept copy serves
	Hash      string     `json:"hash"`
	Columns   []string   `json:"columns"`
	RowCount  int        `json:"row_count"`
	FirstRows [][]string `json:"first_rows,omitempty"` // up to 100
}

// find returns a plugin that is in force. Its modules may be closed at any time, but its state and data stay usable.
func (h *Host) find(name string) (*plugin, error) {
	p := named(h.current.Load().plugins, name)
	if p.live.module == nil {
		return nil, fmt.Errorf("%w: %.64q", ErrUnknownPlugin, name)
	}
	return p, nil
}

// Details describes a plugin.
func (h *Host) Details(plugin string) (Details, error) {
	p, err := h.find(plugin)
	if err != nil {
		return Details{}, err
	}
	d := Details{Contents: p.live.contents(p.spec.settings(liveRole))}
	if p.shadow.module != nil {
		d.Shadow = new(p.shadow.contents(p.spec.settings(shadowRole)))
	}
	if h.opts.StateDir != "" {
		d.Versions, err = Versions(p.spec, h.opts)
	}
	return d, err
}

func (s *slot) contents(site settings) Contents {
	c := Contents{Config: slices.Clone(s.source.version().Config), OwnConfig: configHash(s.source.config) != configHash(site.config)}
	for _, name := range slices.Sorted(maps.Keys(s.data)) {
		f, rows := s.source.tables[name], s.data[name].Rows
		t := Table{Name: name, Path: f.path, Hash: f.hash, Columns: slices.Clone(s.data[name].Columns), RowCount: len(rows)}
		for _, row := range rows[:min(len(rows), previewRows)] {
			t.FirstRows = append(t.FirstRows, slices.Clone(row))
		}
		c.Tables = append(c.Tables, t)
	}
	return c
}

// A StateList is part of a plugin's key-value state.
type StateList struct {
	Total   int          `json:"total"` // that match, listed or not
	Entries []StateEntry `json:"entries"`
}

// A StateEntry is one key of a plugin's state, as an operator sees it.
type StateEntry struct {
	Key     Bytes     `json:"key"`
	Value   Bytes     `json:"value"` // a counter's is eight bytes, little-endian
	Expires time.Time `json:"expires,omitzero"`
}

// State lists, by key, up to limit of a plugin's entries whose keys start with prefix.
func (h *Host) State(plugin, prefix string, limit int) (StateList, error) {
	p, err := h.find(plugin)
	if err != nil {
		return StateList{}, err
	}
	items, total := p.live.module.state.List(time.Now(), prefix, limit)
	list := StateList{Total: total, Entries: make([]StateEntry, len(items))}
	for i, item := range items {
		list.Entries[i] = StateEntry{Bytes(item.Key), item.Value, item.Expires}
	}
	return list, nil
}

// ClearState removes a plugin's entries whose keys start with prefix, and its shadow's,
// and returns how many the plugin had. If it had any, OnChange is called.
func (h *Host) ClearState(plugin, prefix string) (int, error) {
	p, err := h.find(plugin)
	if err != nil {
		return 0, err
	}
	if m := p.shadow.module; m != nil {
		m.state.Clear(prefix)
	}
	removed := p.live.module.state.Clear(prefix)
	if h.writer.wake(); removed > 0 && h.opts.OnChange != nil {
		h.opts.OnChange()
	}
	return removed, nil
}
