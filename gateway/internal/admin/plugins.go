package admin

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"net/http"
	"slices"

	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/plugins"
)

// maxBundleSize has room for the largest module and three of the largest tables, in base64.
const maxBundleSize = 56 << 20

// plugin returns the name of the plugin that a call is about.
func (s *Server) plugin(c *call) (string, error) {
	name := c.PathValue("plugin")
	if !slices.ContainsFunc(s.board.Host.Status(), func(p plugins.Status) bool { return p.Name == name }) {
		return "", refuse(http.StatusNotFound, "there is no plugin %.64q; add it to the config's plugins and reload", name)
	}
	c.audit.Plugin = name
	return name, nil
}

func (s *Server) swap(do func(plugin string) (hash string, err error)) func(*call) error {
	return func(c *call) error {
		name, err := s.plugin(c)
		if err != nil {
			return err
		}
		if c.audit.Hash, err = do(name); err != nil {
			return err
		}
		return c.reply(api.Installed{Hash: c.audit.Hash})
	}
}

func (s *Server) discard(_ *call, plugin string) error { return s.control.Discard(plugin) }

func (c *call) readBody(what string, limit int64) ([]byte, error) {
	body, err := io.ReadAll(http.MaxBytesReader(c.w, c.Body, limit))
	if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
		return nil, refuse(http.StatusRequestEntityTooLarge, "%s may have at most %d MiB", what, limit>>20)
	} else if err != nil {
		return nil, refuse(http.StatusBadRequest, "the upload broke off: %v", err)
	}
	return body, nil
}

func (s *Server) upload(do func(plugin string, b plugins.Bundle) (hash string, err error)) func(*call) error {
	return func(c *call) error {
		return s.swap(func(plugin string) (string, error) {
			b, err := c.readBundle()
			if err != nil {
				return "", err
			}
			c.audit.Hash = fmt.Sprintf("%x", sha256.Sum256(b.Module))
			s.request(c)
			return do(plugin, b)
		})(c)
	}
}

// readBundle reads a module alone or, if the call says so, an api.Bundle.
func (c *call) readBundle() (b plugins.Bundle, err error) {
	if bundled := c.flag("bundle"); c.invalid != nil {
		return b, c.invalid
	} else if !bundled {
		b.Module, err = c.readBody("a module", plugins.MaxModuleSize)
		return b, err
	}
	body, err := c.readBody("a bundle", maxBundleSize)
	if err != nil {
		return b, err
	}
	var sent api.Bundle
	decoder := json.NewDecoder(bytes.NewReader(body))
	decoder.DisallowUnknownFields()
	if err := decoder.Decode(&sent); err != nil {
		return b, refuse(http.StatusBadRequest, "the body is not the JSON expected: %v", err)
	}
	if b.Module, b.Data = sent.Module, sent.Data; sent.Config != nil {
		b.Config, err = conf.FreeForm("the config", []byte(*sent.Config))
	}
	return b, err
}

func (s *Server) rollback(c *call) error {
	version := c.number("to", 0, 1, math.MaxInt32)
	if c.invalid != nil {
		return c.invalid
	} else if version != 0 {
		c.audit.Detail = fmt.Sprint("to version ", version)
	}
	return s.swap(func(plugin string) (string, error) { return s.control.Rollback(plugin, version) })(c)
}

// onPlugin serves a call about a plugin that exists.
func (s *Server) onPlugin(serve func(c *call, plugin string) error) func(*call) error {
	return func(c *call) error {
		name, err := s.plugin(c)
		if err != nil {
			return err
		}
		return serve(c, name)
	}
}

func (s *Server) pluginDetails(c *call, plugin string) error {
	details, err := s.board.Host.Details(plugin)
	return cmp.Or(err, c.reply(details))
}

func (s *Server) uploadTable(c *call, plugin string) error {
	c.audit.Detail = c.PathValue("table")
	csv, err := c.readBody("a table", plugins.MaxTableSize)
	if err != nil {
		return err
	}
	return s.control.InstallTable(plugin, c.PathValue("table"), csv)
}

func (s *Server) listState(c *call, plugin string) error {
	list, err := s.board.Host.State(plugin, c.text("prefix"), c.number("limit", 100, 0, 10_000))
	return cmp.Or(c.invalid, err, c.reply(list))
}

func (s *Server) clearState(c *call, plugin string) error {
	removed, err := s.board.Host.ClearState(plugin, c.text("prefix"))
	if c.audit.Detail = fmt.Sprint(removed, " removed"); c.text("prefix") != "" {
		c.audit.Detail += fmt.Sprintf(", of the keys that start with %.100q", c.text("prefix"))
	}
	return cmp.Or(err, c.reply(api.Cleared{Removed: removed}))
}

func (out samples) plugin(p *plugins.Status) {
	out.gauge("plugin_info", "Always 1, with the running module's hash as a label.", 1, "plugin", p.Name, "hash", p.Hash)
	out.gauge("plugin_healthy", "Whether the plugin's file is loaded and its hooks answer.", one(p.Health == plugins.Healthy), "plugin", p.Name)
	out.gauge("plugin_state_bytes", "Size of the plugin's state.", p.StateBytes, "plugin", p.Name)
	out.gauge("plugin_state_limit_bytes", "The most that the plugin's state may hold.", p.StateLimit, "plugin", p.Name)
	for name, n := range p.Counters {
		out.counter("plugin_events", "What the module has counted under names of its own, since it was loaded.", n, "plugin", p.Name, "name", name)
	}
	for _, h := range p.Hooks {
		out.counter("plugin_fuel", "Fuel spent since the module was loaded.", uint64(h.Fuel), "plugin", p.Name, "hook", h.Hook.String())
		for verdict, n := range h.Verdicts {
			out.counter("plugin_verdicts", "Answers since the module was loaded.", n, "plugin", p.Name, "hook", h.Hook.String(), "verdict", verdict.String())
		}
	}
	if p.Shadow != nil {
		out.counter("plugin_shadow_compared", "Requests put to the shadow too.", p.Shadow.Compared, "plugin", p.Name)
		out.counter("plugin_shadow_differed", "Requests that the shadow answered otherwise.", p.Shadow.Differed, "plugin", p.Name)
	}
}
