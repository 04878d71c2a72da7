package diameter

import (
	"encoding/binary"
	"time"

	"example.com/iopsgw/internal/wire/tmgi"
)

// The commands of MB2-C (TS 29.468 6.6).
const (
	GCSAction       Command = 8388662
	GCSNotification Command = 8388663
)

// AVPs of MB2-C (TS 29.468 6.4), then those that it borrows (6.5).
var (
	BMSCAddress              = address(tgpp("BMSC-Address", 3500))
	BMSCPort                 = number(tgpp("BMSC-Port", 3501))
	BearerEvent              = number(tgpp("MBMS-Bearer-Event", 3502))
	BearerEventNotification  = Grouped{tgpp("MBMS-Bearer-Event-Notification", 3503)}
	BearerRequest            = Grouped{tgpp("MBMS-Bearer-Request", 3504)}
	BearerResponse           = Grouped{tgpp("MBMS-Bearer-Response", 3505)}
	BearerResult             = number(tgpp("MBMS-Bearer-Result", 3506))
	RadioFrequency           = number(tgpp("Radio-Frequency", 3508))
	TMGIAllocationRequest    = Grouped{tgpp("TMGI-Allocation-Request", 3509)}
	TMGIAllocationResponse   = Grouped{tgpp("TMGI-Allocation-Response", 3510)}
	TMGIAllocationResult     = number(tgpp("TMGI-Allocation-Result", 3511))
	TMGIDeallocationRequest  = Grouped{tgpp("TMGI-Deallocation-Request", 3512)}
	TMGIDeallocationResponse = Grouped{tgpp("TMGI-Deallocation-Response", 3513)}
	TMGIDeallocationResult   = number(tgpp("TMGI-Deallocation-Result", 3514))
	TMGIExpiry               = Grouped{tgpp("TMGI-Expiry", 3515)}
	TMGINumber               = number(tgpp("TMGI-Number", 3516))

	TMGI                    = AVP[tmgi.TMGI]{tgpp("TMGI", 900), encodeTMGI, decodeTMGI}
	StartStopIndication     = number(tgpp("MBMS-StartStop-Indication", 902))
	ServiceArea             = AVP[[]uint16]{tgpp("MBMS-Service-Area", 903), encodeAreas, decodeAreas}
	SessionDuration         = AVP[time.Duration]{tgpp("MBMS-Session-Duration", 904), encodeDuration, decodeDuration}
	FlowIdentifier          = text(tgpp("MBMS-Flow-Identifier", 920).ignorable())
	RestartCounter          = number(tgpp("Restart-Counter", 932).ignorable())
	QoSInformation          = Grouped{tgpp("QoS-Information", 1016)}
	GuaranteedBitrateDL     = number(tgpp("Guaranteed-Bitrate-DL", 1025))
	QCI                     = number(tgpp("QoS-Class-Identifier", 1028))
	ARP                     = Grouped{tgpp("Allocation-Retention-Priority", 1034).ignorable()}
	PriorityLevel           = number(tgpp("Priority-Level", 1046).ignorable())
	PreemptionCapability    = number(tgpp("Pre-emption-Capability", 1047).ignorable())
	PreemptionVulnerability = number(tgpp("Pre-emption-Vulnerability", 1048).ignorable())

	SupportedFeatures = Grouped{tgpp("Supported-Features", 628).ignorable()}
	featureListID     = number(tgpp("Feature-List-ID", 629).ignorable())
	featureList       = number(tgpp("Feature-List", 630).ignorable())
)

// Values of MBMS-StartStop-Indication.
const (
	Start = iota
	Stop
	Update
)

// Bits of the result masks (TS 29.468 6.4.8, 6.4.13, 6.4.16). An absent mask means success.
const (
	MaskSuccess        = 1 << 0
	MaskNotAuthorized  = 1 << 1
	MaskNoResources    = 1 << 2 // not in a deallocation result
	MaskUnknownTMGI    = 1 << 3 // not in a deallocation result
	MaskTMGINotInUse   = 1 << 4 // bearer result
	MaskAreaOverlaps   = 1 << 5
	MaskUnknownFlow    = 1 << 6
	MaskQoSRefused     = 1 << 7
	MaskBadCombination = 1 << 11
	MaskUnderWay       = 1 << 13
	MaskNotAllocated   = 1 << 2 // deallocation result: unknown TMGI
)

// Bits of MBMS-Bearer-Event (6.4.4).
const (
	EventTerminated = 1 << 0
	EventActivated  = 1 << 1
)

// The names of the masks' bits.
var (
	BearerResults = Bits{"success", "not authorized", "out of resources", "unknown TMGI", "TMGI not in use",
		"service area overlaps", "unknown flow", "QoS refused", "unknown service area", "service area refused",
		"bad start time", "invalid AVP combination", "system error", "activation under way"}
	AllocationResults   = Bits{"success", "not authorized", "out of resources", "unknown TMGI", "too many TMGIs", "system error"}
	DeallocationResults = Bits{"success", "not authorized", "unknown TMGI", "system error"}
	BearerEvents        = Bits{"terminated", "activated", "user plane event", "activation failed"}
)

// HeartbeatFeature returns the Supported-Features of a node with the heartbeat feature alone.
func HeartbeatFeature() Field {
	return SupportedFeatures.Of(vendorID.Of(Vendor3GPP), featureListID.Of(1), featureList.Of(1))
}

func encodeTMGI(t tmgi.TMGI) []byte { return t[:] }

func decodeTMGI(b []byte) (tmgi.TMGI, bool) {
	t, err := tmgi.FromBytes(b)
	return t, err == nil
}

// A service area is | count - 1 | 2 octets for each of 1 to 256 areas | (TS 29.061 17.7.6).
func encodeAreas(areas []uint16) []byte {
	b := []byte{byte(len(areas) - 1)}
	for _, area := range areas {
		b = binary.BigEndian.AppendUint16(b, area)
	}
	return b
}

func decodeAreas(b []byte) (areas []uint16, ok bool) {
	if len(b) == 0 || len(b) != 1+2*(int(b[0])+1) {
		return nil, false
	}
	for b = b[1:]; len(b) > 0; b = b[2:] {
		areas = append(areas, binary.BigEndian.Uint16(b))
	}
	return areas, true
}

const day = 24 * time.Hour

// A duration is | seconds, 17 bits | days, 7 bits |, and zero is for ever (TS 29.061 17.7.7).
func encodeDuration(d time.Duration) []byte {
	return binary.BigEndian.AppendUint32(nil, uint32(d%day/time.Second)<<7|uint32(d/day))[1:]
}

func decodeDuration(b []byte) (time.Duration, bool) {
	if len(b) != 3 {
		return 0, false
	}
	n := time.Duration(b[0])<<16 | time.Duration(b[1])<<8 | time.Duration(b[2])
	return n>>7*time.Second + n&0x7f*day, true
}
