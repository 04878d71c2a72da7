// Package content is the hook that checks short data messages (SDS) before
// they are delivered.
package content

import (
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

// A Request asks whether a message may be delivered.
type Request struct {
	Time            time.Time
	Sender          policy.User
	Site            policy.Site
	Group           policy.Group // zero in a one-to-one message, whose addressee is recipient 0
	ConversationID  [16]byte
	MessageID       [16]byte
	InReplyTo       [16]byte
	ApplicationID   int
	ApplicationName string // the extended application ID: text that the sender chose, which cannot be amended
	Disposition     Disposition
	Protected       bool      // encrypted end to end: there are no Payloads, and none can be given
	Payloads        []Payload // as amended by earlier plugins
	Recipients      Recipients
	Size            int // of the whole message as sent, in bytes
}

// A Disposition is the notification that a sender asks for (TS 24.282 15.2.3).
type Disposition int

// The disposition requests.
const (
	NoDisposition Disposition = iota
	Delivery
	Read
	DeliveryAndRead
)

// A Payload is one part of a message. Text, Hyperlinks and FileURL hold UTF-8 and a
// Location six bytes. An amendment that breaks that fails the hook.
type Payload struct {
	Type PayloadType
	Data []byte
}

// A PayloadType is a payload's content type (TS 24.282 15.2.13).
type PayloadType int

// The payload types.
const (
	Text PayloadType = iota + 1
	Binary
	Hyperlinks
	FileURL
	Location
	EnhancedStatus
	Interworking
	Altitude
	Timestamp
	CodedText
)

// Recipients are those who would get a message. A group may have thousands, so
// each is fetched from the gateway when asked for, and only during the call.
type Recipients struct {
	count int
	users []policy.User
}

// To returns the recipients of a request in a test.
func To(users ...policy.User) Recipients { return Recipients{len(users), users} }

// Len returns their number.
func (r Recipients) Len() int { return r.count }

// At returns recipient i, which must be below Len.
func (r Recipients) At(i int) policy.User {
	if r.users != nil {
		return r.users[i]
	}
	return record.User(abi.Recipient(i))
}

// A Verdict is a rule's answer.
type Verdict struct {
	Access   policy.Access
	Reason   string
	Payloads []Payload // if Allowed and there are any, they replace all of the message's
	Drop     []int     // if Allowed, the indexes of recipients who must not get it
}

// Allow accepts the message as it is, unless another plugin denies it.
func Allow() Verdict { return Verdict{Access: policy.Allowed} }

// Deny refuses the message. Its sender is told that the system prevented it.
func Deny(reason string) Verdict { return Verdict{Access: policy.Denied, Reason: reason} }

// Amend accepts the message with other payloads, fewer recipients or both. Either may be nil.
func Amend(reason string, payloads []Payload, drop []int) Verdict {
	return Verdict{policy.Allowed, reason, payloads, drop}
}

// NoOpinion leaves the matter to the other plugins. If none denies, it is delivered.
func NoOpinion() Verdict { return Verdict{} }

var rule func(*Request) Verdict //nolint:unused // read by the export, in WebAssembly

// Handle sets the rule. Call it from init.
func Handle(f func(*Request) Verdict) { rule = f }

func decode(request string) *Request {
	r := new(Request)
	for f := abi.Read(request); f.Next(); {
		switch f.Tag {
		case 1:
			r.Time = f.Time()
		case 2:
			r.Sender = record.User(f.Data)
		case 3:
			r.Site = record.Site(f.Data)
		case 4:
			r.Group = record.Group(f.Data)
		case 5:
			copy(r.ConversationID[:], f.Data)
		case 6:
			copy(r.MessageID[:], f.Data)
		case 7:
			copy(r.InReplyTo[:], f.Data)
		case 8:
			r.ApplicationID = f.Int()
		case 9:
			r.Disposition = Disposition(f.Int())
		case 10:
			r.Protected = f.Bool()
		case 11:
			r.Payloads = append(r.Payloads, decodePayload(f.Data))
		case 12:
			r.Recipients.count = f.Int()
		case 13:
			r.Size = f.Int()
		case 14:
			r.ApplicationName = f.Data
		}
	}
	return r
}

func decodePayload(payload string) (p Payload) {
	for f := abi.Read(payload); f.Next(); {
		switch f.Tag {
		case 1:
			p.Type = PayloadType(f.Int())
		case 2:
			p.Data = []byte(f.Data)
		}
	}
	return p
}
