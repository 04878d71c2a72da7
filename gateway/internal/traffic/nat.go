package traffic

import (
	"net/netip"

	"example.com/iopsgw/internal/wire/feedback"
)

// Aliases are the networks from which a handset behind a NAT is given its address, for IPv4 and for IPv6. Such
// an address appears only inside the tunnel. The first is reserved by RFC 2544, and the second is local (RFC 4193).
var Aliases = [2]netip.Prefix{netip.MustParsePrefix("198.18.0.0/15"), netip.MustParsePrefix("fd69:6f70:7300::/64")}

// IsAlias reports whether an address is in Aliases.
func IsAlias(addr netip.Addr) bool { return Aliases[0].Contains(addr) || Aliases[1].Contains(addr) }

// NAT is what is known of a NAT between a handset and the gateway. The zero value is a handset that has none.
type NAT struct {
	// Origin is where the handset's SIP comes from, if that is not the address that it names.
	Origin netip.Addr
	// Key is set if such a handset can cross a NAT. Its address is then an alias.
	Key feedback.Key
	// Outer is where its datagrams have been proven to come from, if they have yet.
	Outer netip.AddrPort
}

// Crosses reports whether the handset has an alias, and proves where it is.
func (n *NAT) Crosses() bool { return n.Key != feedback.Key{} }

// Remote returns the member's end of the tunnel as the gateway sees it. It is not valid until a handset behind a NAT has proven it.
func (m *Member) Remote() netip.AddrPort {
	if m.NAT.Crosses() {
		return m.NAT.Outer
	}
	return m.Addr
}

// Sighting says that a member's datagrams come from an address that the table does not have for them.
// If the member crosses a NAT, they have proven it.
type Sighting struct {
	Member *Member
	From   netip.AddrPort
}
