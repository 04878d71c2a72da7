package config

import (
	"crypto/tls"
	"fmt"
	"net/netip"

	"example.com/iopsgw/gateway/internal/accesstoken"
	"example.com/iopsgw/gateway/internal/signalling"
	"example.com/iopsgw/internal/conf"
)

// SIP is the signalling listeners, and how users authenticate.
type SIP struct {
	Listen netip.AddrPort         `koanf:"listen" default:"127.0.0.1:5060"`
	Digest []signalling.Algorithm `koanf:"digest" default:"MD5, SHA-256"`
	TLS    SIPTLS                 `koanf:"tls"`
	Tokens Tokens                 `koanf:"tokens"`

	certificate *tls.Certificate
	verifier    *accesstoken.Verifier
}

// SIPTLS is the listener for SIP over TLS.
type SIPTLS struct {
	Listen netip.AddrPort `koanf:"listen"`
	Cert   string         `koanf:"cert"`
	Key    string         `koanf:"key"`
}

// Tokens are the bearer access tokens that are accepted.
type Tokens struct {
	Keys       []string `koanf:"keys"`
	Issuer     string   `koanf:"issuer"`
	Audience   string   `koanf:"audience"`
	TrustClock bool     `koanf:"trust_clock"`
}

// Access returns who may sign in, and how.
func (c *Config) Access() signalling.Access {
	return signalling.Access{Directory: c.Directory, Certificate: c.SIP.certificate, Tokens: c.SIP.verifier}
}

func (c *Config) checkSIP(src *conf.Source) {
	s := &c.SIP
	if len(s.Digest) == 0 {
		src.Faultf("sip.digest", "at least one of MD5 and SHA-256 is required")
	}
	if s.TLS != (SIPTLS{}) {
		pair, err := c.files.keyPair(s.TLS.Cert, s.TLS.Key)
		if s.certificate = &pair; !s.TLS.Listen.IsValid() || s.TLS.Cert == "" || s.TLS.Key == "" {
			src.Faultf("sip.tls", "listen, cert and key are all required")
		} else if err != nil {
			src.Faultf("sip.tls.cert", "%w", err)
		}
	}

	t := s.Tokens
	switch {
	case len(t.Keys) == 0 && (t.Issuer != "" || t.Audience != "" || t.TrustClock):
		src.Faultf("sip.tokens.keys", "name the files that hold the issuer's public keys")
	case len(t.Keys) > 0 && s.certificate == nil:
		src.Faultf("sip.tokens", "tokens are taken only over TLS, so sip.tls is required")
	case len(t.Keys) > 0:
		s.verifier = &accesstoken.Verifier{Issuer: t.Issuer, Audience: t.Audience, TrustClock: t.TrustClock}
		for i, name := range t.Keys {
			file, err := c.files.get(name)
			if err == nil {
				err = s.verifier.AddKeys(file.Content, file.Modified)
			}
			if err != nil {
				src.Faultf(fmt.Sprintf("sip.tokens.keys[%d]", i), "%w", err)
			}
		}
	}
}
