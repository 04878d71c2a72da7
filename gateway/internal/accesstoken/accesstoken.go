// Package accesstoken checks bearer access tokens (RFC 8898): JWTs, offline, against provisioned keys.
package accesstoken

import (
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"fmt"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxKeys   = 16
	maxLength = 8192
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

// AddKeys reads public keys from the content of a file: a JWK set, or PEM. The file's date is evidence of the time.
func (v *Verifier) AddKeys(data []byte, modified time.Time) error {
	keys, err := parseKeys(data)
	if err != nil {
		return err
	}
	if v.keys = append(v.keys, keys...); len(v.keys) > maxKeys {
		return fmt.Errorf("at most %d keys are allowed", maxKeys)
	}
	if modified.After(v.provisioned) {
		v.provisioned = modified
	}
	return nil
}

func parseKeys(data []byte) (keys []jose.JSONWebKey, err error) {
	for block, rest := pem.Decode(data); block != nil; block, rest = pem.Decode(rest) {
		key, err := x509.ParsePKIXPublicKey(block.Bytes)
		if certificate, certErr := x509.ParseCertificate(block.Bytes); certErr == nil {
			key, err = certificate.PublicKey, nil
		}
		if err != nil {
			return nil, fmt.Errorf("a %.40s block is neither a public key nor a certificate", block.Type)
		}
		if keys = append(keys, jose.JSONWebKey{Key: key}); !keys[len(keys)-1].IsPublic() {
			return nil, errors.New("a key is not for EdDSA, ECDSA or RSA")
		}
	}
	if len(keys) > 0 {
		return keys, nil
	}
	return parseKeySet(data)
}

// parseKeySet passes over keys that it cannot use, since an issuer publishes those too (RFC 7517 5).
func parseKeySet(data []byte) (keys []jose.JSONWebKey, err error) {
	var set struct{ Keys []json.RawMessage }
	if json.Unmarshal(data, &set) != nil || len(set.Keys) == 0 {
		return nil, errors.New("expected a JWK set, or public keys or certificates in PEM")
	}
	for _, text := range set.Keys {
		var key jose.JSONWebKey
		switch {
		case json.Unmarshal(text, &key) != nil || key.Key == nil:
		case !key.IsPublic():
			return nil, errors.New("the file holds a secret key; give the gateway only public ones")
		case key.Use != "enc":
			keys = append(keys, key)
		}
	}
	if len(keys) == 0 {
		return nil, errors.New("the set has no sound key for EdDSA, ECDSA or RSA signatures")
	}
	return keys, nil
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
		case parsed.Claims(key.Key) != nil:
			continue
		case parsed.UnsafeClaimsWithoutVerification(&c) != nil: // verified just above
			return nil, errors.New("the token's claims cannot be read")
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
