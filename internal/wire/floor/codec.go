package floor

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"time"
	"unicode/utf8"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/sdk/mc"
)

// ErrMalformed is wrapped by every error of this package.
var ErrMalformed = errors.New("malformed floor control message")

const (
	headerSize  = 12
	version     = 0x80 // and no padding
	subtypeBits = 0x1f
	ackBit      = 0x10
	rtcpApp     = 204
	name        = "MCPT"
)

// Field IDs (8.2.3.1).
const (
	fieldPriority     = 0
	fieldDuration     = 1
	fieldCause        = 2
	fieldQueueInfo    = 3
	fieldGrantedParty = 4
	fieldPermission   = 5
	fieldUser         = 6
	fieldQueueSize    = 7
	fieldSequence     = 8
	fieldQueuedUser   = 9
	fieldSource       = 10
	fieldMessageType  = 12
	fieldIndicator    = 13
	fieldSSRC         = 14
)

// layouts lists the fields that we write, in order. fieldQueuedUser stands for the whole queue.
var layouts = map[Type]struct {
	name   string
	fields []byte
}{
	Request:              {"Floor Request", []byte{fieldPriority, fieldUser, fieldIndicator}},
	Granted:              {"Floor Granted", []byte{fieldDuration, fieldSSRC, fieldPriority, fieldUser, fieldQueueSize, fieldQueuedUser, fieldIndicator}},
	Taken:                {"Floor Taken", []byte{fieldUser, fieldSSRC, fieldIndicator}},
	Deny:                 {"Floor Deny", []byte{fieldCause, fieldUser}},
	Release:              {"Floor Release", []byte{fieldUser, fieldIndicator}},
	QueuePositionRequest: {"Floor Queue Position Request", []byte{fieldUser}},
	QueuePositionInfo:    {"Floor Queue Position Info", []byte{fieldUser, fieldQueuedUser}},
	Ack:                  {"Floor Ack", []byte{fieldSource, fieldMessageType, fieldUser}},
}

// Is reports whether a UDP payload starts as floor control, not as RTP or other RTCP.
// It allocates nothing.
func Is(payload []byte) bool {
	return len(payload) >= headerSize && payload[1] == rtcpApp && string(payload[8:headerSize]) == name
}

// Parse reads the one or more messages that fill a datagram. It refuses on-network types,
// unknown and repeated fields, padding that is not zero, and octets left over.
func Parse(b []byte) ([]Message, error) {
	var messages []Message
	for len(b) > 0 || messages == nil {
		if !Is(b) || b[0]&^subtypeBits != version {
			return nil, fmt.Errorf("%w: not an RTCP APP packet named %s", ErrMalformed, name)
		}
		size := 4 * (int(binary.BigEndian.Uint16(b[2:])) + 1)
		if size < headerSize || size > len(b) {
			return nil, fmt.Errorf("%w: length says %d octets, of %d", ErrMalformed, size, len(b))
		}
		m := Message{Type: Type(b[0] & subtypeBits &^ ackBit), AckRequired: b[0]&ackBit != 0, SSRC: binary.BigEndian.Uint32(b[4:])}
		if err := m.read(ie.NewReader(b[headerSize:size])); err != nil {
			return nil, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type, err)
		}
		messages, b = append(messages, m), b[size:]
	}
	return messages, nil
}

func (m *Message) read(r *ie.Reader) error {
	var (
		seen  [math.MaxUint8 + 1]bool
		ssrcs []uint32
		infos [][]byte
	)
	for r.More() {
		id := r.Uint8("field ID")
		value := r.Bytes("field", int(r.Uint8("field length")))
		if len(bytes.Trim(r.Bytes("padding", padding(len(value))), "\x00")) > 0 {
			r.Failf("field %d is not padded with zeros", id)
		}
		if seen[id] && id != fieldSSRC && id != fieldQueuedUser && id != fieldQueueInfo {
			r.Failf("field %d is repeated", id)
		}
		seen[id] = true
		if !fits(id, value) {
			r.Failf("field %d, of %d octets, is unknown", id, len(value))
		}
		if r.Err() != nil {
			return r.Err()
		}
		switch id {
		case fieldSSRC:
			ssrcs = append(ssrcs, binary.BigEndian.Uint32(value))
		case fieldQueueInfo:
			infos = append(infos, value)
		default:
			m.set(&r.Fault, id, value)
		}
	}

	// Each waiting user has an SSRC and a Queue Info. One SSRC more, the first, is User's.
	if len(ssrcs) == len(m.Queue)+1 {
		m.UserSSRC, ssrcs = ssrcs[0], ssrcs[1:]
	}
	if len(ssrcs) != len(m.Queue) || len(infos) != len(m.Queue) {
		r.Failf("%d queued users have %d SSRCs and %d positions", len(m.Queue), len(ssrcs), len(infos))
		return r.Err()
	}
	for i := range m.Queue {
		m.Queue[i].SSRC, m.Queue[i].Position, m.Queue[i].Priority = ssrcs[i], infos[i][0], infos[i][1]
	}
	m.check(&r.Fault)
	return r.End()
}

