// Package token checks bearer access tokens (RFC 8898): JWTs, offline, against provisioned keys.
package token

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"os"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxKeys   = 16
	maxLength = 8192
	leeway    = time.Minute
	// A clock that is further than this beyond the latest evidence of the time has jumped.
	plausibleLead = 365 * 24 * time.Hour
)

// Only signatures by a private key: the gateway must not be able to make tokens.
var algorithms = []jose.SignatureAlgorithm{
	jose.EdDSA, jose.ES256, jose.ES384, jose.ES512, jose.RS256, jose.RS384, jose.RS512, jose.PS256, jose.PS384, jose.PS512,
}

// Verifier checks tokens. It is not changed once its keys are added.
type Verifier struct {
	Issuer, Audience string // each is checked if it is set
	TrustClock       bool

	keys        []jose.JSONWebKey
	provisioned time.Time // of the newest key file
}

// AddKeys reads public keys from a file: a JWK set, or PEM.
func (v *Verifier) AddKeys(path string) error {
	data, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	keys, err := parseKeys(data)
	if v.keys = append(v.keys, keys...); err != nil {
		return err
	}
	if len(v.keys) > maxKeys {
		return fmt.Errorf("at most %d keys are allowed", maxKeys)
	}
	if info, err := os.Stat(path); err == nil && info.ModTime().After(v.provisioned) {
		v.provisioned = info.ModTime()
	}
	return nil
}

func parseKeys(data []byte) ([]jose.JSONWebKey, error) {
	var set jose.JSONWebKeySet
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		key, err := x509.ParsePKIXPublicKey(block.Bytes)
		if certificate, certErr := x509.ParseCertificate(block.Bytes); certErr == nil {
			key, err = certificate.PublicKey, nil
		}
		if err != nil {
			return nil, fmt.Errorf("a %.40s block is neither a public key nor a certificate", block.Type)
		}
		set.Keys = append(set.Keys, jose.JSONWebKey{Key: key})
	}
	if len(set.Keys) == 0 && (json.Unmarshal(data, &set) != nil || len(set.Keys) == 0) {
		return nil, errors.New("expected a JWK set, or public keys or certificates in PEM")
	}
	for _, key := range set.Keys {
		if !key.IsPublic() {
			return nil, errors.New("the file holds a secret key; give the gateway only public ones")
		}
	}
	return set.Keys, nil
}

// Claims are what a genuine token says.
type Claims struct {
	jwt.Claims
	MCPTTID  mc.ServiceID `json:"mcptt_id"`
	MCDataID mc.ServiceID `json:"mcdata_id"`
}

// Verify checks all but the time. Its error holds nothing of the token.
func (v *Verifier) Verify(token string) (*Claims, error) {
	if len(token) > maxLength {
		return nil, fmt.Errorf("the token is longer than %d bytes", maxLength)
	}
	parsed, err := jwt.ParseSigned(token, algorithms)
	if err != nil {
		return nil, errors.New("the token is not a JWT signed with a private key")
	}
	for _, key := range v.keys {
		var c Claims
		switch {
		case parsed.Claims(key.Key, &c) != nil:
			continue
		case c.Expiry == nil:
			return nil, errors.New("the token has no expiry")
		case v.Issuer != "" && c.Issuer != v.Issuer:
			return nil, errors.New("the token has another issuer")
		case v.Audience != "" && !c.Audience.Contains(v.Audience):
			return nil, errors.New("the token is for another audience")
		}
		return &c, nil
	}
	return nil, errors.New("no provisioned key signed the token")
}

// Current reports whether a token is in force. latest is the latest time of issue among the genuine tokens so far.
//
// A site may boot in 1970 or years ahead, which must lock nobody out. So the clock counts only while it
// agrees with the evidence: that time of issue, and the age of the key files. Otherwise the evidence is the time.
func (v *Verifier) Current(c *Claims, clock, latest time.Time) bool {
	near := func(evidence time.Time) bool { return !clock.Before(evidence) && clock.Sub(evidence) < plausibleLead }
	expiry := c.Expiry.Time().Add(leeway)
	if v.TrustClock {
		return clock.Before(expiry) && !clock.Add(leeway).Before(c.NotBefore.Time())
	}
	// Not-before is not checked, since a clock that is behind cannot be told from a token that is early.
	return latest.Before(expiry) && (clock.Before(expiry) || !near(latest) && !near(v.provisioned))
}

// User returns whom the token is for, or nil: by service ID if it has one, and else by subject, as an IOPS MC ID.
func (c *Claims) User(d *directory.Directory) *directory.User {
	switch {
	case c.MCPTTID != "":
		return d.Owner(directory.Identity{Service: mc.MCPTT, ID: c.MCPTTID})
	case c.MCDataID != "":
		return d.Owner(directory.Identity{Service: mc.MCData, ID: c.MCDataID})
	}
	return d.User(mc.UserID(c.Subject))
}
