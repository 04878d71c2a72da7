// Package config reads and checks a gateway's YAML file. docs/config.md describes every key.
package config

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"regexp"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/plugins"
)

// EnvPrefix starts the name of each variable that overrides a key.
const EnvPrefix = "IOPSGW_"

const (
	version   = 1
	maxPeriod = 20 * time.Minute // three of them fit into a registration
	maxDSCP   = 63
)

// Config is a gateway's settings.
type Config struct {
	Version   int               `koanf:"version" default:"1"`
	Realm     string            `koanf:"realm"`
	StateDir  string            `koanf:"state_dir"`
	Log       Log               `koanf:"log"`
	SIP       SIP               `koanf:"sip"`
	Media     Media             `koanf:"media"`
	Admin     Admin             `koanf:"admin"`
	Discovery Discovery         `koanf:"discovery"`
	Users     []directory.User  `koanf:"users"`
	Groups    []directory.Group `koanf:"groups"`
	Plugins   []plugins.Spec    `koanf:"plugins"`
	Policy    Policy            `koanf:"policy"`

	// Load fills these.
	Directory *directory.Directory `koanf:"-"`
	Dir       string               `koanf:"-"` // of the file
}

// Log says what is logged, and how.
type Log struct {
	Level  slog.Level `koanf:"level" default:"info"`
	Format LogFormat  `koanf:"format" default:"text"`
}

// LogFormat is "text" or "json".
type LogFormat string

// The formats.
const (
	TextLog LogFormat = "text"
	JSONLog LogFormat = "json"
)

// SIP is the signalling listener.
type SIP struct {
	Listen netip.AddrPort         `koanf:"listen" default:"127.0.0.1:5060"`
	Digest []signalling.Algorithm `koanf:"digest" default:"MD5, SHA-256"`
}

// Media is the packet path.
type Media struct {
	Listen     netip.AddrPort `koanf:"listen" default:"127.0.0.1:5070"`
	UENetworks []netip.Prefix `koanf:"ue_networks"`
	DSCP       DSCP           `koanf:"dscp"`
}

// DSCP is the code point of each class: by default best effort, AF41 and EF.
type DSCP struct {
	Routine   uint8 `koanf:"routine" default:"0"`
	High      uint8 `koanf:"high" default:"34"`
	Emergency uint8 `koanf:"emergency" default:"46"`
}

// ByClass returns the code points as the packet path takes them.
func (d DSCP) ByClass() distribution.DSCP { return distribution.DSCP{d.Routine, d.High, d.Emergency} }

// Admin is the HTTP listener.
type Admin struct {
	Listen netip.AddrPort `koanf:"listen" default:"127.0.0.1:8080"`
}

// Discovery is the timing of clause 10.2.
type Discovery struct {
	Period time.Duration `koanf:"period" default:"30s"`
}

// Policy is what all plugins share.
type Policy struct {
	TrustedKeys []PublicKey        `koanf:"trusted_keys"`
	DecisionLog plugins.LogOptions `koanf:"decision_log"`
}

// PublicKey is an ed25519 key as `iopsgw plugin keygen` prints it.
type PublicKey []byte

// UnmarshalText reads the key.
func (k *PublicKey) UnmarshalText(text []byte) error {
	key, err := plugins.ParsePublicKey(string(text))
	*k = PublicKey(key)
	return err
}

// Load reads the file at path, applies the environment, and reports every fault with its place.
func Load(path string) (*Config, error) {
	c := &Config{Dir: filepath.Dir(path)}
	src, err := conf.LoadWithEnv(path, EnvPrefix, c)
	if err != nil {
		return nil, err
	}
	c.StateDir = src.Resolve(c.StateDir)
	c.check(src)
	c.checkMedia(src)
	c.Directory = directory.Build(c.Realm, c.Users, c.Groups, src)
	if err := src.Err(); err != nil {
		return nil, err
	}
	return c, nil
}

var realmPattern = regexp.MustCompile(`^[A-Za-z0-9][A-Za-z0-9._-]{0,199}$`)

func (c *Config) check(src *conf.Source) {
	if c.Version != version {
		src.Faultf("version", "this release reads version %d", version)
	}
	if !realmPattern.MatchString(c.Realm) {
		src.Faultf("realm", "a domain name is required, such as iops.example")
	}
	if c.Log.Format != TextLog && c.Log.Format != JSONLog {
		src.Faultf("log.format", "unknown format %.40q: use text or json", c.Log.Format)
	}
	if len(c.SIP.Digest) == 0 {
		src.Faultf("sip.digest", "at least one of MD5 and SHA-256 is required")
	}
	if p := c.Discovery.Period; p < time.Second || p > maxPeriod || p%time.Second != 0 {
		src.Faultf("discovery.period", "use whole seconds, from 1s to %v", maxPeriod)
	}
	if len(c.Users) == 0 {
		src.Faultf("users", "at least one user is required")
	}
	for key, listen := range map[string]netip.AddrPort{"sip": c.SIP.Listen, "media": c.Media.Listen, "admin": c.Admin.Listen} {
		if !listen.IsValid() || listen.Addr().IsMulticast() || listen.Addr().Is4In6() {
			src.Faultf(key+".listen", "use an address of this machine and a port, or 0.0.0.0 or [::] for all addresses")
		}
	}
}

func (c *Config) checkMedia(src *conf.Source) {
	m, listen := &c.Media, c.Media.Listen.Addr()
	if m.Listen == c.SIP.Listen && m.Listen.Port() != 0 {
		src.Faultf("media.listen", "%s is sip.listen already; use another port", m.Listen)
	}
	if codes := m.DSCP.ByClass(); slices.Max(codes[:]) > maxDSCP {
		src.Faultf("media.dscp", "a code point is from 0 to %d", maxDSCP)
	}
	switch {
	case len(m.UENetworks) > 0:
	case listen.Is4() && listen.IsLoopback():
		m.UENetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	default:
		src.Faultf("media.ue_networks", "name the networks that handsets get their addresses from, such as [10.45.0.0/16]")
	}
	for i, network := range m.UENetworks {
		if network.Addr().Is4() != listen.Is4() && listen != netip.IPv6Unspecified() {
			src.Faultf(fmt.Sprintf("media.ue_networks[%d]", i), `%s cannot be reached from %s; listen on "[::]:%d" for both IP versions`,
				network, listen, m.Listen.Port())
		}
	}
}

// NeedRestart names the keys in which next differs and which a reload cannot change.
func (c *Config) NeedRestart(next *Config) (keys []string) {
	for key, same := range map[string]bool{
		"realm":        c.Realm == next.Realm,
		"state_dir":    c.StateDir == next.StateDir,
		"log.format":   c.Log.Format == next.Log.Format,
		"sip.listen":   c.SIP.Listen == next.SIP.Listen,
		"sip.digest":   slices.Equal(c.SIP.Digest, next.SIP.Digest),
		"media.listen": c.Media.Listen == next.Media.Listen,
		"media.dscp":   c.Media.DSCP == next.Media.DSCP,
		"admin.listen": c.Admin.Listen == next.Admin.Listen,

		"policy.trusted_keys": slices.EqualFunc(c.Policy.TrustedKeys, next.Policy.TrustedKeys, slices.Equal),
		"policy.decision_log": c.Policy.DecisionLog == next.Policy.DecisionLog,
	} {
		if !same {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	return keys
}
