package client

import (
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

// Message is a short data message. To send one, set To and Payloads; Send fills in ID, From and Sent.
type Message struct {
	To       Target
	Payloads []Payload

	Conversation MessageID // zero starts a new one
	InReplyTo    MessageID
	WantDelivery bool // ask each recipient for a Delivered report
	WantRead     bool // and for a Read report

	// Application, if set, is who the message is for in place of the user:
	// a number from 0 to 255, a name or a URI.
	Application string

	ID   MessageID
	From mc.ServiceID
	Sent time.Time // by the sender's clock, in whole seconds
}

// Reply returns an answer to a received message, in its conversation: to its group, or else its sender.
func (m Message) Reply(payloads []Payload) Message {
	reply := Message{To: m.To, Payloads: payloads, Conversation: m.Conversation, InReplyTo: m.ID, Application: m.Application}
	if m.To.Group == "" {
		reply.To = User(m.From)
	}
	return reply
}

// Text returns the textual payloads, one a line. They are the sender's: escape them for a terminal or a page.
func (m Message) Text() string {
	var lines []string
	for _, p := range m.Payloads {
		if sds.ContentType(p.Type).Textual() {
			lines = append(lines, string(p.Data))
		}
	}
	return strings.Join(lines, "\n")
}

// MessageID identifies a message or a conversation: a UUID.
type MessageID [16]byte

func (id MessageID) String() string { return uuid.UUID(id).String() }

// Payload is one piece of a message's content.
type Payload struct {
	Type ContentType
	Data []byte
}

// ContentType says what a payload holds. Any of 1 to 10 (TS 24.282 15.2.13) may be sent and received.
type ContentType uint8

// The usual content types.
const (
	ContentText       ContentType = 1
	ContentBinary     ContentType = 2
	ContentHyperlinks ContentType = 3
	ContentFileURL    ContentType = 4
	ContentLocation   ContentType = 5
)

// Text returns the payloads of a plain text message.
func Text(text string) []Payload { return []Payload{{Type: ContentText, Data: []byte(text)}} }

// MessageStatus is what became of a message.
type MessageStatus string

// The statuses. A message that is not Taken, or not Delivered if that was asked, ends in one of the last six.
const (
	Held      MessageStatus = "held" // until the recipient's address is known, or the gateway is back
	Sent      MessageStatus = "sent" // and repeated until it is taken, or until its delivery is confirmed if that was asked
	Taken     MessageStatus = "taken by the gateway"
	Delivered MessageStatus = "delivered"
	Read      MessageStatus = "read"

	Expired     MessageStatus = "expired"       // held for MCDataConfig.HoldTime, and never sent
	Unaddressed MessageStatus = "not addressed" // the gateway refuses to say where the recipient is
	Failed      MessageStatus = "failed"        // sent, but the gateway did not take it in a minute
	Unconfirmed MessageStatus = "unconfirmed"   // taken, but not every recipient confirmed it in a minute
	Undelivered MessageStatus = "undelivered"   // refused by the recipient's handset
	Prevented   MessageStatus = "prevented by the system"
)

// Send sends a message, and returns it with its IDs. It does not wait: MessageReport events follow.
// With 256 messages held or being repeated, it fails with ErrBacklog.
func (c *Client) Send(m Message) (sent Message, err error) {
	err = c.do(func(now time.Time) error {
		sent, err = c.engine.sendMessage(now, m)
		return err
	})
	return sent, err
}

// MarkRead says that a received message was shown to the user. Its sender is told, if they asked.
func (c *Client) MarkRead(id MessageID) error {
	return c.do(func(now time.Time) error {
		c.engine.markRead(now, id)
		return nil
	})
}

// Location is a point on the WGS 84 ellipsoid, in degrees. On the wire it is good to about 2 m.
type Location struct{ Lat, Lon float64 }

// Payload returns l as the content of a message.
func (l Location) Payload() (Payload, error) {
	if !(math.Abs(l.Lat) <= 90 && math.Abs(l.Lon) <= 180) { // and not NaN
		return Payload{}, fmt.Errorf("location %v, %v is not within 90 degrees of latitude and 180 of longitude", l.Lat, l.Lon)
	}
	return Payload{Type: ContentLocation, Data: location.Point(l.Lat, l.Lon)}, nil
}

// Location returns the location that p holds, or nil.
func (p Payload) Location() *Location {
	lat, lon, ok := location.DecodePoint(p.Data)
	if p.Type != ContentLocation || !ok {
		return nil
	}
	return &Location{lat, lon}
}
