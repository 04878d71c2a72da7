// Package floor reads and writes off-network floor control (TS 24.380 clause 8):
// RTCP APP packets named MCPT, of which one datagram may hold several.
//
//	| 0x80 + subtype | 204 | words - 1, 2 | SSRC, 4 | "MCPT" | fields |
//	field: | ID | length | value | zeros up to a multiple of 4 |
package floor

import (
	"fmt"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Type is a message type: the subtype without its acknowledgement bit (8.2.2.1).
type Type uint8

// The types that are used off-network.
const (
	Request              Type = 0
	Granted              Type = 1
	Taken                Type = 2
	Deny                 Type = 3
	Release              Type = 4
	QueuePositionRequest Type = 8
	QueuePositionInfo    Type = 9
	Ack                  Type = 10
)

func (t Type) String() string {
	if layout, ok := layouts[t]; ok {
		return layout.name
	}
	return fmt.Sprintf("subtype %d", uint8(t))
}

// Cause says why the floor is denied (8.2.6.2).
type Cause uint16

// The causes that are used off-network.
const (
	AnotherHasPermission Cause = 1
	QueueFull            Cause = 7
)

// Indicator is the Floor Indicator: a set of bits that describe the call (8.2.3.15).
type Indicator uint16

// The bits that are used off-network.
const (
	NormalCall        Indicator = 0x8000
	EmergencyCall     Indicator = 0x1000
	ImminentPerilCall Indicator = 0x0800
	QueueingSupported Indicator = 0x0400
)

// NotQueued is the position of a user who is not in the queue (8.2.3.5).
const NotQueued = 254

// Message is any floor control message. Its type decides which fields are written.
type Message struct {
	Type        Type
	AckRequired bool
	SSRC        uint32 // the sender's

	// User is the grantee in Granted, the user refused in Deny, and otherwise the sender.
	User      mc.ServiceID
	UserSSRC  uint32        // User's SSRC, in Granted and Taken
	Priority  uint8         // in Request and Granted; 255 is highest
	Duration  time.Duration // in Granted: how long User may talk, in whole seconds
	Cause     Cause         // in Deny
	Phrase    string        // in Deny, optional
	Indicator Indicator     // optional
	Acked     Type          // in Ack

	// Queue is the queue that Granted hands over, or the one user that QueuePositionInfo is about.
	Queue []Waiting
}

// Waiting is a user in the floor queue.
type Waiting struct {
	User     mc.ServiceID
	SSRC     uint32
	Position uint8 // from 1
	Priority uint8
}

// MayBeFrom reports whether what m says of its own sender is true of user.
// Deny, and Granted to an SSRC other than the sender's, name somebody else.
func (m *Message) MayBeFrom(user mc.ServiceID) bool {
	namesAnother := m.Type == Deny || m.Type == Granted && m.UserSSRC != m.SSRC
	return namesAnother || m.User == "" || m.User == user
}
