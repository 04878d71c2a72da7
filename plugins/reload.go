package plugins

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"maps"

	"example.com/iopsgw/internal/signing"
)

// A plugin is one entry of a pluginSet. Like the pluginSet it never changes, once it is in force.
type plugin struct {
	spec         Spec
	live, shadow slot
	comparison   *comparison // of those two, if there is a candidate
}

// A slot is the files of one role, and the version that serves for them.
type slot struct {
	module      *Module // nil only in a shadow
	data        tables
	log         *moduleLogger
	source      source
	fingerprint string // of the source
	number      int    // under which the version is kept, or 0
	untried     bool   // it failed its trial, so it is not one to keep

	// Of the files when they were last read.
	latest  string // their fingerprint
	hash    string // the module's; empty if it could not be read
	refused error  // why they are not what serves
}

func (p *plugin) has(hook Hook) bool { return p.live.module.has(hook) || p.shadow.module.has(hook) }

func (s *slot) sameVersion(other *slot) bool {
	return s.module == other.module && s.fingerprint == other.fingerprint
}

// load loads a version: verify, compile, configure, try.
// A module that fails only the trial is still returned, beside the error.
func (o *Options) load(spec *Spec, s *source) (*Module, tables, error) {
	data, err := parseTables(s.tables)
	if err := cmp.Or(s.module.err, s.err, err); err != nil {
		return nil, nil, err
	}
	if len(o.TrustedKeys) > 0 && !isBuiltin(s.module.path) {
		if err := signing.Verify(s.module.content, o.TrustedKeys); err != nil {
			return nil, nil, err
		}
	}
	m, err := Load(s.module.content, Spec{Config: s.config, Limits: spec.Limits})
	if err != nil {
		return nil, nil, err
	}
	m.data = data
	trial := m.try()
	if err := m.Reset(s.config); err != nil { // so that the trial leaves no trace
		m.Close()
		return nil, nil, err
	}
	m.backsOff = true
	return m, data, trial
}

// loadStrictly is like load, but also refuses a module that fails the trial.
func (o *Options) loadStrictly(spec *Spec, s *source) (*Module, tables, error) {
	m, data, err := o.load(spec, s)
	if m != nil && err != nil {
		m.Close()
		return nil, nil, err
	}
	return m, data, err
}

func newSlot(m *Module, data tables, s source, logger *slog.Logger) slot {
	fingerprint := s.fingerprint()
	return slot{module: m, data: data, log: newModuleLogger(logger, m), source: s, fingerprint: fingerprint, latest: fingerprint, hash: s.module.hash}
}

func (h *Host) logger(spec *Spec, r role) *slog.Logger {
	logger := h.opts.Logger.With("plugin", spec.Name)
	if r == shadowRole {
		return logger.With("shadow", true)
	}
	return logger
}

// boot builds a plugin at start, when nothing is running that could be kept. A site
// must come up, so it takes the last good version, or else one that fails its trial.
func (h *Host) boot(spec Spec) (*plugin, error) {
	p, logger := &plugin{spec: spec}, h.logger(&spec, liveRole)
	files := h.opts.readSource(&spec, liveRole)
	m, data, refused := h.opts.load(&spec, &files)
	if m != nil {
		p.live = newSlot(m, data, files, logger)
	}
	if refused != nil {
		if good := h.lastGood(&spec); good.module != nil {
			if m != nil {
				m.Close()
			}
			p.live = good
			p.live.latest, p.live.hash, p.live.refused = files.fingerprint(), files.module.hash, refused
		}
	}
	if p.live.module == nil {
		return nil, fmt.Errorf("%s: %w", spec.Path, refused)
	}
	if refused != nil && p.live.refused == nil {
		logger.Warn("plugin serves, as there is no earlier module", "reason", refused)
		p.live.untried = true
	}
	h.reviseShadow(p, &plugin{}, always)
	return p, nil
}

// lastGood returns the version that served last, or an empty slot. An older one may have been replaced for a reason.
func (h *Host) lastGood(spec *Spec) slot {
	if kept, _ := Versions(*spec, h.opts); len(kept) > 0 {
		s := h.opts.keptSource(spec, &kept[0])
		if m, data, err := h.opts.loadStrictly(spec, &s); err == nil {
			return newSlot(m, data, s, h.logger(spec, liveRole))
		}
	}
	return slot{}
}

func always(_, _ string) bool { return true }

// startsAlike reports whether two specs say the same of how a role's module is loaded.
func startsAlike(a, b *Spec, r role) bool {
	x, y := a.settings(r), b.settings(r)
	return x.path == y.path && bytes.Equal(x.config, y.config) && a.Limits == b.Limits &&
		maps.Equal(x.data, y.data) && maps.Equal(x.inherited, y.inherited)
}

