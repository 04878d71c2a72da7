package gateway

import (
	"maps"
	"net/netip"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/core"
)

// signallingListeners returns the addresses that a gateway and a primary both need, by config key.
func signallingListeners(c *config.Config) map[string]netip.Addr {
	return map[string]netip.Addr{
		"sip.listen": c.SIP.Listen.Addr(), "sip.tls.listen": c.SIP.TLS.Listen.Addr(), "admin.listen": c.Admin.Listen.Addr(),
	}
}

// listeners returns the addresses that a gateway needs, by config key.
func listeners(c *config.Config) map[string]netip.Addr {
	all := signallingListeners(c)
	all["media.listen"], all["radio.listen"] = c.Media.Listen.Addr(), c.Radio.Listen.Addr()
	if len(c.Spare.Machines) > 0 { // a machine that stands by has its own warning
		maps.DeleteFunc(all, func(_ string, addr netip.Addr) bool { return addr == c.SIP.Listen.Addr() })
	}
	return all
}

// interfaces returns those that a gateway needs, by config key.
func interfaces(c *config.Config) map[string]string {
	all := map[string]string{"media.routed.interface": c.Media.Routed.Interface}
	if c.Broadcast != nil && c.Broadcast.Mode != core.Multicast { // whose link is down without it, which has its own warning
		all["broadcast.interface"] = c.Broadcast.Interface
	}
	return all
}
