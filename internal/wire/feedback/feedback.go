// Package feedback reads and writes the packets by which a handset learns that its traffic gets through. They are this
// project's own. Each is a UDP packet in the tunnel, from the handset's address to that same address, on Port.
//
//	check:     | "IOPS" | 1 |
//	report:    | "IOPS" | 2 | why the handset's voice is being dropped, as text, or nothing |
//	receipt:   | "IOPS" | 3 | message ID, 16 | recipients, 2 |
//	bind:      | "IOPS" | 4 | counter, 8 | nonce, 8 | proof, 16 |
//	challenge: | "IOPS" | 5 | nonce, 8 |
//	bound:     | "IOPS" | 6 |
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

// The types. A handset sends Check and Bind, and the gateway the others.
const (
	Check     Type = iota + 1
	Report         // answers a Check
	Receipt        // says that a short data message has been taken
	Bind           // shows where a handset behind a NAT is, and keeps the NAT open
	Challenge      // answers a Bind from an unknown address
	Bound          // answers a Bind from the known one
)

// Nonce is what a Challenge asks the next Bind to repeat.
type Nonce [8]byte

// Message is any of them. Its type decides which fields are coded.
type Message struct {
	Type       Type
	Reason     string
	ID         uuid.UUID
	Recipients uint16 // to whom the message was sent on, if its sender wants delivery confirmed
	Counter    uint64 // rises with each Bind under one key, from 1
	Nonce      Nonce
	Proof      Proof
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
	case m.Type == Check, m.Type == Bound:
	case m.Type == Bind && len(b) >= 8+len(m.Nonce)+len(m.Proof):
		m.Counter, m.Nonce, m.Proof = binary.BigEndian.Uint64(b), Nonce(b[8:]), Proof(b[8+len(m.Nonce):])
	case m.Type == Challenge && len(b) >= len(m.Nonce):
		m.Nonce = Nonce(b)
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

// Append appends m as a UDP payload.
func (m Message) Append(payload []byte) []byte {
	if m.Type == Bind {
		return append(m.appendSigned(payload), m.Proof[:]...)
	}
	payload = append(append(payload, magic...), byte(m.Type))
	switch m.Type {
	case Report:
		payload = append(payload, m.Reason[:min(len(m.Reason), maxReason)]...)
	case Receipt:
		payload = binary.BigEndian.AppendUint16(append(payload, m.ID[:]...), m.Recipients)
	case Challenge:
		payload = append(payload, m.Nonce[:]...)
	case Check, Bind, Bound:
	}
	return payload
}

// appendSigned appends a Bind without its proof.
func (m Message) appendSigned(b []byte) []byte {
	return append(binary.BigEndian.AppendUint64(append(append(b, magic...), byte(Bind)), m.Counter), m.Nonce[:]...)
}

// Packet returns m as a whole IP packet to or from the handset at an address.
func (m Message) Packet(handset netip.Addr) []byte {
	end := netip.AddrPortFrom(handset, Port)
	whole, _ := packet.Packet{Src: end, Dst: end, Payload: m.Append(nil)}.AppendBinary(nil) // fails only for size, or for two IP versions
	return whole
}
