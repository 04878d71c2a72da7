// Package sds reads and writes off-network short data (TS 24.282 15.1.7, 15.1.8),
// together with the one-octet MONP carrier around it.
//
//	message:      | 0x15 | 0x07 | time, 5 | payloads, 1 | conversation, 16 | ID, 16 | sender, LV-E | optional elements |
//	notification: | 0x15 | 0x08 | type, 1 | time, 5     | conversation, 16 | ID, 16 | sender, LV-E | application ID   |
package sds

import (
	"fmt"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/sdk/mc"
)

// PDU is a *Message or a *Notification.
type PDU interface {
	// From returns the user whom the PDU names as its sender.
	From() mc.ServiceID
	// AppendBinary appends the whole UDP payload to b. It refuses what Parse would.
	AppendBinary(b []byte) ([]byte, error)
}

// Message is an SDS OFF-NETWORK MESSAGE.
type Message struct {
	Time         time.Time // in whole seconds
	Conversation uuid.UUID
	ID           uuid.UUID
	Sender       mc.ServiceID

	InReplyTo   uuid.NullUUID
	Disposition Disposition
	Group       mc.GroupID   // of a group message
	Recipient   mc.ServiceID // of a one-to-one message; never both

	// A message with either of these is for an application, not for the user.
	Application     *uint8
	ApplicationName string // the extended application ID: the sender's text, at most 255 octets
	ApplicationURI  bool   // ApplicationName is a URI

	Payloads  []Payload  // 1 to 255, unless protected
	Protected *Protected // nil for a message in the clear
}

// Protected is the part of a message that only its recipients can read (TS 33.180 8.5).
type Protected struct {
	Bits     uint8  // of the message type: 0x40 protected, 0x80 authenticated
	Payloads uint8  // the number that the header claims
	Opaque   []byte // all that follows the elements which address the message
}

// From returns the sender.
func (m *Message) From() mc.ServiceID { return m.Sender }

// Size is the octets of content, which is what a group's size limit counts.
func (m *Message) Size() int {
	if m.Protected != nil {
		return len(m.Protected.Opaque)
	}
	size := 0
	for _, p := range m.Payloads {
		size += len(p.Data)
	}
	return size
}

// Notify returns the notification that sender gives about m.
func (m *Message) Notify(t NotificationType, sender mc.ServiceID, now time.Time) *Notification {
	return &Notification{Type: t, Time: now, Conversation: m.Conversation, ID: m.ID, Sender: sender, Application: m.Application}
}

// Payload is one piece of content (15.2.13).
type Payload struct {
	Type ContentType
	Data []byte
}

// ContentType says what a payload holds.
type ContentType uint8

// The content types.
const (
	Text ContentType = iota + 1
	Binary
	Hyperlinks
	FileURL
	Location // latitude and longitude, three octets each (TS 23.032 6.1)
	EnhancedStatus
	Interworking
	Altitude
	Timestamp
	CodedText
)

// Textual reports whether payloads of this type are UTF-8, which Parse has then checked.
func (t ContentType) Textual() bool { return t == Text || t == Hyperlinks || t == FileURL }

// Disposition is the set of notifications that a sender asks for (15.2.3).
type Disposition uint8

// The requests. Both together ask for delivery and read.
const (
	WantDelivery Disposition = 1 << iota
	WantRead
)

// Notification is an SDS OFF-NETWORK NOTIFICATION. It has no room for content.
type Notification struct {
	Type         NotificationType
	Time         time.Time // in whole seconds
	Conversation uuid.UUID
	ID           uuid.UUID // of the message that it is about
	Sender       mc.ServiceID
	Application  *uint8
}

// From returns the sender of the notification.
func (n *Notification) From() mc.ServiceID { return n.Sender }

// NotificationType says what became of a message (15.2.5).
type NotificationType uint8

// The notification types.
const (
	Undelivered NotificationType = iota + 1
	Delivered
	Read
	DeliveredAndRead
	Prevented // by the system
)

func (t NotificationType) String() string {
	if t < Undelivered || t > Prevented {
		return fmt.Sprintf("notification(%d)", uint8(t))
	}
	return [...]string{"undelivered", "delivered", "read", "delivered and read", "prevented by the system"}[t-1]
}
