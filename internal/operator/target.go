// Package operator is the operator's commands: setting a site up, and asking a running gateway.
package operator

import (
	"bytes"
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"go.yaml.in/yaml/v3"

	"example.com/iopsgw/internal/api"
)

// ConfigName is the config that Init writes.
const ConfigName = "site.yaml"

const (
	packagedConfig = "/etc/iopsgw/" + ConfigName
	tokenVariable  = "IOPSGW_ADMIN_TOKEN" // also sets the gateway's admin.token
)

// Target says which gateway to ask. With neither Config nor URL, the config
// is looked for in the working folder and then where the package puts it.
type Target struct {
	Config, URL     string
	TokenFile, Cert string
}

// site is the little that the commands need of a config. It is read leniently,
// since a mistake elsewhere in the file must not hide the running gateway.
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

// readSite applies the environment and resolves paths, as the gateway does.
func readSite(path string) (s site, err error) {
	for _, usual := range []string{ConfigName, packagedConfig} {
		if _, err := os.Stat(usual); path == "" && !errors.Is(err, os.ErrNotExist) {
			path = usual
		}
	}
	if path == "" {
		return s, fmt.Errorf("there is no %s here or in %s; name the site's config with --config", ConfigName, filepath.Dir(packagedConfig))
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return s, err
	}
	if err := yaml.Unmarshal(text, &s); err != nil {
		return s, fmt.Errorf("%s: %w", path, err)
	}
	for name, value := range map[string]*string{
		"REALM": &s.Realm, "STATE_DIR": &s.StateDir, "ADMIN_LISTEN": &s.Admin.Listen, "ADMIN_TLS_CERT": &s.Admin.TLS.Cert,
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

// Client returns a client for the gateway.
func (t Target) Client() (*api.Client, error) {
	var s site
	var err error
	if t.URL == "" || t.Config != "" {
		if s, err = readSite(t.Config); err != nil {
			return nil, err
		}
	}
	origin, inURL, err := t.origin(&s)
	if err != nil {
		return nil, err
	}
	token, file := cmp.Or(inURL, os.Getenv(tokenVariable), s.Admin.Token), t.TokenFile
	if token == "" && file == "" && s.StateDir != "" {
		file = filepath.Join(s.StateDir, api.TokenFile)
	}
	if file != "" {
		text, err := os.ReadFile(file)
		if err != nil {
			return nil, fmt.Errorf("reading the token, which the gateway makes when it first starts: %w", err)
		}
		token = strings.TrimSpace(string(text))
	}
	if token == "" {
		return nil, fmt.Errorf("a token is needed: give --token-file or set %s; the gateway's log says where it is, under token_in", tokenVariable)
	}
	trust, err := pinned(cmp.Or(t.Cert, s.Admin.TLS.Cert))
	return api.NewClient(origin, token, trust), err
}

// origin also returns the token of a console's address.
func (t Target) origin(s *site) (origin, token string, err error) {
	if t.URL == "" {
		listen, err := netip.ParseAddrPort(cmp.Or(s.Admin.Listen, "127.0.0.1:8080"))
		if err != nil || listen.Port() == 0 {
			return "", "", fmt.Errorf("admin.listen is %.60q, which names no address and port; give --url", s.Admin.Listen)
		}
		return api.Origin(listen, s.Admin.TLS.Cert != ""), "", nil
	}
	u, err := url.Parse(t.URL)
	if err != nil || u.Host == "" || u.Scheme != "http" && u.Scheme != "https" {
		return "", "", errors.New("--url takes an address such as https://10.45.0.1:8080")
	}
	fragment, _ := url.ParseQuery(u.EscapedFragment())
	return u.Scheme + "://" + u.Host, fragment.Get("token"), nil
}

// pinned trusts the one certificate in a file, under any name: a site has no DNS, no authority
// to ask, and perhaps no right time. With no file, the system's authorities are trusted.
func pinned(path string) (*tls.Config, error) {
	if path == "" {
		return &tls.Config{}, nil
	}
	text, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	block, rest := pem.Decode(text)
	for block != nil && block.Type != "CERTIFICATE" {
		block, rest = pem.Decode(rest)
	}
	if block == nil {
		return nil, fmt.Errorf("%s holds no PEM certificate", path)
	}
	return &tls.Config{InsecureSkipVerify: true, VerifyPeerCertificate: func(chain [][]byte, _ [][]*x509.Certificate) error {
		if len(chain) == 0 || !bytes.Equal(chain[0], block.Bytes) {
			return fmt.Errorf("its certificate is not the one in %s", path)
		}
		return nil
	}}, nil
}
