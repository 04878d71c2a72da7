package core

import (
	"fmt"
	"net/netip"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/core/bearer"
	"example.com/iopsgw/gateway/internal/core/link"
	"example.com/iopsgw/gateway/internal/core/n5"
	"example.com/iopsgw/gateway/internal/core/nmb10"
	"example.com/iopsgw/gateway/internal/core/nmb13"
	"example.com/iopsgw/gateway/internal/core/session"
	"example.com/iopsgw/gateway/internal/mbms"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/wire/tmgi"
)

// Mode names a back end.
type Mode string

// The back ends of Bearers, then those of QoS.
const (
	Multicast Mode = "multicast"
	MB2       Mode = "mb2"
	Nmb13     Mode = "nmb13"
	Nmb10     Mode = "nmb10"
	Rx        Mode = "rx"
	N5        Mode = "n5"
)

// BroadcastConfig is the keys of the broadcast section that the back ends read.
type BroadcastConfig struct {
	Mode      Mode                `koanf:"mode"`
	Interface string              `koanf:"interface"`
	TTL       uint8               `koanf:"ttl" default:"1"`
	Wrap      bool                `koanf:"wrap"` // see bearer.Sender
	Bearers   []mbms.BearerConfig `koanf:"bearers"`
	Dynamic   struct {
		Max     int            `koanf:"max"`
		Address netip.AddrPort `koanf:"address" default:"239.21.0.1:5080"` // of the first; the others count up from it
	} `koanf:"dynamic"`
	PLMN           tmgi.PLMN `koanf:"plmn" default:"00101"` // of the TMGIs that multicast makes up, and of Nmb10's tracking areas
	ServiceAreas   []uint16  `koanf:"service_areas" default:"1"`
	Frequency      uint32    `koanf:"frequency"` // announced unless the core gives one
	bearer.Profile `koanf:",squash"`

	MB2   link.DiameterConfig `koanf:"mb2"`
	Nmb10 nmb10.Config        `koanf:"nmb10"`
	Nmb13 nmb13.Config        `koanf:"nmb13"`
}

// Check records in src what is wrong with the section at key. It looks at nothing but the config.
func (c BroadcastConfig) Check(src *conf.Source, key string) {
	switch c.Mode {
	case Multicast:
		c.checkMulticast(src, key, "handsets are")
	case MB2:
		c.MB2.Check(src, key+".mb2")
	case Nmb13:
		if c.Nmb13.Check(src, key+".nmb13"); c.multicastsToCore() {
			c.checkMulticast(src, key, "the MB-UPF is")
		}
	case Nmb10:
		c.Nmb10.Check(src, key+".nmb10")
	default:
		src.Faultf(key+".mode", "%.40q is not multicast, mb2, nmb13 or nmb10", c.Mode)
	}
	c.checkBearers(src, key)

	if n := len(c.ServiceAreas); n == 0 || n > 256 || len(slices.Compact(slices.Sorted(slices.Values(c.ServiceAreas)))) != n {
		src.Faultf(key+".service_areas", "list 1 to 256 different service area codes")
	}
	if c.QCI == 0 {
		src.Faultf(key+".qci", "0 is reserved: use 1 to 255, such as 65")
	}
	checkBitrate(src, key, c.Bitrate)
	if a := c.ARP; a.Emergency < 1 || a.Emergency > a.High || a.High > a.Routine || a.Routine > 15 {
		src.Faultf(key+".arp", "1 is the top level and 15 the lowest, so keep 1 <= emergency <= high <= routine <= 15")
	}
}

func (c BroadcastConfig) checkMulticast(src *conf.Source, key, receivers string) {
	if c.Interface == "" {
		src.Faultf(key+".interface", "missing: name the network interface that %s on", receivers)
	}
	if c.TTL == 0 {
		src.Faultf(key+".ttl", "0 would keep the packets on this machine: use 1 to 255")
	}
}

