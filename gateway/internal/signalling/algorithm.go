package signalling

import (
	"crypto/md5"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"strings"

	"example.com/iopsgw/gateway/internal/directory"
)

// Algorithm is a digest algorithm, as RFC 7616 spells it.
type Algorithm string

// The algorithms.
const (
	MD5    Algorithm = "MD5"
	SHA256 Algorithm = "SHA-256"
)

// UnmarshalText accepts either name, in any case.
func (a *Algorithm) UnmarshalText(text []byte) error {
	if *a = Algorithm(strings.ToUpper(string(text))); *a != MD5 && *a != SHA256 {
		return fmt.Errorf("unknown algorithm %.40q: use MD5 or SHA-256", text)
	}
	return nil
}

func (a Algorithm) hash(parts ...string) string {
	text := append(make([]byte, 0, 256), parts[0]...)
	for _, part := range parts[1:] {
		text = append(append(text, ':'), part...)
	}
	if a == SHA256 {
		sum := sha256.Sum256(text)
		return hex.EncodeToString(sum[:])
	}
	sum := md5.Sum(text)
	return hex.EncodeToString(sum[:])
}

// response is what credentials must hold if their sender knows the stored digest (RFC 7616 3.4.1).
func (a Algorithm) response(stored, method string, c *credentials) string {
	return a.hash(stored, c.nonce, c.nc, c.cnonce, c.qop, a.hash(method, c.uri))
}

func (a Algorithm) stored(d directory.Digests) directory.Secret {
	if a == SHA256 {
		return d.SHA256
	}
	return d.MD5
}
