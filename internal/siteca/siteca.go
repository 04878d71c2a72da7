// Package siteca is a site's own certificate authority. A phone that has installed it opens the site's radio with no warning.
package siteca

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/hkdf"
	"crypto/rand"
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"errors"
	"fmt"
	"io"
	"math/big"
	"net"
	"net/netip"
	"regexp"
	"time"
)

const (
	day = 24 * time.Hour

	// iOS refuses a server's certificate that lasts more than 825 days. A new one is used every
	// 400, and each overlaps its neighbours, so the site's clock and a phone's may differ by months.
	renewal = 400 * day
	overlap = 200 * day
)

// An authority on a phone could vouch for any web site. So ours is limited to the site's own names, and to private ones.
var (
	privateDomains  = []string{"localhost", "local", "internal", "home.arpa"}
	privateNetworks = []string{"10.0.0.0/8", "100.64.0.0/10", "127.0.0.0/8", "169.254.0.0/16", "172.16.0.0/12", "192.168.0.0/16", "::1/128", "fc00::/7"}
)

var domainName = regexp.MustCompile(`^[A-Za-z0-9-]+(\.[A-Za-z0-9-]+)*$`)

// New makes an authority for the site that has a realm and an address. It does not expire (RFC 5280 4.1.2.5).
func New(realm string, addr netip.Addr) (certPEM, keyPEM []byte, err error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, nil, err
	}
	fields := &x509.Certificate{
		// Phones tell authorities apart by their names, and two sites may have one realm.
		Subject:   pkix.Name{CommonName: fmt.Sprintf("%.50s radio %.6s", realm, rand.Text())},
		NotBefore: time.Now().Add(-overlap), NotAfter: time.Date(9999, 12, 31, 23, 59, 59, 0, time.UTC),
		IsCA: true, BasicConstraintsValid: true, MaxPathLenZero: true, KeyUsage: x509.KeyUsageCertSign,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth}, PermittedDNSDomains: privateDomains,
	}
	if domainName.MatchString(realm) {
		fields.PermittedDNSDomains = append([]string{realm}, privateDomains...)
	}
	for _, text := range append([]string{netip.PrefixFrom(addr.WithZone(""), addr.BitLen()).String()}, privateNetworks...) {
		if _, network, err := net.ParseCIDR(text); err == nil {
			fields.PermittedIPRanges = append(fields.PermittedIPRanges, network)
		}
	}
	cert, certErr := x509.CreateCertificate(rand.Reader, fields, fields, key.Public(), key)
	private, keyErr := x509.MarshalPKCS8PrivateKey(key)
	return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private}), errors.Join(certErr, keyErr)
}

// Issue returns the server's certificate for some addresses and names.
//
// It is the same each time, key and all. A browser remembers the very certificate that its user has
// clicked through, so with a new one at every start, no such phone would come back by itself.
func Issue(ca *tls.Certificate, now time.Time, hosts ...string) (*tls.Certificate, error) {
	secret, err := x509.MarshalPKCS8PrivateKey(ca.PrivateKey)
	if err != nil {
		return nil, err
	}
	// A clock that is earlier than the authority is wrong, as after a power cut.
	from := ca.Leaf.NotBefore.Add(max(0, now.Sub(ca.Leaf.NotBefore.Add(overlap))) / renewal * renewal)
	random, err := hkdf.Key(sha256.New, secret, nil, fmt.Sprint("iopsgw radio ", from.Unix(), hosts), 48)
	if err != nil {
		return nil, err
	}
	random[0] &= 0x7f // keeps it below the curve's order
	key, err := ecdsa.ParseRawPrivateKey(elliptic.P256(), random[:32])
	if err != nil {
		return nil, err
	}
	fields := &x509.Certificate{
		SerialNumber: new(big.Int).SetBytes(random[32:]), Subject: pkix.Name{Organization: []string{"iopsgw radio"}},
		NotBefore: from, NotAfter: from.Add(renewal + 2*overlap),
		KeyUsage: x509.KeyUsageDigitalSignature, ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth},
	}
	for _, host := range hosts {
		if addr, err := netip.ParseAddr(host); err == nil {
			fields.IPAddresses = append(fields.IPAddresses, addr.AsSlice())
		} else {
			fields.DNSNames = append(fields.DNSNames, host)
		}
	}
	der, err := x509.CreateCertificate(rand.Reader, fields, ca.Leaf, key.Public(), repeatable{ca.PrivateKey.(crypto.Signer)})
	if err != nil {
		return nil, err
	}
	leaf, err := x509.ParseCertificate(der)
	return &tls.Certificate{Certificate: [][]byte{der}, PrivateKey: key, Leaf: leaf}, err
}

// repeatable signs without randomness, as RFC 6979 has it for ECDSA.
type repeatable struct{ crypto.Signer }

func (r repeatable) Sign(_ io.Reader, digest []byte, opts crypto.SignerOpts) ([]byte, error) {
	return r.Signer.Sign(nil, digest, opts)
}

// Covers says why a phone that has installed the authority would not trust it for a host.
func Covers(ca *tls.Certificate, now time.Time, host string) error {
	issued, err := Issue(ca, now, host)
	if err != nil {
		return err
	}
	roots := x509.NewCertPool()
	roots.AddCert(ca.Leaf)
	_, err = issued.Leaf.Verify(x509.VerifyOptions{Roots: roots, DNSName: host, CurrentTime: issued.Leaf.NotBefore.Add(overlap)})
	return err
}
