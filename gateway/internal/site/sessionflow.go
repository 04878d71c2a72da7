package site

import (
	"cmp"
	"math"
	"net/netip"

	"example.com/iopsgw/gateway/internal/calls"
	"example.com/iopsgw/gateway/internal/core"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/sdk/mc"
)

// Sizes in a voice packet, in octets.
const (
	rtpHeader   = 12
	srtpTrailer = 26
	udpOverIPv4 = 28
	udpOverIPv6 = 48
)

// voicePayload is 20 ms of each codec: AMR-WB in its highest mode, and Opus at the 24 kbit/s that our client sends.
var voicePayload = map[calls.Codec]uint32{calls.G711: 160, calls.AMRWB: 62, calls.Opus: 60}

const (
	packetsPerSecond = 50
	// controlRate is the bit/s for call control, floor control and short data. They share the
	// voice's filters, and a core may drop what exceeds the rate.
	controlRate = 16_000
	// maxCallsHeard bounds how many times a user's largest call is asked for in the downlink.
	maxCallsHeard = 4
)

func atCore(p *discovery.Presence) netip.AddrPort {
	if p.Crosses() {
		return p.AtCore
	}
	return p.Addr
}

func (user *presences) first() *discovery.Presence { return cmp.Or(user[mc.MCPTT], user[mc.MCData]) }

// flow describes a user's traffic, at their own class. A session has one address, so if the
// services differ in theirs, voice has it. There is none behind more than one NAT.
func (user *presences) flow(media netip.AddrPort) core.Flow {
	flow := core.Flow{UE: atCore(user.first()).Addr(), Gateway: media}
	for i, p := range user[mc.MCPTT:] {
		if p != nil && atCore(p).Addr() == flow.UE {
			flow.Class, flow.Ports[i] = max(flow.Class, p.Class), atCore(p).Port()
		}
		if p != nil && p.InEmergency {
			flow.Class = mc.Emergency
		}
	}
	// One port reads the same whichever services use it, so that a second discovery keeps the session.
	if flow.Ports[0] == 0 || flow.Ports[0] == flow.Ports[1] {
		flow.Ports = [2]uint16{flow.Ports[1]}
	}
	return flow
}

// callRate returns what a handset needs to talk in any one of those calls, and to hear them all.
// A call in an unknown codec counts as the fallback.
func callRate(voices []calls.Voice, ue netip.Addr, tunnelled bool, fallback uint32) core.Rate {
	headers := uint32(udpOverIPv4)
	if ue.Is6() {
		headers = udpOverIPv6
	}
	if tunnelled {
		headers *= 2
	}
	var largest, sum uint64
	for _, voice := range voices {
		rate := uint64(fallback)
		if size, known := voicePayload[voice.Codec]; known {
			if voice.Encrypted {
				size += srtpTrailer
			}
			rate = uint64(headers+rtpHeader+size) * 8 * packetsPerSecond
		}
		largest, sum = max(largest, rate), sum+rate
	}
	withControl := func(rate uint64) uint32 { return uint32(min(rate+controlRate, math.MaxUint32)) }
	return core.Rate{Up: withControl(largest), Down: withControl(min(sum, maxCallsHeard*largest))}
}
