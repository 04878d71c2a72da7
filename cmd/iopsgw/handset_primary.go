package main

import "net/netip"

// roamingFlags are radio.Roaming as flags.
type roamingFlags struct {
	Primary netip.AddrPort `group:"Primary system" placeholder:"IP:PORT" help:"Register here whenever the site is lost, report the site, and hear of sites nearby."`
	Away    bool           `group:"Primary system" help:"Start on the primary, without waiting for the site."`
	Memory  string         `group:"Primary system" placeholder:"FILE" help:"Keep what is to be reported of the site here, while the radio is off."`
}
