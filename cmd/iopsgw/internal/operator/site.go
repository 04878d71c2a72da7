package operator

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"

	"go.yaml.in/yaml/v3"
)

const (
	configName     = "site.yaml"
	packagedConfig = "/etc/iopsgw/" + configName
)

// FindConfig returns path or, if that is empty, the config in the working folder or else the package's.
func FindConfig(path string) (string, error) {
	if path != "" {
		return path, nil
	}
	for _, usual := range []string{configName, packagedConfig} {
		if _, err := os.Stat(usual); !errors.Is(err, fs.ErrNotExist) {
			return usual, WithSudoHint(err)
		}
	}
	return "", fmt.Errorf("there is no %s here or in %s; name the site's config with --config", configName, filepath.Dir(packagedConfig))
}

// WithSudoHint adds the usual remedy to an error of permission.
func WithSudoHint(err error) error {
	if errors.Is(err, fs.ErrPermission) {
		return fmt.Errorf("%w; try sudo", err)
	}
	return err
}

// site is the little that the commands need of a config.
type site struct {
	Realm    string `yaml:"realm"`
	StateDir string `yaml:"state_dir"`
	Admin    struct {
		Listen string `yaml:"listen"`
		Token  string `yaml:"token"`
		TLS    struct {
			Cert string `yaml:"cert"`
		} `yaml:"tls"`
	} `yaml:"admin"`
}

// neededKeys matches each of site's keys, with the indented lines, blank lines and comments below it.
var neededKeys = regexp.MustCompile(`(?m)^\x{feff}?(?:realm|state_dir|admin):.*(?:\n(?:[ \t\r#}].*|$))*\n?`)

// parseSite is lenient: while someone is editing the file, a mistake elsewhere in it must not keep a lost handset from being barred.
func parseSite(text []byte) (s site, err error) {
	if err = yaml.Unmarshal(text, &s); err == nil {
		return s, nil
	}
	s = site{}
	if yaml.Unmarshal(bytes.Join(neededKeys.FindAll(text, -1), nil), &s) != nil || s == (site{}) {
		return s, errors.New("this cannot be read as a site's config; iopsgw check says why")
	}
	return s, nil
}

// readSite applies the environment and resolves paths, as the gateway does.
func readSite(path string) (s site, err error) {
	if path, err = FindConfig(path); err != nil {
		return s, err
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return s, WithSudoHint(err)
	}
	if s, err = parseSite(text); err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	for name, value := range map[string]*string{
		"REALM": &s.Realm, "STATE_DIR": &s.StateDir,
		"ADMIN_LISTEN": &s.Admin.Listen, "ADMIN_TOKEN": &s.Admin.Token, "ADMIN_TLS_CERT": &s.Admin.TLS.Cert,
	} {
		*value = cmp.Or(os.Getenv("IOPSGW_"+name), *value)
	}
	for _, p := range []*string{&s.StateDir, &s.Admin.TLS.Cert} {
		if *p != "" && !filepath.IsAbs(*p) {
			*p = filepath.Join(filepath.Dir(path), *p)
		}
	}
	return s, nil
}

// Realm returns the realm of a config, which is looked for as FindConfig does.
func Realm(config string) (string, error) {
	s, err := readSite(config)
	if err == nil && s.Realm == "" {
		err = errors.New("the config names no realm; give --realm")
	}
	return s.Realm, err
}
