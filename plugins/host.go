// Package plugins runs agency policy as sandboxed WebAssembly.
//
// A Host loads the configured plugins, puts requests to them, and swaps a module
// when its file changes. A Module is one plugin on its own, for tools. The ABI is
// in docs/plugins/abi.md, and what an operator sees in docs/plugins/running.md.
//
// A Host keeps these files in its folder, which only its user can read:
//
//	decisions.jsonl, .1, .2 ...           the decision log, newest file first
//	status.json                           the status, at most a second old
//	versions/NAME/versions.json           the kept versions; their modules and tables lie beside it, named by hash
//	versions/NAME/live.json, shadow.json  a config or tables that came with a module
package plugins

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"os"
	"reflect"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

// Reading the plugins' files costs as much as carrying a large group's voice. So they are normally checked with stat
// every statInterval, and read only every rereadInterval. After a change they are read every pollInterval, for activeFor.
const (
	pollInterval   = 200 * time.Millisecond
	activeFor      = 3 * time.Second
	statInterval   = 600 * time.Millisecond
	rereadInterval = 15 * time.Second
)

// A Host runs the configured plugins. Its methods may be called concurrently.
type Host struct {
	opts    Options
	log     *decisionLog
	current atomic.Pointer[pluginSet]
	writer  *diskWriter // nil without a state directory

	loading sync.Mutex // held from reading a file until the swap; no decision waits for it
	closed  bool
}

// A pluginSet is the plugins in force. It never changes: a reload builds another.
type pluginSet struct {
	plugins []*plugin
	users   sync.RWMutex // read-locked by each decision, and locked for good once replaced
}

// acquire returns the current pluginSet, whose modules stay open until it is released.
func (h *Host) acquire() *pluginSet {
	for {
		// This fails only for a pluginSet whose successor is already in place.
		if l := h.current.Load(); l.users.TryRLock() {
			return l
		}
	}
}

func (l *pluginSet) release() { l.users.RUnlock() }

func named(plugins []*plugin, name string) *plugin {
	if i := slices.IndexFunc(plugins, func(p *plugin) bool { return p.spec.Name == name }); i >= 0 {
		return plugins[i]
	}
	return &plugin{}
}

func newHost(opts Options) *Host {
	opts.Logger = cmp.Or(opts.Logger, slog.New(slog.DiscardHandler))
	h := &Host{opts: opts, log: newDecisionLog(opts.DecisionLog.Payloads)}
	h.current.Store(&pluginSet{})
	return h
}

// New loads the plugins. Where a file cannot be loaded, the last good version serves in its place.
func New(specs []Spec, opts Options) (*Host, error) {
	if err := opts.DecisionLog.validate(); err != nil {
		return nil, err
	}
	h := newHost(opts)
	plugins, err := h.prepare(specs, h.boot)
	if err != nil {
		return nil, err
	}
	if opts.StateDir != "" {
		if err := os.MkdirAll(pluginsDir(opts.StateDir), folderMode); err != nil {
			h.opts.Logger.Error("the plugins' folder cannot be made", "reason", err)
		}
		h.writer = newDiskWriter(h)
	}
	h.keepState(nil, plugins)
	h.swap(plugins)
	h.writer.start()
	return h, nil
}

// Check loads and tries the plugins and their shadows, without serving them or writing anything.
func Check(specs []Spec, opts Options) error {
	h := newHost(opts)
	plugins, err := h.prepare(specs, func(spec Spec) (*plugin, error) {
		p, err := h.revise(spec)
		if err == nil && p.shadow.refused != nil {
			closeUnused([]*plugin{p}, nil)
			return nil, fmt.Errorf("shadow %s: %w", spec.Shadow, p.shadow.refused)
		}
		return p, err
	})
	closeUnused(plugins, nil)
	return errors.Join(opts.DecisionLog.validate(), err)
}

// prepare builds a plugin for every spec, or for none.
func (h *Host) prepare(specs []Spec, build func(Spec) (*plugin, error)) ([]*plugin, error) {
	if err := validate(specs); err != nil {
		return nil, err
	}
	var plugins []*plugin
	var errs []error
	for _, spec := range specs {
		if p, err := build(spec.clone()); err != nil {
			errs = append(errs, fmt.Errorf("plugin %s: %w", spec.Name, err))
		} else {
			plugins = append(plugins, p)
		}
	}
	if errs != nil {
		closeUnused(plugins, h.current.Load().plugins)
		return nil, errors.Join(errs...)
	}
	return plugins, nil
}

// Apply replaces the list of plugins: all of it or, with an error, nothing.
// A plugin that keeps its name keeps its state.
func (h *Host) Apply(specs []Spec) error {
	return h.update(func([]*plugin) ([]*plugin, error) { return h.prepare(specs, h.revise) })
}

