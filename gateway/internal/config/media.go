package config

import (
	"fmt"
	"net/netip"
	"slices"

	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxDSCP   = 63
	leastKbps = 128 // G.711 voice with its floor control
)

// Media is the packet path.
type Media struct {
	Listen     netip.AddrPort `koanf:"listen" default:"127.0.0.1:5070"`
	UENetworks []netip.Prefix `koanf:"ue_networks"`
	DSCP       DSCP           `koanf:"dscp"`
	SenderKbps SenderKbps     `koanf:"sender_kbps"`
	FastPath   bool           `koanf:"fast_path"`
	Routed     Routed         `koanf:"routed"`
}

// Routed is where the plain packets of routed handsets arrive.
type Routed struct {
	Interface string `koanf:"interface"`
}

// DSCP is the code point of each class: by default best effort, AF41 and EF.
type DSCP struct {
	Routine   uint8 `koanf:"routine" default:"0"`
	High      uint8 `koanf:"high" default:"34"`
	Emergency uint8 `koanf:"emergency" default:"46"`
}

// SenderKbps is what one sender may send in each class: by default five times G.711 voice.
type SenderKbps struct {
	Routine   uint32 `koanf:"routine" default:"500"`
	High      uint32 `koanf:"high" default:"500"`
	Emergency uint32 `koanf:"emergency" default:"500"`
}

// ByClass returns the rates as the packet path takes them.
func (r SenderKbps) ByClass() traffic.Rates { return traffic.Rates{r.Routine, r.High, r.Emergency} }

// ByClass returns the code points as the packet path takes them.
func (d DSCP) ByClass() distribution.DSCP { return distribution.DSCP{d.Routine, d.High, d.Emergency} }

func (c *Config) checkMedia(src *conf.Source) {
	m, listen := &c.Media, c.Media.Listen.Addr()
	if codes := m.DSCP.ByClass(); slices.Max(codes[:]) > maxDSCP {
		src.Faultf("media.dscp", "a code point is from 0 to %d", maxDSCP)
	}
	for class, kbps := range m.SenderKbps.ByClass() {
		if kbps != 0 && kbps < leastKbps {
			src.Faultf("media.sender_kbps."+mc.Class(class).String(), "%d is too low for voice: use %d or more, or 0 for no limit", kbps, leastKbps)
		}
	}
	switch {
	case len(m.UENetworks) > 0:
	case listen.Is4() && listen.IsLoopback():
		m.UENetworks = []netip.Prefix{netip.MustParsePrefix("127.0.0.0/8")}
	default:
		src.Faultf("media.ue_networks", "name the networks that handsets get their addresses from, such as [10.45.0.0/16]")
	}
	for i, network := range m.UENetworks {
		if network.Addr().Is4() != listen.Is4() && listen != netip.IPv6Unspecified() {
			src.Faultf(fmt.Sprintf("media.ue_networks[%d]", i), `%s cannot be reached from %s; listen on "[::]:%d" for both IP versions`,
				network, listen, m.Listen.Port())
		}
	}
}

// Routes reports whether handsets may be routed as well as tunnelled.
func (m Media) Routes() bool { return m.Routed.Interface != "" }