// revise builds a plugin for a new spec, from what it can keep of the running one.
func (h *Host) revise(spec Spec) (*plugin, error) {
	old := named(h.current.Load().plugins, spec.Name)
	p := &plugin{spec: spec}
	if startsAlike(&old.spec, &spec, liveRole) {
		// A broken file must not hold up the rest of the config. It does get another try.
		p.live = old.live
		p.live.latest, p.live.hash, p.live.refused = p.live.fingerprint, p.live.module.hash, nil
	}
	p.live = h.reload(p.live, &spec, liveRole, always)
	if p.live.module == nil {
		return nil, fmt.Errorf("%s: %w", spec.Path, p.live.refused)
	}
	p.inherit(old)
	h.reviseShadow(p, old, always)
	return p, nil
}

// refresh returns old, or its successor if one of its files has changed.
func (h *Host) refresh(old *plugin, ready readyFunc) *plugin {
	p := &plugin{spec: old.spec}
	p.live = h.reload(old.live, &p.spec, liveRole, ready)
	p.inherit(old)
	h.reviseShadow(p, old, ready)
	if p.live.latest == old.live.latest && p.shadow.latest == old.shadow.latest {
		return old
	}
	return p
}

// inherit hands the state of the running module to its successor.
func (p *plugin) inherit(old *plugin) {
	if m := old.live.module; m != nil && m != p.live.module {
		p.live.module.state = m.state
	}
}

// reload returns a slot brought up to date with its files.
func (h *Host) reload(s slot, spec *Spec, r role, ready readyFunc) slot {
	files := h.opts.readSource(spec, r)
	latest := files.fingerprint()
	if seen := s.module != nil || s.refused != nil; seen &&
		(latest == s.latest || !ready(spec.Name+" "+string(r), latest) || h.opts.installing(spec.Name)) {
		return s
	}
	s.latest, s.hash, s.refused = latest, files.module.hash, nil
	switch {
	case s.module != nil && s.fingerprint == latest: // the files have been put back
	case s.module != nil && s.source.differsOnlyInRows(&files):
		data, err := parseTables(files.tables)
		if s.refused = cmp.Or(err, checkKeyColumns(s.data, data)); s.refused == nil {
			s.refused = s.module.tryData(files.config, data)
		}
		if s.refused == nil {
			s.data, s.source, s.fingerprint, s.number = data, files, latest, 0
		}
	default:
		m, data, err := h.opts.loadStrictly(spec, &files)
		if s.refused = err; err == nil {
			return newSlot(m, data, files, h.logger(spec, r))
		}
	}
	return s
}

// reviseShadow gives p its candidate. A bad one is only reported, since it decides nothing.
func (h *Host) reviseShadow(p, old *plugin, ready readyFunc) {
	if p.spec.Shadow == "" {
		return
	}
	if startsAlike(&old.spec, &p.spec, shadowRole) {
		p.shadow = old.shadow
	}
	p.shadow = h.reload(p.shadow, &p.spec, shadowRole, ready)
	switch m := p.shadow.module; {
	case m == nil:
	case p.shadow.sameVersion(&old.shadow) && p.live.sameVersion(&old.live):
		p.comparison = old.comparison
	default:
		if m != old.shadow.module {
			m.state = p.live.module.state.Clone()
			m.state.SetLimit(p.spec.Limits.stateBytes())
		}
		p.comparison = startComparison(p.spec.Name, p.shadow, h.log)
	}
}

// record stores what p is about to serve with, in place of old.
func (h *Host) record(p, old *plugin) {
	if h.opts.StateDir == "" || p == old {
		return
	}
	var err error
	if !p.live.sameVersion(&old.live) && !p.live.untried {
		p.live.number, err = h.opts.keep(p.spec.Name, &p.live.source)
	}
	if old.live.module != nil {
		err = errors.Join(err, h.opts.dropReplacedConfig(&old.spec, &p.spec, liveRole), h.opts.dropReplacedConfig(&old.spec, &p.spec, shadowRole))
	}
	if err != nil {
		h.logger(&p.spec, liveRole).Error("plugin could not be kept as the last good one", "reason", err)
	}
}

// announce logs and reports that a slot has replaced old.
func (h *Host) announce(spec *Spec, r role, s, old *slot) {
	logger := h.logger(spec, r)
	notify := func(e FileEvent) {
		if e.Plugin, e.Shadow = spec.Name, r == shadowRole; h.opts.OnFile != nil {
			h.opts.OnFile(e)
		}
	}
	if s.module != nil && !s.sameVersion(old) {
		logger.Info("plugin loaded", "hash", s.module.hash, "version", s.number)
		notify(FileEvent{Hash: s.module.hash, Version: s.number})
	}
	if s.module != nil && s.module != old.module {
		s.module.state.SetLimit(spec.Limits.stateBytes())
		s.log.logLines(s.module.started.Log)
	}
	if s.refused != nil && !errors.Is(s.refused, old.refused) {
		logger.Error("plugin file refused", "reason", s.refused, "refused_hash", s.hash, "hash", s.source.module.hash)
		notify(FileEvent{Hash: s.hash, Refused: s.refused})
	}
}
