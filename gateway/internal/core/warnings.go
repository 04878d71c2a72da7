package core

import (
	"fmt"

	"example.com/iopsgw/gateway/internal/core/nmb13"
)

// Warnings implements Bearers.
func (b *bearers) Warnings() (all []string) {
	c := b.config
	if problem := b.Status().Problem; problem != "" {
		all = append(all, fmt.Sprintf("broadcast over %s has a problem: %s", c.Mode, problem))
	}
	if c.Mode == Multicast {
		return all
	}
	peak, plmn := 0, c.PLMN
	for _, grant := range b.granted() {
		if peak = max(peak, grant.Sender.PeakBitRate()); grant.TMGI.PLMN() != c.PLMN {
			plmn = grant.TMGI.PLMN()
		}
	}
	if peak > int(c.Bitrate) {
		all = append(all, fmt.Sprintf("a bearer was given %d kbit/s in the last minute, but the core guarantees %d and may drop or delay the rest: "+
			"raise broadcast.bitrate, or lower broadcast.groups_per_bearer", (peak+999)/1000, c.Bitrate/1000))
	}
	if c.Mode == Nmb10 && plmn != c.PLMN {
		all = append(all, fmt.Sprintf("the core belongs to network %v, but was asked to broadcast in the tracking areas of %v: set broadcast.plmn", plmn, c.PLMN))
	}
	return all
}

// IfUnheard names the keys to look at when bearers are up and no handset hears them.
func (c BroadcastConfig) IfUnheard() string {
	areas := "broadcast.service_areas"
	if c.Mode == Nmb13 || c.Mode == Nmb10 {
		areas = "broadcast." + string(c.Mode) + ".tacs"
	}
	switch {
	case c.Mode == Multicast:
		return fmt.Sprintf("check that multicast gets from %s to the handsets; if a router lies between, raise broadcast.ttl (now %d)", c.Interface, c.TTL)
	case c.multicastsToCore():
		return fmt.Sprintf("check that multicast gets from %s to the MB-UPF with broadcast.ttl %d, and that %s covers the handsets", c.Interface, c.TTL, areas)
	case !c.Wrap:
		return "under a real core, iopsgw's own client needs broadcast.wrap: true; check too that " + areas + " covers the handsets"
	}
	return "check that " + areas + " covers the handsets; those that take the talker's packet as it is need broadcast.wrap: false"
}

// multicastsToCore reports whether packets reach a core by IP multicast, and not in a tunnel.
func (c BroadcastConfig) multicastsToCore() bool {
	return c.Mode == Nmb13 && c.Nmb13.Ingest == nmb13.Multicast
}
