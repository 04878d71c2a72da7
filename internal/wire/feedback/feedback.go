// Package feedback reads and writes the packets by which a handset learns that its traffic gets through. They are this
// project's own. Each is a UDP packet in the tunnel, from the handset's address to that same address, on Port.
//
//	check:   | "IOPS" | 1 |
//	report:  | "IOPS" | 2 | why the handset's voice is being dropped, as text, or nothing |
//	receipt: | "IOPS" | 3 | message ID, 16 | recipients, 2 |
package feedback

import (
	"bytes"
	"encoding/binary"
	"errors"
	"net/netip"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/packet"
)

// Port is the UDP port at both ends.
const Port = 8810

const (
	magic     = "IOPS"
	maxReason = 64
)

// ErrMalformed means that a payload is none of these messages.
var ErrMalformed = errors.New("malformed feedback packet")

// Type is a message type.
type Type uint8

// The types. A handset sends Check, and the gateway the others.
const (
	Check   Type = iota + 1
	Report       // answers a Check
	Receipt      // says that a short data message has been taken
)

// Message is any of them. Its type decides which fields are coded.
type Message struct {
	Type       Type
	Reason     string
	ID         uuid.UUID
	Recipients uint16 // to whom the message was sent on, if its sender wants delivery confirmed
}

// Is reports whether p is addressed as a feedback packet.
func Is(p packet.Packet) bool { return p.Dst.Port() == Port && p.Dst.Addr() == p.Src.Addr() }

// Parse reads a UDP payload. It ignores what follows a message, so that fields can be added.
func Parse(b []byte) (m Message, err error) {
	b, ok := bytes.CutPrefix(b, []byte(magic))
	if !ok || len(b) == 0 {
		return m, ErrMalformed
	}
	switch m.Type, b = Type(b[0]), b[1:]; {
	case m.Type == Check:
	case m.Type == Report:
		reason, _, _ := bytes.Cut(b[:min(len(b), maxReason)], []byte{0})
		m.Reason = string(reason)
	case m.Type == Receipt && len(b) >= len(m.ID)+2:
		m.ID, m.Recipients = uuid.UUID(b), binary.BigEndian.Uint16(b[len(m.ID):])
	default:
		return Message{}, ErrMalformed
	}
	return m, nil
}

// Packet returns m as a whole IP packet to or from the handset at an address.
func (m Message) Packet(handset netip.Addr) []byte {
	payload := append([]byte(magic), byte(m.Type))
	switch m.Type {
	case Report:
		payload = append(payload, m.Reason[:min(len(m.Reason), maxReason)]...)
	case Receipt:
		payload = binary.BigEndian.AppendUint16(append(payload, m.ID[:]...), m.Recipients)
	case Check:
	}
	end := netip.AddrPortFrom(handset, Port)
	whole, _ := packet.Packet{Src: end, Dst: end, Payload: payload}.AppendBinary(nil) // fails only for size, or for two IP versions
	return whole
}
