package client

import (
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client/internal/connectivity"
)

// keptProfile is the Client's use of Config.ProfileFile.
type keptProfile struct {
	writable bool // the file is absent, or is a profile
	atStart  body.ProfileVersion
	latest   atomic.Pointer[body.Profile] // not written yet
	writing  sync.Mutex
}

// own returns what each profile is applied to. It lacks most of the defaults that full has, since some depend on the site's settings.
func (c Config) own(full *Config) Config {
	c.Address, c.IPVersion, c.Logger, c.MCData.Applications = full.Address, full.IPVersion, full.Logger, full.MCData.Applications
	c.Groups = slices.Clone(c.Groups)
	return c
}

// inForce returns the engine's config, which is replaced and never changed.
func (c *Client) inForce() *Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.engine.cfg
}

func (c *Client) applyProfile(p *body.Profile) ([]connectivity.Profile, error) {
	next, err := c.cfg.withProfile(p)
	if err != nil {
		c.cfg.Logger.Warn("the handset keeps its settings", "user", c.cfg.ID, "reason", err)
		return nil, err
	}
	c.step(func(now time.Time) {
		if c.engine.reconfigure(now, next); c.kept.writable && c.kept.latest.Swap(p) == nil {
			c.workers.Go(c.keepProfile)
		}
	})
	return next.serviceProfiles(), nil
}

// recallProfile returns the config to start with. No fault of the profile's file stops a handset.
func (c *Client) recallProfile(own *Config) *Config {
	if c.cfg.ProfileFile == "" || !c.cfg.follows() {
		return own
	}
	p, err := c.cfg.loadProfile()
	if c.kept.writable = err == nil; p != nil {
		var full *Config
		if full, err = c.cfg.withProfile(p); err == nil {
			c.kept.atStart = p.Version
			return full
		}
	}
	if err != nil {
		c.cfg.Logger.Warn("the handset starts without its last profile", "user", c.cfg.ID, "file", c.cfg.ProfileFile, "reason", err)
	}
	return own
}

func (c *Client) keepProfile() {
	c.kept.writing.Lock()
	defer c.kept.writing.Unlock()
	if err := c.cfg.saveProfile(c.kept.latest.Swap(nil)); err != nil {
		c.cfg.Logger.Warn("the profile was not kept for the next start", "user", c.cfg.ID, "reason", err)
	}
}

// serviceProfiles returns what discovery says of the user in each service.
func (c *Config) serviceProfiles() (profiles []connectivity.Profile) {
	for _, service := range c.services() {
		profile := connectivity.Profile{
			Service: service, ID: c.serviceID(service),
			Availability: connectivity.Availability{Hidden: c.Availability.Withheld, Only: c.Availability.Only},
		}
		for _, g := range c.Groups {
			if g.Service == service {
				profile.Groups = append(profile.Groups, connectivity.Group{ID: g.ID, Address: g.Address})
			}
		}
		profiles = append(profiles, profile)
	}
	return profiles
}
