// Package monp reads and writes the MCPTT off-network protocol (TS 24.379 clause 15):
// call control between handsets, and the carrier of short data.
//
//	| type, 1 | mandatory elements, in the order of layouts | optional elements |
package monp

import (
	"fmt"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Port is the UDP port of MONP.
const Port = 8809

// Bounds on the elements of free form, in octets. They are ours.
const (
	MaxSDP          = 2048
	MaxLocation     = 32
	MaxOrganization = 255
)

// Type is a message type (15.2.2).
type Type uint8

// The message types. MCVideo's carrier, 0x16, is no part of IOPS.
const (
	GroupProbe Type = iota + 1
	GroupAnnouncement
	GroupAccept
	GroupEmergencyEnd
	GroupImminentPerilEnd
	GroupBroadcast
	GroupBroadcastEnd
	PrivateSetup
	PrivateRinging
	PrivateAccept
	PrivateReject
	PrivateRelease
	PrivateReleaseAck
	PrivateAcceptAck
	PrivateEmergencyCancel
	PrivateEmergencyCancelAck
	GroupAlert
	GroupAlertAck
	GroupAlertCancel
	GroupAlertCancelAck
	DataCarrier
)

func (t Type) known() bool { return t >= GroupProbe && t <= DataCarrier }

func (t Type) String() string {
	if !t.known() {
		return fmt.Sprintf("type 0x%02x", uint8(t))
	}
	return layouts[t].name
}

// Private reports whether messages of this type belong to a private call.
func (t Type) Private() bool { return t >= PrivateSetup && t <= PrivateEmergencyCancelAck }

// CallType is the kind of a call (15.2.11).
type CallType uint8

// The call types.
const (
	BasicGroupCall CallType = iota + 1
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

// Emergency reports whether t is an emergency group call or an emergency private call.
func (t CallType) Emergency() bool { return t == EmergencyGroupCall || t == EmergencyPrivateCall }

// Reason says why a private call was rejected (15.2.8).
type Reason uint8

// The reasons.
const (
	Rejected Reason = iota
	MediaFailure
	Busy
	SecurityFailure
	Failed
)

// Message is any MONP message. Its type decides which fields are coded; the rest are zero.
type Message struct {
	Type     Type
	CallID   uint16
	CallType CallType

	// Group calls and alerts.
	Group         mc.GroupID
	Originator    mc.ServiceID  // who set the call up, or raised the alert
	Changer       mc.ServiceID  // who last changed the call's type
	Sender        mc.ServiceID  // who accepts, acknowledges or cancels
	Refresh       time.Duration // between announcements, in whole milliseconds
	Started       time.Time     // in whole seconds
	Changed       time.Time     // when the type last changed, in whole seconds
	Confirm       bool          // members are to answer with GroupAccept
	ProbeResponse bool
	Organization  string

	// Private calls.
	Caller, Callee mc.ServiceID
	Manual         bool // the commencement mode
	Reason         Reason

	SDP      string
	Location []byte // optional
	Data     []byte // the MCData message in a DataCarrier: see package sds
}

// MayBeFrom reports whether what m says of its own sender is true of user.
// A probe names nobody, any member may repeat an announcement, and the sender of
// a DataCarrier is named inside Data: those may be from anyone.
func (m *Message) MayBeFrom(user mc.ServiceID) bool {
	switch m.Type {
	case GroupProbe, GroupAnnouncement, DataCarrier:
		return true
	case GroupAccept, GroupAlertAck, GroupAlertCancel, GroupAlertCancelAck:
		return m.Sender == user
	case GroupEmergencyEnd, GroupImminentPerilEnd:
		return m.Changer == user
	case GroupBroadcast, GroupBroadcastEnd, GroupAlert:
		return m.Originator == user
	case PrivateSetup, PrivateAcceptAck:
		return m.Caller == user
	case PrivateRinging, PrivateAccept, PrivateReject:
		return m.Callee == user
	case PrivateRelease, PrivateReleaseAck, PrivateEmergencyCancel, PrivateEmergencyCancelAck:
		return m.Caller == user || m.Callee == user
	}
	return false
}
