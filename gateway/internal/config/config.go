// Package config reads and checks a gateway's YAML file. docs/operators/config.md describes every key.
package config

import (
	"fmt"
	"log/slog"
	"net/netip"
	"path/filepath"
	"reflect"
	"regexp"
	"strings"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/lastgood"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/signing"
	"example.com/iopsgw/plugins"
)

// EnvPrefix starts the name of each variable that overrides a key.
const EnvPrefix = "IOPSGW_"

const (
	version   = 1
	maxPeriod = 20 * time.Minute // three of them fit into a registration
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
	Radio     Radio             `koanf:"radio"`
	Discovery Discovery         `koanf:"discovery"`
	Users     []directory.User  `koanf:"users"`
	UsersFile string            `koanf:"users_file"`
	Groups    []directory.Group `koanf:"groups"`
	Plugins   []plugins.Spec    `koanf:"plugins"`
	Policy    Policy            `koanf:"policy"`
	Handset   Handset           `koanf:"handset"`
	Spare     Spare             `koanf:"spare"`

	Core         `koanf:",squash"`
	Notification `koanf:",squash"`

	// Load fills these.
	Directory *directory.Directory `koanf:"-"`
	Dir       string               `koanf:"-"` // of the file
	files     files
	path      string
	visitors  int // how many of the users are
	warnings  []string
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
	key, err := signing.ParsePublicKey(string(text))
	*k = PublicKey(key)
	return err
}

// Load reads the file at path, applies the environment, and reports every fault with its place.
func Load(path string) (*Config, error) {
	return load(path, files{dir: filepath.Dir(path), read: lastgood.Files{}})
}

// LoadKept is Load with the files that were kept of the config at path, in place of those on disk.
func LoadKept(path string, kept lastgood.Files) (*Config, error) {
	return load(path, files{read: kept, kept: true})
}

// load takes the visitors from their file, unless some are given.
func load(path string, from files, visitors ...userFile) (*Config, error) {
	file, err := from.get(filepath.Base(path))
	if err != nil {
		return nil, err
	}
	c := &Config{Dir: filepath.Dir(path), path: path, files: from}
	src, err := conf.ParseWithEnv(path, file.Content, EnvPrefix, c)
	if err != nil {
		return nil, err
	}
	c.StateDir = src.Resolve(c.StateDir)
	c.check(src)
	c.checkSIP(src)
	c.checkMedia(src)
	directory.CompleteGroups(c.Realm, c.Groups, len(c.Media.UENetworks) > 0 && c.Media.UENetworks[0].Addr().Is6())
	c.checkAdmin(src)
	c.checkRadio(src)
	c.checkSpare(src)
	c.checkCore(src)
	c.checkNotification(src)
	if visitors == nil {
		visitors = c.readVisitors(src)
	}
	c.buildDirectory(src, visitors)
	c.checkHandset(src)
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
	if err := CheckPeriod(c.Discovery.Period); err != nil {
		src.Faultf("discovery.period", "%w", err)
	}
	checkListen(src, "sip.listen", c.SIP.Listen, netip.AddrPort{})
	checkListen(src, "media.listen", c.Media.Listen, c.SIP.Listen)
	checkListen(src, "admin.listen", c.Admin.Listen, c.SIP.Listen)
}

// checkListen also keeps a listener off SIP's port, which is taken for both UDP and TCP.
func checkListen(src *conf.Source, key string, listen, sip netip.AddrPort) {
	switch ip := listen.Addr(); {
	case !listen.IsValid() || ip.IsMulticast() || ip.Is4In6():
		src.Faultf(key, "use an address of this machine and a port, or 0.0.0.0 or [::] for all addresses")
	case listen == sip && listen.Port() != 0:
		src.Faultf(key, "%s is sip.listen already; use another port", listen)
	}
}

// CheckPeriod says what is wrong with a discovery period.
func CheckPeriod(p time.Duration) error {
	if p < time.Second || p > maxPeriod || p%time.Second != 0 {
		return fmt.Errorf("use whole seconds, from 1s to %dm", maxPeriod/time.Minute)
	}
	return nil
}

// NeedRestart names the keys in which next differs and which a reload cannot change.
func (c *Config) NeedRestart(next *Config) []string {
	return differences("", reflect.ValueOf(c.fixed()), reflect.ValueOf(next.fixed()))
}

// fixed returns the config without what a reload can change.
func (c Config) fixed() Config {
	c.Log.Level, c.Media.UENetworks, c.Discovery, c.Handset = 0, nil, Discovery{}, Handset{}
	c.Users, c.UsersFile, c.Groups, c.Plugins = nil, "", nil, nil
	c.SIP.TLS.Cert, c.SIP.TLS.Key, c.SIP.Tokens = "", "", Tokens{}
	return c
}

func differences(key string, a, b reflect.Value) (keys []string) {
	if reflect.DeepEqual(a.Interface(), b.Interface()) {
		return nil
	}
	section := false
	if a.Kind() == reflect.Struct {
		for f := range a.Type().Fields() {
			if name := f.Tag.Get("koanf"); name != "" && name != "-" {
				section = true
				inner := strings.Trim(key+"."+strings.TrimSuffix(name, ",squash"), ".")
				keys = append(keys, differences(inner, a.FieldByIndex(f.Index), b.FieldByIndex(f.Index))...)
			}
		}
	}
	if !section {
		return []string{key}
	}
	return keys
}
