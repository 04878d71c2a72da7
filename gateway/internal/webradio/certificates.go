package webradio

import (
	"crypto/tls"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/siteca"
)

const maxIssued = 64 // one for each address that browsers come to; then all are made again

// authorityRecord is a stored format: the authority of a site whose config names none.
type authorityRecord struct {
	Certificate []byte `json:"certificate"`
	Key         []byte `json:"key"`
}

// certificates chooses what the radio shows a browser: the supplied certificate, or else one from the site's authority.
type certificates struct {
	mu        sync.Mutex
	supplied  *tls.Certificate
	authority *tls.Certificate // nil if a certificate is supplied
	host      string
	issued    map[netip.Addr]*tls.Certificate
	issuedAt  time.Time
}

func newCertificates(c *config.Config, db *store.Store) (all *certificates, err error) {
	all = new(certificates)
	if c.Radio.Certificate == nil && c.Radio.Authority == nil {
		all.authority, err = ownAuthority(c, db)
	}
	all.set(c)
	return all, err
}

func ownAuthority(c *config.Config, db *store.Store) (*tls.Certificate, error) {
	table := store.NewTable[string, authorityRecord](db, "radio-authority")
	for _, r := range table.All() {
		if pair, err := tls.X509KeyPair(r.Certificate, r.Key); err == nil {
			return &pair, nil
		}
	}
	cert, key, err := siteca.New(c.Realm, c.Radio.Listen.Addr())
	if err != nil {
		return nil, fmt.Errorf("making a certificate authority: %w", err)
	}
	table.Put("site", authorityRecord{cert, key})
	pair, err := tls.X509KeyPair(cert, key)
	return &pair, err
}

func (all *certificates) set(c *config.Config) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.supplied, all.host, all.issued = c.Radio.Certificate, c.Radio.Host, nil
	if c.Radio.Authority != nil {
		all.authority = c.Radio.Authority
	}
}

func (all *certificates) get(hello *tls.ClientHelloInfo) (certificate *tls.Certificate, err error) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.supplied != nil {
		return all.supplied, nil
	}
	now, local := time.Now(), localAddr(hello.Conn.LocalAddr())
	if all.issued == nil || len(all.issued) == maxIssued || now.Round(0).Sub(all.issuedAt).Abs() > 24*time.Hour {
		all.issued, all.issuedAt = map[netip.Addr]*tls.Certificate{}, now
	}
	if all.issued[local] == nil {
		hosts := []string{local.String(), all.host}
		if local.IsLoopback() {
			hosts = append(hosts, "localhost")
		}
		slices.Sort(hosts)
		all.issued[local], err = siteca.Issue(all.authority, now, slices.DeleteFunc(slices.Compact(hosts), func(h string) bool { return h == "" })...)
	}
	return all.issued[local], err
}

// root returns the authority's certificate in DER, or nil.
func (all *certificates) root() []byte {
	all.mu.Lock()
	defer all.mu.Unlock()
	if all.authority == nil {
		return nil
	}
	return all.authority.Leaf.Raw
}

// problem says why phones would show a warning at host, although they trust whoever made the certificate.
func (all *certificates) problem(host string) error {
	all.mu.Lock()
	defer all.mu.Unlock()
	switch now := time.Now(); {
	case all.supplied == nil:
		return siteca.Covers(all.authority, now, host)
	case now.After(all.supplied.Leaf.NotAfter):
		return fmt.Errorf("by this machine's clock it expired on %s", all.supplied.Leaf.NotAfter.Format(time.DateOnly))
	}
	return all.supplied.Leaf.VerifyHostname(host)
}

func localAddr(addr net.Addr) netip.Addr {
	return addr.(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
}