func (c BroadcastConfig) checkBearers(src *conf.Source, key string) {
	if n := c.Dynamic.Max; n < 0 || n > mbms.MaxBearers-len(c.Bearers) {
		src.Faultf(key+".dynamic.max", "%d configured and %d dynamic bearers: there may be up to %d in all", len(c.Bearers), n, mbms.MaxBearers)
		return
	} else if n+len(c.Bearers) == 0 {
		src.Faultf(key+".bearers", "there is no bearer: list one, or set dynamic.max")
	}
	used := map[netip.AddrPort]bool{}
	usable := func(key string, a netip.AddrPort) bool {
		switch {
		case !a.Addr().IsMulticast() || a.Addr().Is4In6() || a.Addr().Zone() != "" || a.Port() == 0:
			src.Faultf(key, "needs a multicast address and a port, such as 239.20.0.1:5080, not %v", a)
		case used[a]:
			src.Faultf(key, "%v is another bearer's address", a)
		default:
			used[a] = true
			return true
		}
		return false
	}
	for i, b := range c.Bearers {
		at := fmt.Sprintf("%s.bearers[%d]", key, i)
		usable(at+".address", b.Address)
		if c.Mode == Nmb10 { // an MBSF chooses the TMGI
			continue
		}
		if b.TMGI.IsZero() {
			src.Faultf(at+".tmgi", "missing: give 12 hexadecimal digits, such as 00000100F110")
		} else if slices.ContainsFunc(c.Bearers[:i], func(o mbms.BearerConfig) bool { return o.TMGI == b.TMGI }) {
			src.Faultf(at+".tmgi", "%v is another bearer's TMGI", b.TMGI)
		}
	}
	for _, a := range c.dynamicAddresses() {
		if !usable(key+".dynamic.address", a) {
			break
		}
	}
}

func (c BroadcastConfig) dynamicAddresses() []netip.AddrPort {
	var all []netip.AddrPort
	for ip := c.Dynamic.Address.Addr(); len(all) < c.Dynamic.Max; ip = ip.Next() {
		all = append(all, netip.AddrPortFrom(ip, c.Dynamic.Address.Port()))
	}
	return all
}

// Hold says who has a QoS session.
type Hold string

// The choices. To make none is HoldAlways, with a warning on a large site.
const (
	HoldAlways Hold = "always" // every discovered user
	HoldActive Hold = "active" // those in a call, in priority state or in an emergency
)

// idleBudget is the most bit/s that idle users may be guaranteed without a warning. It is about the uplink of a narrow cell.
const idleBudget = 5_000_000

// QoSConfig is the qos section.
type QoSConfig struct {
	Mode            Mode          `koanf:"mode"`
	Hold            Hold          `koanf:"hold"`
	Linger          time.Duration `koanf:"linger" default:"30s"`
	session.Profile `koanf:",squash"`

	Rx link.DiameterConfig `koanf:"rx"`
	N5 n5.Config           `koanf:"n5"`
}

// Check records in src what is wrong with the section at key. It looks at nothing but the config.
func (c QoSConfig) Check(src *conf.Source, key string) {
	switch c.Mode {
	case Rx:
		c.Rx.Check(src, key+".rx")
	case N5:
		c.N5.Check(src, key+".n5")
	default:
		src.Faultf(key+".mode", "%.40q is not rx or n5", c.Mode)
	}
	checkBitrate(src, key, c.Bitrate)
	if c.Hold != "" && c.Hold != HoldAlways && c.Hold != HoldActive {
		src.Faultf(key+".hold", "%.40q is not always or active", c.Hold)
	}
	if c.Linger < 0 || c.Linger > time.Hour {
		src.Faultf(key+".linger", "%v is not between 0s and 1h", c.Linger)
	}
	if c.MCPTTID == "" || len(c.MCPTTID) > 255 {
		src.Faultf(key+".mcptt_identifier", "needs 1 to 255 characters, such as mcpttp")
	}
	if p := c.Priority; p.Routine > p.High || p.High > p.Emergency || p.Emergency > 15 {
		src.Faultf(key+".priority", "15 is the top priority, so keep routine <= high <= emergency <= 15")
	}
}

// Warnings returns what is valid, but unlikely to work for so many users.
func (c QoSConfig) Warnings(users int) []string {
	total := float64(users) * float64(c.Bitrate)
	if c.Hold != "" || total <= idleBudget {
		return nil
	}
	return []string{fmt.Sprintf("the core is asked to guarantee %.1f Mbit/s each way for %d users, even while they are idle: "+
		"set qos.hold to active, or to always if the cells can carry that", total/1e6, users)}
}

func checkBitrate(src *conf.Source, key string, bitrate uint32) {
	if bitrate < 1000 {
		src.Faultf(key+".bitrate", "%d is too low: the unit is bit/s", bitrate)
	}
}
