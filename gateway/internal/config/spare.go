package config

import (
	"net/netip"

	"example.com/iopsgw/internal/conf"
)

// Spare makes the config that of two machines, which take turns to hold the address of sip.listen.
type Spare struct {
	Machines []netip.Addr `koanf:"machines"` // their own addresses
}

func (c *Config) checkSpare(src *conf.Source) {
	machines, shared := c.Spare.Machines, c.SIP.Listen.Addr()
	if len(machines) == 0 {
		return
	}
	if len(machines) != 2 || machines[0] == machines[1] {
		src.Faultf("spare.machines", "give two addresses, one of each machine")
	}
	for _, m := range machines {
		if !m.IsGlobalUnicast() || m.Is4In6() || m == shared || m == c.Media.Listen.Addr() {
			src.Faultf("spare.machines", "%v cannot be a machine's own address: give one that the other machine can reach, and that keepalived does not move", m)
		} else if listen := c.Admin.Listen; !listen.Addr().IsUnspecified() || listen.Port() == 0 || m.Is6() && listen.Addr().Is4() {
			src.Faultf("admin.listen", "the machines of spare.machines call each other here: use 0.0.0.0 or, for IPv6, [::], and a fixed port")
			break
		}
	}
	for key, listen := range map[string]netip.AddrPort{"sip.listen": c.SIP.Listen, "media.listen": c.Media.Listen} {
		if listen.Addr().IsUnspecified() || listen.Port() == 0 {
			src.Faultf(key, "with spare.machines, use the address that keepalived moves, and a fixed port")
		}
	}
	if c.Admin.Token == "" {
		src.Faultf("admin.token", "the machines of spare.machines call each other with this token, so it is required")
	}
	if c.StateDir == "" {
		src.Faultf("state_dir", "with spare.machines it is required, to remember which bars were lifted")
	}
}
