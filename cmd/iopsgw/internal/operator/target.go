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
	"io/fs"
	"net/netip"
	"net/url"
	"os"
	"path/filepath"
	"strings"

	"example.com/iopsgw/internal/api"
)

// tokenVariable is not admin.token's: a gateway started from the same shell would give a read-only token the admin role.
const tokenVariable = "IOPSGW_TOKEN"

// Target says which gateway to ask. With neither Config nor URL, FindConfig finds the config.
type Target struct {
	Config, URL     string
	TokenFile, Cert string
}

// IsFromConfig reports whether the gateway and the token are both those of the site's config.
func (t Target) IsFromConfig() bool {
	return t.URL == "" && t.TokenFile == "" && os.Getenv(tokenVariable) == ""
}

// Client returns a client for the gateway.
func (t Target) Client() (*api.Client, error) {
	var s site
	var err error
	if t.URL == "" || t.Config != "" {
		if s, err = readSite(t.Config); err != nil {
			return nil, fmt.Errorf("%w\nWithout a config, give --url and --token-file; the gateway's log has both, after \"console open\"", err)
		}
	}
	origin, inURL, err := t.origin(&s)
	if err != nil {
		return nil, err
	}
	token, err := t.token(&s, inURL)
	if err != nil {
		return nil, err
	}
	trust, err := pinned(cmp.Or(t.Cert, s.Admin.TLS.Cert))
	return api.NewClient(origin, token, trust), err
}

func (t Target) token(s *site, inURL string) (token string, err error) {
	switch token = cmp.Or(inURL, os.Getenv(tokenVariable), s.Admin.Token); {
	case t.TokenFile != "":
		token, err = readLine(t.TokenFile)
	case token != "":
	case s.StateDir != "":
		if token, err = readLine(filepath.Join(s.StateDir, api.TokenFile)); errors.Is(err, fs.ErrNotExist) {
			err = fmt.Errorf("%w; has this site's gateway been started?", err)
		}
	default:
		err = fmt.Errorf("a token is needed: give --token-file or set %s; the gateway's log says where it is, under token_in", tokenVariable)
	}
	token = strings.TrimSpace(token)
	if err == nil && strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' }) {
		err = errors.New("that is not a token, which is one word of letters and digits")
	}
	return token, WithSudoHint(err)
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
