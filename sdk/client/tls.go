package client

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"os"

	"example.com/iopsgw/sdk/client/internal/connectivity"
)

// TLSConfig is for SIP over TLS, and for the bearer tokens (RFC 8898) that it allows in place of a password.
type TLSConfig struct {
	CAFile     string `koanf:"ca_file"`     // PEM certificates to trust; the system's
	ServerName string `koanf:"server_name"` // what the gateway's certificate must name; the realm
	TokenFile  string `koanf:"token_file"`  // holds the token, and is read for each request

	// Token, if set, is asked for each request, in place of TokenFile.
	Token func() (string, error) `koanf:"-"`
}

func (t TLSConfig) apply(to *connectivity.Config) error {
	to.TLS, to.Token = &tls.Config{ServerName: cmp.Or(t.ServerName, to.Realm)}, t.Token
	if t.Token == nil && t.TokenFile != "" {
		to.Token = func() (string, error) {
			token, err := os.ReadFile(t.TokenFile)
			return string(token), err
		}
	}
	if t.CAFile == "" {
		return nil
	}
	certificates, err := os.ReadFile(t.CAFile)
	if err != nil {
		return fmt.Errorf("tls.ca_file: %w", err)
	}
	if to.TLS.RootCAs = x509.NewCertPool(); !to.TLS.RootCAs.AppendCertsFromPEM(certificates) {
		return fmt.Errorf("tls.ca_file: %s holds no certificate in PEM", t.CAFile)
	}
	return nil
}
