package config

import (
	"fmt"
	"net/netip"
	"slices"
	"strings"

	"example.com/iopsgw/gateway/internal/broadcast"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/internal/conf"
)

// Core is the sections on broadcast bearers and unicast QoS. Each is nil if absent.
type Core struct {
	Broadcast *Broadcast      `koanf:"broadcast"`
	QoS       *core.QoSConfig `koanf:"qos"`
}

// Broadcast is the broadcast section: how bearers are had, and when groups go on them.
type Broadcast struct {
	core.BroadcastConfig `koanf:",squash"`
	Mapping              broadcast.Config `koanf:",squash"`
}

func (c *Config) checkCore(src *conf.Source) {
	if c.QoS != nil {
		c.QoS.Check(src, "qos")
	}
	if c.Broadcast == nil {
		return
	}
	c.Broadcast.Check(src, "broadcast")
	c.Broadcast.Mapping.Check(src, "broadcast")
	if mb2 := c.Broadcast.MB2; c.Broadcast.Mode == core.MB2 && c.QoS != nil && c.QoS.Mode == core.Rx &&
		c.QoS.Rx.Peer == mb2.Peer && strings.EqualFold(c.QoS.Rx.OriginHost, mb2.OriginHost) { // RFC 6733 2.1
		src.Faultf("qos.rx.origin_host", "a Diameter peer takes one connection from each host, and broadcast.mb2 has this name; use another")
	}
	// A socket on every address hears the multicast to its port, once anything on this machine has joined it.
	checkPort := func(key string, bearer netip.AddrPort) {
		for _, listen := range []netip.AddrPort{c.SIP.Listen, c.Media.Listen} {
			if listen.Addr().IsUnspecified() && listen.Port() == bearer.Port() {
				src.Faultf(key, "the gateway listens on %v, and would hear its own broadcast; use another port", listen)
			}
		}
	}
	for i, b := range c.Broadcast.Bearers {
		checkPort(fmt.Sprintf("broadcast.bearers[%d].address", i), b.Address)
	}
	if c.Broadcast.Dynamic.Max > 0 {
		checkPort("broadcast.dynamic.address", c.Broadcast.Dynamic.Address)
	}
}

// broadcastWarnings names a bearer in an IP version that no handset has. The default of the dynamic ones is IPv4.
func (c *Config) broadcastWarnings() (warnings []string) {
	if c.Broadcast == nil || len(c.Media.UENetworks) == 0 {
		return nil
	}
	check := func(key string, bearer netip.AddrPort) {
		if !slices.ContainsFunc(c.Media.UENetworks, func(p netip.Prefix) bool { return p.Addr().Is4() == bearer.Addr().Is4() }) {
			warnings = append(warnings, fmt.Sprintf("%s is %v, but media.ue_networks has no network of that IP version, so handsets may not hear it", key, bearer))
		}
	}
	for i, b := range c.Broadcast.Bearers {
		check(fmt.Sprintf("broadcast.bearers[%d].address", i), b.Address)
	}
	if c.Broadcast.Dynamic.Max > 0 {
		check("broadcast.dynamic.address", c.Broadcast.Dynamic.Address)
	}
	return warnings
}