// Poll loads the files that have changed, now.
func (h *Host) Poll() { h.poll(always) }

// Run polls the files until ctx ends. It loads a file once two polls have found it
// the same, so that one that is still being written is neither run nor reported.
func (h *Host) Run(ctx context.Context) {
	var before map[string]string
	var infos []fs.FileInfo
	var changed, read time.Time
	for timer := time.NewTimer(pollInterval); ; {
		select {
		case <-ctx.Done():
			return
		case <-timer.C:
		}
		if latest := h.statFiles(); len(before) > 0 || slices.Contains(latest, nil) || !reflect.DeepEqual(latest, infos) {
			infos, changed = latest, time.Now()
		}
		if time.Since(changed) > activeFor && time.Since(read) < rereadInterval {
			timer.Reset(statInterval)
			continue
		}
		timer.Reset(pollInterval)
		now := map[string]string{}
		h.poll(func(slot, fingerprint string) bool {
			now[slot] = fingerprint
			return before[slot] == fingerprint
		})
		before, read = now, time.Now()
	}
}

// statFiles returns the FileInfo of each plugin's files, and nil for one that is missing.
func (h *Host) statFiles() (infos []fs.FileInfo) {
	for _, p := range h.current.Load().plugins {
		paths := slices.Concat([]string{p.spec.Path, p.spec.Shadow}, slices.Sorted(maps.Values(p.spec.Data)), slices.Sorted(maps.Values(p.spec.ShadowData)))
		for _, path := range paths {
			if path != "" && !isBuiltin(path) {
				info, _ := os.Stat(h.opts.resolve(path))
				infos = append(infos, info)
			}
		}
		// The folder changes whenever a file in it is replaced.
		if h.opts.StateDir != "" {
			if info, err := os.Stat(h.opts.versionsPath(p.spec.Name, "")); err == nil {
				infos = append(infos, info)
			}
		}
	}
	return infos
}

// readyFunc reports whether a slot's changed files, with that fingerprint, are to be loaded yet.
type readyFunc func(slot, fingerprint string) bool

func (h *Host) poll(ready readyFunc) {
	_ = h.update(func(old []*plugin) ([]*plugin, error) {
		next := make([]*plugin, len(old))
		for i, p := range old {
			p.live.module.state.Sweep(time.Now())
			next[i] = h.refresh(p, ready)
		}
		return next, nil
	})
}

// update puts in force the plugins that change returns.
func (h *Host) update(change func(old []*plugin) ([]*plugin, error)) error {
	changed, err := func() (bool, error) {
		h.loading.Lock()
		defer h.loading.Unlock()
		if h.closed {
			return false, errors.New("the plugin host is closed")
		}
		old := h.current.Load().plugins
		next, err := change(old)
		if err != nil || slices.Equal(old, next) {
			return false, err
		}
		h.keepState(old, next)
		h.swap(next)
		return !slices.EqualFunc(old, next, decidesAlike), nil
	}()
	if changed && h.opts.OnChange != nil {
		h.opts.OnChange()
	}
	return err
}

func decidesAlike(a, b *plugin) bool {
	return a.live.sameVersion(&b.live) && a.onFailure() == b.onFailure() &&
		a.spec.Floor == b.spec.Floor && slices.Equal(a.spec.Agencies, b.spec.Agencies)
}

// swap puts plugins in force, and frees those they replace once no decision is using them.
func (h *Host) swap(next []*plugin) {
	old := h.current.Load()
	for _, p := range next {
		h.record(p, named(old.plugins, p.spec.Name))
	}
	h.current.Store(&pluginSet{plugins: next})
	for _, p := range next {
		before := named(old.plugins, p.spec.Name)
		h.announce(&p.spec, liveRole, &p.live, &before.live)
		h.announce(&p.spec, shadowRole, &p.shadow, &before.shadow)
	}
	old.users.Lock()
	closeUnused(old.plugins, next)
	h.writer.wake()
}

// closeUnused frees whatever of plugins is not also in kept.
func closeUnused(plugins, kept []*plugin) {
	for _, p := range plugins {
		successor := named(kept, p.spec.Name)
		if p.comparison != nil && p.comparison != successor.comparison {
			p.comparison.stop()
		}
		if m := p.shadow.module; m != nil && m != successor.shadow.module {
			m.Close()
		}
		if m := p.live.module; m != successor.live.module {
			m.Close()
		}
	}
}

// Close flushes the decision log and frees the plugins. From then on the hooks have no opinion.
func (h *Host) Close() error {
	h.loading.Lock()
	defer h.loading.Unlock()
	if h.closed {
		return nil
	}
	h.closed = true
	h.writer.stop()
	last := h.Status()
	h.swap(nil)
	return h.writer.finish(last)
}
