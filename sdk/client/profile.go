package client

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/client/internal/media"
	"example.com/iopsgw/sdk/mc"
)

// ProfileChanged says that the site has given the handset its IDs, groups, permissions and timers, or has changed them.
// [Client.Config] has them now. The first comes before Ready returns, unless Config.ProfileFile holds the same.
type ProfileChanged struct {
	Stamp
	MCPTTID, MCDataID mc.ServiceID
	Joined, Left      []mc.GroupID
}

// Config returns the config that is in force: the one given to Start, with its defaults and the site's profile applied.
// Its groups are in the site's order. A handset that depends on the site has no service ID and no group until the
// first ProfileChanged. Do not change what its pointers, lists and maps hold.
func (c *Client) Config() Config {
	c.mu.Lock()
	defer c.mu.Unlock()
	cfg := *c.engine.cfg
	cfg.Groups, cfg.Address = slices.Clone(cfg.Groups), c.engine.local
	if cfg.guessed {
		cfg.MCPTTID, cfg.MCDataID, cfg.guessed = "", "", false
	}
	return cfg
}

// follows reports whether the handset takes its profile from the site.
func (c *Config) follows() bool {
	if c.FollowSite != nil {
		return *c.FollowSite
	}
	return c.Version != 0 || !c.hasServiceID()
}

func (c *Config) hasServiceID() bool { return c.MCPTTID != "" || c.MCDataID != "" }

// guess lets a handset that has never heard from the site keep what its user asks for. The
// likely IDs also let an emergency leave at the first moment of coverage, before the profile is read.
func (c *Config) guess() {
	id := mc.ServiceID("sip:" + string(c.ID) + "@" + c.Realm)
	c.MCPTTID, c.MCDataID, c.Groups, c.guessed = id, id, nil, true
}

// The keys that the site may set, by their first word. No gateway can change a password, a key or where the handset connects.
var (
	siteKeys = []string{
		"may_set_availability", "may_upgrade_to_emergency", "may_cancel_any_emergency", "may_request_priority",
		"availability", "mcptt", "mcdata", "timers", "log",
	}
	siteGroupKeys = []string{
		"name", "management_server", "identity_server", "codecs", "emergency_calls", "queue_size", "ask_to_join", "encrypted_only",
		"sds", "may_transmit", "max_sds_size", "max_sds_time",
	}
)

// withProfile returns the completed config that the handset's own and the site's profile make together.
func (c Config) withProfile(p *body.Profile) (*Config, error) {
	full, err := c.merge(p)
	if err != nil { // each may be sound by itself, as a short limit and a long warning are
		c.MCPTT, c.Timers = MCPTTConfig{}, Timers{}
		full, err = c.merge(p)
	}
	if err != nil {
		return nil, fmt.Errorf("the site's profile cannot be used: %w", err)
	}
	return full, nil
}

func (c Config) merge(p *body.Profile) (*Config, error) {
	own := c
	c.MCPTTID, c.MCDataID, c.Groups, c.fromSite = p.MCPTTID, p.MCDataID, nil, true
	c.MaySetAvailability, c.MayUpgradeToEmergency, c.MayCancelAnyEmergency, c.MayRequestPriority = new(true), new(true), false, false
	err := assign(&c, p.Settings, siteKeys)
	if own.Availability.restricts() { // a user is never shown to more people than their own file allows
		c.Availability = own.Availability
	}
	c.MCData.RefuseFrom = slices.Compact(slices.Sorted(slices.Values(slices.Concat(c.MCData.RefuseFrom, own.MCData.RefuseFrom))))

	for _, told := range p.Groups {
		if c.IPVersion != 0 && ipVersion(told.Address) != c.IPVersion {
			continue
		}
		var g GroupConfig
		if i := slices.IndexFunc(own.Groups, func(g GroupConfig) bool { return g.ID == told.ID }); i >= 0 {
			g = own.Groups[i]
		}
		encryptedOnly := g.EncryptedOnly
		g.ID, g.Service, g.Address = told.ID, told.Service, told.Address
		g.EmergencyCalls, g.SDS, g.MayTransmit, g.MaxSDSSize = new(true), new(true), new(true), 0
		err = cmp.Or(err, assign(&g, told.Settings, siteGroupKeys))
		g.EncryptedOnly = g.EncryptedOnly || encryptedOnly
		c.Groups = append(c.Groups, g)
	}
	if !c.hasServiceID() {
		err = cmp.Or(err, errors.New("it has no service ID"))
	}
	if err != nil {
		return nil, err
	}
	return c.completed()
}

// assign sets the keys that are allowed. It leaves out what a later release may have added.
func assign(section any, settings []body.Setting, allowed []string) error {
	values := map[string][]string{}
	for _, s := range settings {
		first, _, _ := strings.Cut(s.Key, ".")
		_, knownCodec := media.Lookup(s.Value)
		if slices.Contains(allowed, first) && (knownCodec || !strings.HasSuffix(s.Key, "codecs")) {
			values[s.Key] = append(values[s.Key], s.Value)
		}
	}
	for key, list := range values {
		if err := conf.Assign(section, key, list); err != nil {
			return fmt.Errorf("%.60s: %w", key, err)
		}
	}
	return nil
}

func (a Availability) restricts() bool { return a.Withheld || len(a.Only) > 0 }

// shortName is an ID without what every ID of the realm has: sip:fire@REALM is fire.
func (c *Config) shortName(id string) string {
	if rest, ok := strings.CutPrefix(id, "sip:"); ok {
		if name, ok := strings.CutSuffix(rest, "@"+c.Realm); ok {
			return name
		}
	}
	return id
}
