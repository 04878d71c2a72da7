package diameter

import "net/netip"

// AA is the command that opens and changes an Rx session (TS 29.214 5.6.1).
const AA Command = 265

// AVPs of Rx (TS 29.214 5.3, 5.4).
var (
	AbortCause              = number(tgpp("Abort-Cause", 500))
	FlowDescription         = text(tgpp("Flow-Description", 507))
	FlowNumber              = number(tgpp("Flow-Number", 509))
	FlowStatus              = number(tgpp("Flow-Status", 511))
	SpecificAction          = number(tgpp("Specific-Action", 513))
	MaxRequestedBandwidthDL = number(tgpp("Max-Requested-Bandwidth-DL", 515))
	MaxRequestedBandwidthUL = number(tgpp("Max-Requested-Bandwidth-UL", 516))
	MediaComponent          = Grouped{tgpp("Media-Component-Description", 517)}
	MediaComponentNumber    = number(tgpp("Media-Component-Number", 518))
	MediaSubComponent       = Grouped{tgpp("Media-Sub-Component", 519)}
	MediaType               = number(tgpp("Media-Type", 520))
	RxRequestType           = number(tgpp("Rx-Request-Type", 533).ignorable())
	MCPTTIdentifier         = text(tgpp("MCPTT-Identifier", 547).ignorable())
	ReservationPriority     = number(kind{name: "Reservation-Priority", code: 458, vendor: vendorETSI})

	// FramedIPAddress is four bare octets, not an Address.
	FramedIPAddress = AVP[netip.Addr]{base("Framed-IP-Address", 8), netip.Addr.AsSlice, decodeIPv4}
	// FramedIPv6Prefix is | 0 | length | prefix | (RFC 3162 2.3). Open5GS takes only a /128.
	FramedIPv6Prefix = AVP[netip.Addr]{base("Framed-IPv6-Prefix", 97), encodeHostPrefix, decodeHostPrefix}
)

// Their values.
const (
	BearerReleased = 0 // Abort-Cause
	FlowEnabled    = 2 // Flow-Status: both ways
	MediaAudio     = 0 // Media-Type
	InitialRequest = 0 // Rx-Request-Type
	UpdateRequest  = 1

	ActionBearerLost       = 2 // Specific-Action
	ActionBearerRecovered  = 3
	ActionBearerReleased   = 4
	ActionAllocationFailed = 9
)

// AbortCauses names the values of Abort-Cause.
var AbortCauses = map[uint32]string{0: "bearer released", 1: "server resources short", 2: "bearer resources short"}

func decodeIPv4(b []byte) (netip.Addr, bool) {
	a, _ := netip.AddrFromSlice(b)
	return a, a.Is4()
}

func encodeHostPrefix(a netip.Addr) []byte { return append([]byte{0, 128}, a.AsSlice()...) }

func decodeHostPrefix(b []byte) (netip.Addr, bool) {
	if len(b) != 18 || b[1] != 128 {
		return netip.Addr{}, false
	}
	return netip.AddrFromSlice(b[2:])
}
