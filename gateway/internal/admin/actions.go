package admin

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
	"example.com/iopsgw/sdk/mc"
)

func (s *Server) onUser(do func(mc.UserID)) func(*call) error {
	return func(c *call) error {
		id := mc.UserID(c.PathValue("user"))
		// A bar outlives the user's entry in the directory, and may still be lifted.
		if s.board.Site.Rules().Directory.User(id) == nil && !slices.Contains(s.board.SIP.Barred(), id) {
			return s.noUser(c)
		}
		c.audit.User = id
		do(id)
		return nil
	}
}

func (s *Server) bar(barred bool) func(*call) error {
	return s.onUser(func(user mc.UserID) { s.board.SIP.SetBarred(user, barred) })
}

func (s *Server) setPeriod(c *call) error {
	var p api.Period
	if err := c.decode(&p); err != nil {
		return err
	}
	period := time.Duration(min(max(p.Seconds, 0), 1<<30)) * time.Second
	c.audit.Detail = period.String()
	return s.control.SetPeriod(period)
}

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

func (s *Server) upload(do func(plugin string, wasm []byte) (hash string, err error)) func(*call) error {
	return func(c *call) error {
		return s.swap(func(plugin string) (string, error) {
			wasm, err := io.ReadAll(http.MaxBytesReader(c.w, c.Body, plugins.MaxModuleSize))
			if _, tooLarge := errors.AsType[*http.MaxBytesError](err); tooLarge {
				return "", refuse(http.StatusRequestEntityTooLarge, "a module may have at most %d MiB", plugins.MaxModuleSize>>20)
			} else if err != nil {
				return "", refuse(http.StatusBadRequest, "the upload broke off: %v", err)
			}
			return do(plugin, wasm)
		})(c)
	}
}

func (s *Server) discard(c *call) error {
	name, err := s.plugin(c)
	if err != nil {
		return err
	}
	return s.control.Discard(name)
}

func (s *Server) addToken(c *call) error {
	var want api.Token
	if err := c.decode(&want); err != nil {
		return err
	}
	if want.Secret != "" {
		return refuse(http.StatusBadRequest, "leave the secret out: the gateway makes it")
	}
	made, err := s.tokens.Add(want.Name, want.Role)
	if err != nil {
		return err
	}
	c.audit.Detail = fmt.Sprintf("%s (%s)", made.Name, made.Role)
	return c.reply(made)
}

func (s *Server) revokeToken(c *call) error {
	c.audit.Detail = c.PathValue("token")
	err := s.tokens.Revoke(c.PathValue("token"))
	if errors.Is(err, apitoken.ErrUnknown) {
		return refuse(http.StatusNotFound, "there is no token %.64q", c.PathValue("token"))
	}
	return err
}
