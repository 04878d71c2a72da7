// Package diameter is the Diameter (RFC 6733) that the gateway and the simulated
// core share: a peer connection over TCP, and the AVPs of MB2-C and Rx as typed values.
//
// go-diameter is only the tests' second opinion. To import it is to parse nine XML dictionaries at
// each start of the program, while voice waits. And its peer state machine has no reconnection,
// answer matching or time-outs, ignores a DPR, and closes a healthy link whose DWA comes quickly.
package diameter

import "fmt"

// Vendors.
const (
	Vendor3GPP = 10415
	vendorETSI = 13019
)

// App is a Diameter application.
type App uint32

// The applications.
const (
	appBase  App = 0
	Rx       App = 16777236
	MB2C     App = 16777335
	appRelay App = 0xffffffff
)

// Command is a command code, of a request and of its answer.
type Command uint32

// The commands of the base protocol.
const (
	capabilitiesExchange Command = 257
	ReAuth               Command = 258
	AbortSession         Command = 274
	SessionTermination   Command = 275
	deviceWatchdog       Command = 280
	disconnectPeer       Command = 282
)

// AVPs of the base protocol (RFC 6733 4.5).
var (
	SessionID         = text(base("Session-Id", 263))
	OriginHost        = text(base("Origin-Host", 264))
	OriginRealm       = text(base("Origin-Realm", 296))
	OriginStateID     = number(base("Origin-State-Id", 278))
	DestinationHost   = text(base("Destination-Host", 293))
	DestinationRealm  = text(base("Destination-Realm", 283))
	AuthApplicationID = number(base("Auth-Application-Id", 258))
	AuthSessionState  = number(base("Auth-Session-State", 277))
	ReAuthRequestType = number(base("Re-Auth-Request-Type", 285))
	TerminationCause  = number(base("Termination-Cause", 295))
	Class             = octets(base("Class", 25))

	hostIPAddress          = address(base("Host-IP-Address", 257))
	vendorID               = number(base("Vendor-Id", 266))
	supportedVendorID      = number(base("Supported-Vendor-Id", 265))
	vendorSpecificAppID    = Grouped{base("Vendor-Specific-Application-Id", 260)}
	productName            = text(base("Product-Name", 269).ignorable())
	disconnectCause        = number(base("Disconnect-Cause", 273))
	resultCode             = number(base("Result-Code", 268))
	experimentalResult     = Grouped{base("Experimental-Result", 297)}
	experimentalResultCode = number(base("Experimental-Result-Code", 298))
	errorMessage           = text(base("Error-Message", 281).ignorable())
	failedAVP              = Grouped{base("Failed-AVP", 279)}
	proxyInfo              = Grouped{base("Proxy-Info", 284)}
)

// Their values.
const (
	NoStateMaintained = 1 // Auth-Session-State
	AuthorizeOnly     = 0 // Re-Auth-Request-Type
	Logout            = 1 // Termination-Cause
	rebooting         = 0 // Disconnect-Cause: the one that lets the peer expect us back
)

var disconnectCauses = map[uint32]string{rebooting: "it is rebooting", 1: "it is busy", 2: "it does not want to talk to us"}

// Result is a Result-Code, or a 3GPP Experimental-Result-Code marked as such.
// As an error, it is an answer that refuses.
type Result uint32

const experimental Result = 1 << 31

// The results (RFC 6733 7.1, TS 29.214 5.5).
const (
	Success                Result = 2001
	CommandUnsupported     Result = 3001
	UnableToDeliver        Result = 3002
	RealmNotServed         Result = 3003
	TooBusy                Result = 3004
	ApplicationUnsupported Result = 3007
	InvalidHeaderBits      Result = 3008
	UnknownPeer            Result = 3010
	UnknownSession         Result = 5002
	InvalidAVPValue        Result = 5004
	MissingAVP             Result = 5005
	NoCommonApplication    Result = 5010
	UnableToComply         Result = 5012
	InvalidAVPLength       Result = 5014

	InvalidServiceInformation = experimental | 5061
	FilterRestrictions        = experimental | 5062
	ServiceNotAuthorized      = experimental | 5063
	NoIPCANSession            = experimental | 5065
)

var resultNames = map[Result]string{
	CommandUnsupported:        "command not supported",
	UnableToDeliver:           "unable to deliver",
	RealmNotServed:            "realm not served",
	TooBusy:                   "too busy",
	ApplicationUnsupported:    "application not supported",
	InvalidHeaderBits:         "invalid header bits",
	UnknownPeer:               "unknown peer",
	UnknownSession:            "unknown session",
	InvalidAVPValue:           "invalid AVP value",
	MissingAVP:                "missing AVP",
	NoCommonApplication:       "no common application",
	UnableToComply:            "unable to comply",
	InvalidAVPLength:          "invalid AVP length",
	InvalidServiceInformation: "invalid service information",
	FilterRestrictions:        "filter restrictions",
	ServiceNotAuthorized:      "service not authorized",
	NoIPCANSession:            "no IP-CAN session for the address",
}

func (r Result) Error() string {
	if name, ok := resultNames[r]; ok {
		return fmt.Sprintf("%s (%d)", name, r.code())
	}
	return fmt.Sprintf("result %d", r.code())
}

func (r Result) code() uint32 { return uint32(r &^ experimental) }

// Undelivered reports whether an agent on the way found no route to the destination.
func (r Result) Undelivered() bool { return r == UnableToDeliver || r == RealmNotServed }

func (r Result) field() Field {
	if r&experimental != 0 {
		return experimentalResult.Of(vendorID.Of(Vendor3GPP), experimentalResultCode.Of(r.code()))
	}
	return resultCode.Of(r.code())
}
