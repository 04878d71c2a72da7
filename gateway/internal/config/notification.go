package config

import (
	"cmp"
	"crypto/x509"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/primary"
	"example.com/iopsgw/gateway/internal/report"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/body"
)

const (
	maxRadius    = 20_100_000 // metres: all the way round
	maxReceivers = 16
	maxAnnounced = 64 // bearers of the primary
	minProbe     = 100 * time.Millisecond
)

// Notification is the sections on MC IOPS notification (10.7).
type Notification struct {
	Primary primary.Settings `koanf:"primary"`
	Report  report.Settings  `koanf:"report"`
}

func (c *Config) checkNotification(src *conf.Source) {
	c.checkPrimary(src)
	c.checkReport(src)
}

func (c *Config) checkPrimary(src *conf.Source) {
	p := c.Primary
	for key, metres := range map[string]float64{"radius_m": p.Radius, "coverage_m": p.Coverage} {
		if !(metres >= 1 && metres <= maxRadius) {
			src.Faultf("primary."+key, "use metres, from 1 to %d", maxRadius)
		}
	}
	if p.Witnesses < 1 {
		src.Faultf("primary.witnesses", "at least 1 is required")
	}
	if p.Lifetime < time.Second {
		src.Faultf("primary.lifetime", "at least 1s is required")
	}
	if p.MaxAge < 0 {
		src.Faultf("primary.max_age", "a time cannot be negative")
	}
	if len(p.Bearers) > maxAnnounced {
		src.Faultf("primary.bearers", "there may be at most %d", maxAnnounced)
	}
	for i, b := range p.Bearers {
		key := fmt.Sprintf("primary.bearers[%d]", i)
		if ip := b.Address.Addr(); !ip.IsValid() || ip.IsUnspecified() || b.Address.Port() == 0 {
			src.Faultf(key+".address", "an address and a port are required, such as 239.20.1.1:5090")
		} else if ip.IsMulticast() && b.Interface == "" {
			src.Faultf(key+".interface", "name the interface by which multicast leaves")
		}
		if err := (body.Location{Lat: b.Lat, Lon: b.Lon}).Check(); err != nil {
			src.Faultf(key, "%w", err)
		} else if !(b.Radius >= 0) || b.Radius == 0 && (b.Lat != 0 || b.Lon != 0) {
			src.Faultf(key+".radius_m", "give the radius of the bearer's area, in metres")
		}
	}
}

func (c *Config) checkReport(src *conf.Source) {
	r := &c.Report
	r.PLMN = cmp.Or(r.PLMN, c.Handset.PDN.VisitedPLMN, c.Handset.PDN.HomePLMN)
	if len(r.Receivers) == 0 {
		return
	}
	if c.StateDir == "" {
		src.Faultf("report", "a report must survive a loss of power, so state_dir is required")
	}
	if r.Probe < minProbe {
		src.Faultf("report.probe", "at least %v is required", minProbe)
	}
	if r.Misses < 1 {
		src.Faultf("report.misses", "at least 1 is required")
	}
	if (r.Lat == nil) != (r.Lon == nil) {
		src.Faultf("report", "give both lat and lon, or neither")
	} else if err := new(r.System(body.ServerUser)).Check(); err != nil {
		src.Faultf("report", "%w", err)
	}
	if len(r.Receivers) > maxReceivers {
		src.Faultf("report.receivers", "there may be at most %d", maxReceivers)
	}
	for i := range r.Receivers {
		to, key := &r.Receivers[i], fmt.Sprintf("report.receivers[%d]", i)
		if to.Name == "" || slices.ContainsFunc(r.Receivers[:i], func(other report.Receiver) bool { return other.Name == to.Name }) {
			src.Faultf(key+".name", "each receiver needs a name of its own")
		}
		if to.Realm = cmp.Or(to.Realm, c.Realm); !realmPattern.MatchString(to.Realm) {
			src.Faultf(key+".realm", "a domain name is required, such as iops.example")
		}
		if field, err := to.Check(); err != nil {
			src.Faultf(key+"."+field, "%w", err)
		}
		if to.CA != "" {
			file, err := c.files.get(to.CA)
			if to.Roots = file.Content; err != nil {
				src.Faultf(key+".ca", "%w", err)
			} else if !x509.NewCertPool().AppendCertsFromPEM(to.Roots) {
				src.Faultf(key+".ca", "the file holds no certificate in PEM")
			}
		}
	}
}
