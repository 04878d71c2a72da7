package config

import (
	"crypto/tls"
	"fmt"
	"net/netip"

	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/groupkeys"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/mc"
)

// Radio is the radio for browsers. It is off without Listen.
type Radio struct {
	Listen    netip.AddrPort `koanf:"listen"`
	Host      string         `koanf:"host"`
	CA        TLS            `koanf:"ca"`
	TLS       TLS            `koanf:"tls"`
	GroupKeys string         `koanf:"group_keys"`

	// Load fills these.
	Authority, Certificate *tls.Certificate          `koanf:"-"`
	Keys                   map[mc.GroupID]client.Key `koanf:"-"`
}

// On reports whether the gateway serves the radio.
func (r *Radio) On() bool { return r.Listen.IsValid() }

func (c *Config) checkRadio(src *conf.Source) {
	r := &c.Radio
	if !r.On() {
		if r.Host != "" || r.CA != (TLS{}) || r.TLS != (TLS{}) || r.GroupKeys != "" {
			src.Faultf("radio", `listen is required, such as "10.45.0.1:8443"`)
		}
		return
	}
	checkListen(src, "radio.listen", r.Listen, c.SIP.Listen)
	for key, other := range map[string]netip.AddrPort{"admin.listen": c.Admin.Listen, "media.listen": c.Media.Listen} {
		if r.Listen == other && other.Port() != 0 {
			src.Faultf("radio.listen", "%s is %s already; use another port", other, key)
		}
	}
	if _, err := netip.ParseAddr(r.Host); err != nil && r.Host != "" && !realmPattern.MatchString(r.Host) {
		src.Faultf("radio.host", "use a name or an address, with no port and no https://")
	}
	r.Certificate, r.Authority = c.keyPair(src, "radio.tls", r.TLS), c.keyPair(src, "radio.ca", r.CA)
	if r.Authority != nil && !r.Authority.Leaf.IsCA {
		src.Faultf("radio.ca", "%s is not an authority's certificate; a server's goes in radio.tls", r.CA.Cert)
	}
	if r.GroupKeys != "" {
		file, err := c.files.get(r.GroupKeys)
		if err == nil {
			r.Keys, err = groupkeys.Parse[client.Key](r.GroupKeys, file.Content)
		}
		if err != nil {
			src.Faultf("radio.group_keys", "%w", err)
		}
	}
}

// RadioWarnings name the groups that users in browsers are shut out of.
func (c *Config) RadioWarnings() (all []string) {
	for _, g := range c.Directory.Groups {
		if _, held := c.Radio.Keys[g.ID]; c.Radio.On() && g.Handset.Encrypted && !held {
			all = append(all, fmt.Sprintf("%s is encrypted and radio.group_keys has no key for it, so users in browsers cannot take part", g.ID))
		}
	}
	return all
}
