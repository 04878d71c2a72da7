package traffic

// Drop is the reason that a packet, or one copy of it, goes no further.
type Drop uint8

// The reasons, in the order of a packet's stages. docs/handsets/protocol.md explains each.
const (
	Pass Drop = iota // not dropped
	IngressFull
	TooLarge
	Malformed
	Fragment
	NotUDP
	BadChecksum
	UnknownSender
	BadProof
	SpoofedSource
	WrongService
	NotAMember
	UnknownDestination
	Withheld
	MalformedControl
	FalseSender
	WrongTarget
	SDSOnMediaPort
	EmergencyNotPermitted
	UpgradeNotAuthorised
	CancelNotAuthorised
	Superseded
	PriorityNotHeld
	OverRate
	SDSDisabled
	ReceiveOnly
	SDSTooLarge
	ContentDenied
	ContentBacklog
	QueueFull
	Stale
	NoNeighbour
	SendFailed

	Drops // how many values there are
)

var dropNames = [Drops]string{
	Pass:                  "pass",
	IngressFull:           "ingress-full",
	TooLarge:              "too-large",
	Malformed:             "malformed",
	Fragment:              "fragment",
	NotUDP:                "not-udp",
	BadChecksum:           "bad-checksum",
	UnknownSender:         "unknown-sender",
	BadProof:              "bad-proof",
	SpoofedSource:         "spoofed-source",
	WrongService:          "wrong-service",
	NotAMember:            "not-a-member",
	UnknownDestination:    "unknown-destination",
	Withheld:              "withheld",
	MalformedControl:      "malformed-control",
	FalseSender:           "false-sender",
	WrongTarget:           "wrong-target",
	SDSOnMediaPort:        "sds-on-media-port",
	EmergencyNotPermitted: "emergency-not-permitted",
	UpgradeNotAuthorised:  "upgrade-not-authorised",
	CancelNotAuthorised:   "cancel-not-authorised",
	Superseded:            "superseded",
	PriorityNotHeld:       "priority-not-held",
	OverRate:              "over-rate",
	SDSDisabled:           "sds-disabled",
	ReceiveOnly:           "receive-only",
	SDSTooLarge:           "sds-too-large",
	ContentDenied:         "content-denied",
	ContentBacklog:        "content-backlog",
	QueueFull:             "queue-full",
	Stale:                 "stale",
	NoNeighbour:           "no-neighbour",
	SendFailed:            "send-failed",
}

func (d Drop) String() string { return dropNames[d] }
