package plugins

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"

	"example.com/iopsgw/internal/signing"
)

// A plugin is one entry of a pluginSet. Like the pluginSet it never changes.
type plugin struct {
	spec         Spec
	live, shadow slot
	comparison   *comparison // of those two, if there is a candidate
}

// A slot is a file and the module that serves for it.
type slot struct {
	module *Module // nil only in a shadow
	wasm   []byte  // the module's bytes
	log    *moduleLogger

	hash    string // of the file when it was last read; empty if it could not be
	refused error  // why that is not the module
}

func (p *plugin) has(hook Hook) bool { return p.live.module.has(hook) || p.shadow.module.has(hook) }

// loadFile loads a file as a plugin: verify, compile, configure, try.
// A module that fails only the trial is still returned, beside the error.
func (o *Options) loadFile(spec *Spec, f file) (*Module, error) {
	if f.err != nil {
		return nil, f.err
	}
	if len(o.TrustedKeys) > 0 && !f.builtin {
		if err := signing.Verify(f.wasm, o.TrustedKeys); err != nil {
			return nil, err
		}
	}
	m, err := Load(f.wasm, *spec)
	if err != nil {
		return nil, err
	}
	trial := m.try()
	if err := m.Reset(spec.Config); err != nil { // so that the trial leaves no trace
		m.Close()
		return nil, err
	}
	m.backsOff = true
	return m, trial
}

// loadFileStrictly is like loadFile, but also refuses a module that fails the trial.
func (o *Options) loadFileStrictly(spec *Spec, f file) (*Module, error) {
	m, err := o.loadFile(spec, f)
	if m != nil && err != nil {
		m.Close()
		return nil, err
	}
	return m, err
}

func newSlot(m *Module, f file, logger *slog.Logger) slot {
	return slot{module: m, wasm: f.wasm, log: newModuleLogger(logger, m), hash: f.hash}
}

func (h *Host) logger(spec *Spec) *slog.Logger { return h.opts.Logger.With("plugin", spec.Name) }

// boot builds a plugin at start, when nothing is running that could be kept. A site
// must come up, so it takes the last good module, or else one that fails its trial.
func (h *Host) boot(spec Spec) (*plugin, error) {
	p, logger := &plugin{spec: spec}, h.logger(&spec)
	f := h.opts.read(spec.Path)
	m, refused := h.opts.loadFile(&spec, f)
	if m != nil {
		p.live = newSlot(m, f, logger)
	}
	if refused != nil && !f.builtin && h.opts.StateDir != "" {
		kept := readFile(h.opts.keptPath(spec.Name, lastGood))
		if good, err := h.opts.loadFileStrictly(&spec, kept); err == nil {
			if m != nil {
				m.Close()
			}
			p.live = newSlot(good, kept, logger)
			p.live.hash, p.live.refused = f.hash, refused
		}
	}
	if p.live.module == nil {
		return nil, fmt.Errorf("%s: %w", spec.Path, refused)
	}
	if refused != nil && p.live.refused == nil {
		logger.Warn("plugin serves, as there is no earlier module", "reason", refused)
		p.live.wasm = nil // not one to keep as good
	}
	h.reviseShadow(p, &plugin{}, always)
	return p, nil
}

func always(_, _ string) bool { return true }

func startsAlike(a, b *Spec) bool { return bytes.Equal(a.Config, b.Config) && a.Limits == b.Limits }

// revise builds a plugin for a new spec, from what it can keep of the running one.
func (h *Host) revise(spec Spec) (*plugin, error) {
	old := named(h.current.Load().plugins, spec.Name)
	p := &plugin{spec: spec}
	if old.spec.Path == spec.Path && startsAlike(&old.spec, &spec) {
		// A broken file must not hold up the rest of the config. It does get another try.
		p.live = old.live
		p.live.hash, p.live.refused = p.live.module.hash, nil
	}
	p.live = h.reload(p.live, &spec, spec.Path, h.logger(&spec), always)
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
	p.live = h.reload(old.live, &p.spec, p.spec.Path, h.logger(&p.spec), ready)
	p.inherit(old)
	h.reviseShadow(p, old, ready)
	if p.live.hash == old.live.hash && p.shadow.hash == old.shadow.hash {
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

// reload returns a slot brought up to date with its file.
func (h *Host) reload(s slot, spec *Spec, path string, logger *slog.Logger, ready readyFunc) slot {
	f := h.opts.read(path)
	if seen := s.module != nil || s.refused != nil; seen && (f.hash == s.hash || !ready(path, f.hash)) {
		return s
	}
	s.hash, s.refused = f.hash, nil
	if s.module != nil && s.module.hash == f.hash {
		return s // the file has been put back
	}
	m, err := h.opts.loadFileStrictly(spec, f)
	if err != nil {
		s.refused = err
		return s
	}
	return newSlot(m, f, logger)
}

// reviseShadow gives p its candidate. A bad one is only reported, since it decides nothing.
func (h *Host) reviseShadow(p, old *plugin, ready readyFunc) {
	if p.spec.Shadow == "" {
		return
	}
	if old.spec.Shadow == p.spec.Shadow && startsAlike(&old.spec, &p.spec) {
		p.shadow = old.shadow
	}
	p.shadow = h.reload(p.shadow, &p.spec, p.spec.Shadow, h.logger(&p.spec).With("shadow", true), ready)
	switch m := p.shadow.module; {
	case m == nil:
	case m == old.shadow.module && p.live.module == old.live.module:
		p.comparison = old.comparison
	default:
		if m != old.shadow.module {
			m.state = p.live.module.state.Clone()
			m.state.SetLimit(p.spec.Limits.stateBytes())
		}
		p.comparison = startComparison(p.spec.Name, p.shadow, h.log)
	}
}

// announce logs and reports that p has replaced old, and stores its module as the last good one.
func (h *Host) announce(p, old *plugin) {
	logger := h.logger(&p.spec)
	notify := func(shadow bool) func(string, error) {
		return func(hash string, refused error) {
			if h.opts.OnFile != nil {
				h.opts.OnFile(FileEvent{Plugin: p.spec.Name, Shadow: shadow, Hash: hash, Refused: refused})
			}
		}
	}
	p.live.announce(&old.live, logger, notify(false))
	p.shadow.announce(&old.shadow, logger.With("shadow", true), notify(true))
	if p.live.module == old.live.module {
		return
	}
	p.live.module.state.SetLimit(p.spec.Limits.stateBytes())
	if err := h.opts.keep(&p.spec, p.live.wasm); err != nil {
		logger.Error("plugin could not be kept as the last good one", "reason", err)
	}
}

func (s *slot) announce(old *slot, logger *slog.Logger, notify func(hash string, refused error)) {
	if s.module != nil && s.module != old.module {
		logger.Info("plugin loaded", "hash", s.module.hash)
		notify(s.module.hash, nil)
		s.log.logLines(s.module.startLog)
	}
	if s.refused != nil && !errors.Is(s.refused, old.refused) {
		logger.Error("plugin file refused", "reason", s.refused, "refused_hash", s.hash, "hash", s.runningHash())
		notify(s.hash, s.refused)
	}
}

func (s *slot) runningHash() string {
	if s.module == nil {
		return ""
	}
	return s.module.hash
}
