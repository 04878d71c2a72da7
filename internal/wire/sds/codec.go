package sds

import (
	"errors"
	"fmt"
	"math"
	"unicode/utf8"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// ErrMalformed is wrapped by every error of this package.
var ErrMalformed = errors.New("malformed SDS")

const (
	typeMessage      = 0x07
	typeNotification = 0x08
	protectionBits   = 0xc0

	ieiInReplyTo       = 0x21
	ieiApplication     = 0x22
	ieiSecurity        = 0x23
	ieiSender          = 0x51
	ieiPayload         = 0x78
	ieiSecuredPayload  = 0x7a
	ieiGroup           = 0x7b
	ieiRecipient       = 0x7c
	ieiApplicationName = 0x7d
	ieiDisposition     = 0x80 // the high half; the low half is the value

	nameIsText = 1
	nameIsURI  = 2

	locationSize = 6
)

// Is reports whether a payload on the MONP port claims to carry MCData.
func Is(payload []byte) bool { return len(payload) > 0 && monp.Type(payload[0]) == monp.DataCarrier }

// Parse reads a whole UDP payload, carrier included. Every octet of it ends up in a field
// of the result, or it is refused. Payloads and the opaque part alias b.
func Parse(b []byte) (PDU, error) {
	if !Is(b) {
		return nil, fmt.Errorf("%w: not an %v", ErrMalformed, monp.DataCarrier)
	}
	r := ie.NewReader(b[1:])
	var pdu PDU
	switch t := r.Uint8("message type"); {
	case t&^protectionBits == typeMessage:
		pdu = readMessage(r, t&protectionBits)
	case t == typeNotification:
		pdu = readNotification(r)
	default:
		r.Failf("unknown message type 0x%02x", t)
	}
	if err := r.End(); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return pdu, nil
}

func readMessage(r *ie.Reader, bits uint8) *Message {
	m := &Message{Time: r.Time("date and time")}
	count := r.Uint8("number of payloads")
	m.Conversation = readUUID(r, "conversation ID")
	m.ID = readUUID(r, "message ID")
	m.Sender = mc.ServiceID(r.ID("sender"))

	for r.More() {
		iei := r.Peek()
		if iei == ieiPayload && bits == 0 {
			m.readPayload(r)
		} else if !m.readOptional(r, iei) {
			break
		}
	}
	if next := r.Peek(); bits != 0 || next == ieiSecurity || next == ieiSecuredPayload {
		m.Protected = &Protected{Bits: bits, Payloads: count, Opaque: r.Rest()}
	} else if !r.More() && int(count) != len(m.Payloads) {
		r.Failf("%d payloads are announced and %d present", count, len(m.Payloads))
	}
	if !r.More() {
		m.check(&r.Fault)
	}
	return m
}

// readOptional reads the element that starts with iei, if it is one that addresses the message.
func (m *Message) readOptional(r *ie.Reader, iei byte) bool {
	var repeated bool
	begin := func(seen bool) {
		repeated = seen
		r.Uint8("element")
	}
	switch iei {
	case ieiInReplyTo:
		begin(m.InReplyTo.Valid)
		m.InReplyTo = uuid.NullUUID{UUID: readUUID(r, "InReplyTo message ID"), Valid: true}
	case ieiApplication:
		begin(m.Application != nil)
		m.Application = new(r.Uint8("application ID"))
	case ieiDisposition | byte(WantDelivery), ieiDisposition | byte(WantRead), ieiDisposition | byte(WantDelivery|WantRead):
		begin(m.Disposition != 0)
		m.Disposition = Disposition(iei &^ ieiDisposition)
	case ieiGroup:
		begin(m.Group != "")
		m.Group = mc.GroupID(r.ID("group ID"))
	case ieiRecipient:
		begin(m.Recipient != "")
		m.Recipient = mc.ServiceID(r.ID("recipient"))
	case ieiApplicationName:
		begin(m.ApplicationName != "")
		value := r.LVE("extended application ID")
		if len(value) < 2 || value[0] != nameIsText && value[0] != nameIsURI {
			r.Failf("extended application ID is neither text nor a URI")
			break
		}
		m.ApplicationName, m.ApplicationURI = string(value[1:]), value[0] == nameIsURI
	default:
		return false
	}
	if repeated {
		r.Failf("element 0x%02x is repeated", iei)
	}
	return true
}

func (m *Message) readPayload(r *ie.Reader) {
	r.Uint8("payload")
	value := r.LVE("payload")
	if len(value) == 0 {
		r.Failf("payload has no content type")
		return
	}
	m.Payloads = append(m.Payloads, Payload{Type: ContentType(value[0]), Data: value[1:]})
}

func (m *Message) check(f *ie.Fault) {
	switch {
	case m.Group != "" && m.Recipient != "":
		f.Failf("both a group and a recipient are named")
	case m.Disposition > WantDelivery|WantRead:
		f.Failf("unknown disposition request %d", m.Disposition)
	case m.Protected != nil && (len(m.Payloads) > 0 || len(m.Protected.Opaque) == 0):
		f.Failf("a protected message needs an opaque part, and no payload in the clear")
	case m.Protected == nil && (len(m.Payloads) == 0 || len(m.Payloads) > math.MaxUint8):
		f.Failf("%d payloads, not 1 to 255", len(m.Payloads))
	case m.ApplicationName != "":
		f.Check("extended application ID", ie.CheckID(m.ApplicationName))
	}
	for i, p := range m.Payloads {
		switch {
		case p.Type < Text || p.Type > CodedText:
			f.Failf("payload %d has the unknown content type %d", i+1, p.Type)
		case p.Type.Textual() && !utf8.Valid(p.Data):
			f.Failf("payload %d is not UTF-8", i+1)
		case p.Type == Location && len(p.Data) != locationSize:
			f.Failf("payload %d is a location of %d octets, not %d", i+1, len(p.Data), locationSize)
		}
	}
}

// AppendBinary implements PDU.
func (m *Message) AppendBinary(b []byte) ([]byte, error) {
	protected := Protected{Payloads: uint8(len(m.Payloads))}
	if m.Protected != nil {
		protected = *m.Protected
	}
	w := ie.Writer{B: b}
	m.check(&w.Fault)
	w.Bytes(byte(monp.DataCarrier), typeMessage|protected.Bits&protectionBits)
	w.Time("date and time", m.Time)
	w.Bytes(protected.Payloads)
	w.Bytes(m.Conversation[:]...)
	w.Bytes(m.ID[:]...)
	w.ID("sender", string(m.Sender))
	if m.InReplyTo.Valid {
		w.Bytes(ieiInReplyTo)
		w.Bytes(m.InReplyTo.UUID[:]...)
	}
	if m.Application != nil {
		w.Bytes(ieiApplication, *m.Application)
	}
	if m.Disposition != 0 {
		w.Bytes(ieiDisposition | byte(m.Disposition))
	}
	if m.Group != "" {
		w.Bytes(ieiGroup)
		w.ID("group ID", string(m.Group))
	}
	if m.Recipient != "" {
		w.Bytes(ieiRecipient)
		w.ID("recipient", string(m.Recipient))
	}
	for _, p := range m.Payloads {
		w.Bytes(ieiPayload)
		w.LVE("payload", append([]byte{byte(p.Type)}, p.Data...))
	}
	if m.ApplicationName != "" {
		kind := byte(nameIsText)
		if m.ApplicationURI {
			kind = nameIsURI
		}
		w.Bytes(ieiApplicationName)
		w.LVE("extended application ID", append([]byte{kind}, m.ApplicationName...))
	}
	w.Bytes(protected.Opaque...)
	return finish(b, &w)
}

func readNotification(r *ie.Reader) *Notification {
	n := &Notification{Type: NotificationType(r.Uint8("notification type"))}
	n.check(&r.Fault)
	n.Time = r.Time("date and time")
	n.Conversation = readUUID(r, "conversation ID")
	n.ID = readUUID(r, "message ID")
	// Implementations differ on whether the sender has an identifier. A length starts with 0.
	if r.Peek() == ieiSender {
		r.Uint8("sender")
	}
	n.Sender = mc.ServiceID(r.ID("sender"))
	if r.Peek() == ieiApplication {
		r.Uint8("application ID")
		n.Application = new(r.Uint8("application ID"))
	}
	return n
}

func (n *Notification) check(f *ie.Fault) {
	if n.Type < Undelivered || n.Type > Prevented {
		f.Failf("unknown notification type %d", n.Type)
	}
}

// AppendBinary implements PDU.
func (n *Notification) AppendBinary(b []byte) ([]byte, error) {
	w := ie.Writer{B: b}
	n.check(&w.Fault)
	w.Bytes(byte(monp.DataCarrier), typeNotification, byte(n.Type))
	w.Time("date and time", n.Time)
	w.Bytes(n.Conversation[:]...)
	w.Bytes(n.ID[:]...)
	w.ID("sender", string(n.Sender))
	if n.Application != nil {
		w.Bytes(ieiApplication, *n.Application)
	}
	return finish(b, &w)
}

func readUUID(r *ie.Reader, name string) (id uuid.UUID) {
	copy(id[:], r.Bytes(name, len(id)))
	return id
}

func finish(before []byte, w *ie.Writer) ([]byte, error) {
	if err := w.Err(); err != nil {
		return before, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return w.B, nil
}
