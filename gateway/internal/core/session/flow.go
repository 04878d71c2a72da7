package session

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"example.com/iopsgw/sdk/mc"
)

// Flow is the traffic between one handset and the gateway.
type Flow struct {
	UE netip.Addr
	// Ports are the handset's tunnel ports, one for each discovered service; zero is
	// unused. With none the handset is routed, and all its UDP is covered.
	Ports [2]uint16
	// Gateway is the media address. If it is a wildcard, only its port is matched.
	Gateway netip.AddrPort
	Class   mc.Class
	Rate    Rate // zero for the profile's
}

// Rate is the bit/s from the handset, and to it.
type Rate struct{ Up, Down uint32 }

// sameFilters reports whether both flows are of the same packets.
func (f Flow) sameFilters(other Flow) bool {
	return f.UE == other.UE && f.Ports == other.Ports && f.Gateway == other.Gateway
}

// Filters returns a downlink and an uplink IPFilterRule (TS 29.214 5.3.8) for each port.
func (f Flow) Filters() [][2]string {
	pair := func(far, near string) [2]string {
		return [2]string{"permit out 17 from " + far + " to " + near, "permit in 17 from " + near + " to " + far}
	}
	gateway := "any"
	if ip := f.Gateway.Addr().Unmap().WithZone(""); ip.BitLen() == f.UE.BitLen() && !ip.IsUnspecified() {
		gateway = ip.String()
	}
	var filters [][2]string
	for _, port := range slices.Compact(f.Ports[:]) {
		if port != 0 {
			filters = append(filters, pair(fmt.Sprint(gateway, " ", f.Gateway.Port()), fmt.Sprint(f.UE, " ", port)))
		}
	}
	if filters == nil {
		return [][2]string{pair("any", f.UE.String())}
	}
	return filters
}

// Profile is the quality that every session asks of a core.
type Profile struct {
	Bitrate  uint32 `koanf:"bitrate" default:"128000"` // each way, in bit/s
	MCPTTID  string `koanf:"mcptt_identifier" default:"mcpttp"`
	Priority struct {
		Routine   uint8 `koanf:"routine" default:"0"`
		High      uint8 `koanf:"high" default:"8"`
		Emergency uint8 `koanf:"emergency" default:"15"`
	} `koanf:"priority"` // 0 to 15 (top), as in RFC 8101
}

// Level returns the reservation priority of class.
func (p Profile) Level(class mc.Class) uint8 {
	levels := [...]uint8{mc.Routine: p.Priority.Routine, mc.High: p.Priority.High, mc.Emergency: p.Priority.Emergency}
	return levels[min(class, mc.Emergency)]
}

// FilterRate returns the rate to ask for. A core grants it once for each pair of filters, so each gets its share.
func (p Profile) FilterRate(f Flow) Rate {
	pairs := uint32(len(f.Filters()))
	return Rate{Up: cmp.Or(f.Rate.Up, p.Bitrate) / pairs, Down: cmp.Or(f.Rate.Down, p.Bitrate) / pairs}
}

// UnknownAddress explains a core's answer that no handset has that address.
func UnknownAddress(ue netip.Addr, answer error) error {
	cause := "is the handset attached, and is media.ue_networks the core's address pool?"
	if ue.Is6() {
		cause = "Open5GS matches all 128 bits, so the handset must use the interface ID that the core gave it"
	}
	return fmt.Errorf("the core knows no handset at %v (%s): %w", ue, cause, answer)
}