// fits reports whether the field is one that we know, with a length that it may have.
func fits(id byte, value []byte) bool {
	switch id {
	case fieldUser, fieldGrantedParty, fieldQueuedUser:
		return len(value) > 0
	case fieldCause:
		return len(value) >= 2
	case fieldSSRC:
		return len(value) == 6
	case fieldPriority, fieldDuration, fieldQueueInfo, fieldPermission, fieldQueueSize,
		fieldSequence, fieldSource, fieldMessageType, fieldIndicator:
		return len(value) == 2
	}
	return false
}

func (m *Message) set(f *ie.Fault, id byte, value []byte) {
	switch id {
	case fieldPriority:
		m.Priority = value[0]
	case fieldDuration:
		m.Duration = time.Duration(binary.BigEndian.Uint16(value)) * time.Second
	case fieldCause:
		m.Cause, m.Phrase = Cause(binary.BigEndian.Uint16(value)), string(value[2:])
	case fieldUser, fieldGrantedParty:
		if m.User != "" && string(m.User) != string(value) {
			f.Failf("User ID and Granted Party's Identity differ")
		}
		m.User = mc.ServiceID(value)
	case fieldQueuedUser:
		m.Queue = append(m.Queue, Waiting{User: mc.ServiceID(value)})
	case fieldMessageType:
		m.Acked = Type(value[0] & subtypeBits &^ ackBit)
	case fieldIndicator:
		m.Indicator = Indicator(binary.BigEndian.Uint16(value))
	}
}

func (m *Message) check(f *ie.Fault) {
	switch _, known := layouts[m.Type]; {
	case !known:
		f.Failf("not used off-network")
	case m.Type == QueuePositionInfo && len(m.Queue) != 1,
		m.Type != QueuePositionInfo && m.Type != Granted && len(m.Queue) > 0,
		len(m.Queue) >= NotQueued:
		f.Failf("cannot hold %d queued users", len(m.Queue))
	case m.Duration < 0 || m.Duration/time.Second > math.MaxUint16:
		f.Failf("duration %v is not 0 to 65535 s", m.Duration)
	case len(m.Phrase) > math.MaxUint8-2 || !utf8.ValidString(m.Phrase):
		f.Failf("reject phrase is not text of at most 253 octets")
	case m.User != "":
		f.Check("User ID", ie.CheckID(string(m.User)))
	}
	for _, waiting := range m.Queue {
		f.Check("Queued User ID", ie.CheckID(string(waiting.User)))
	}
}

// AppendBinary appends the message to b. It refuses what Parse would.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	subtype := byte(m.Type)
	if m.AckRequired {
		subtype |= ackBit
	}
	w := ie.Writer{B: b}
	m.check(&w.Fault)
	if err := w.Err(); err != nil {
		return b, fmt.Errorf("%w: %v: %w", ErrMalformed, m.Type, err)
	}
	w.Bytes(version|subtype, rtcpApp, 0, 0)
	w.Uint32(m.SSRC)
	w.Bytes([]byte(name)...)
	for _, id := range layouts[m.Type].fields {
		m.write(&w, id)
	}
	binary.BigEndian.PutUint16(w.B[len(b)+2:], uint16((len(w.B)-len(b))/4-1))
	return w.B, nil
}

func (m *Message) write(w *ie.Writer, id byte) {
	switch id {
	case fieldPriority:
		put(w, id, m.Priority, 0)
	case fieldDuration:
		put(w, id, number(uint16(m.Duration/time.Second))...)
	case fieldCause:
		put(w, id, append(number(uint16(m.Cause)), m.Phrase...)...)
	case fieldSSRC:
		put(w, id, ssrc(m.UserSSRC)...)
	case fieldSource:
		put(w, id, 0, 0) // the floor participant
	case fieldMessageType:
		put(w, id, byte(m.Acked), 0)
	case fieldUser:
		if m.User != "" {
			put(w, id, []byte(m.User)...)
		}
	case fieldIndicator:
		if m.Indicator != 0 {
			put(w, id, number(uint16(m.Indicator))...)
		}
	case fieldQueueSize:
		if len(m.Queue) > 0 {
			put(w, id, number(uint16(len(m.Queue)))...)
		}
	case fieldQueuedUser:
		for _, waiting := range m.Queue {
			put(w, fieldSSRC, ssrc(waiting.SSRC)...)
			put(w, fieldQueuedUser, []byte(waiting.User)...)
			put(w, fieldQueueInfo, waiting.Position, waiting.Priority)
		}
	}
}

func put(w *ie.Writer, id byte, value ...byte) {
	w.Bytes(id, byte(len(value)))
	w.Bytes(value...)
	w.Bytes(make([]byte, padding(len(value)))...)
}

func padding(valueSize int) int { return -(2 + valueSize) & 3 }
func number(n uint16) []byte    { return binary.BigEndian.AppendUint16(nil, n) }
func ssrc(n uint32) []byte      { return append(binary.BigEndian.AppendUint32(nil, n), 0, 0) }
