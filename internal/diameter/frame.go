package diameter

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
)

// A message is a header and AVPs (RFC 6733 3, 4.1). Numbers are octets, and an AVP's length leaves out its padding.
//
//	header: | version, 1 | length, 3 | flags, 1 | command, 3 | application, 4 | hop-by-hop ID, 4 | end-to-end ID, 4 |
//	AVP:    | code, 4 | flags, 1 | length, 3 | vendor, 4, if V is set | data | zeros, to a multiple of 4 |
const (
	version       = 1
	headerSize    = 20
	avpHeaderSize = 8
	low24         = 1<<24 - 1

	flagRequest   = 0x80
	flagProxiable = 0x40
	flagError     = 0x20

	flagVendor    = 0x80
	flagMandatory = 0x40
)

// maxMessage bounds a message, in octets.
const maxMessage = 64 << 10

// errNotDiameter is for bytes after which the next message cannot be found.
var errNotDiameter = errors.New("starts no Diameter message")

var wire = binary.BigEndian

type header struct {
	App     App
	Command Command

	flags              uint8
	hopByHop, endToEnd uint32
}

// Field is one AVP as it goes on the wire, less its padding. Lists of fields may hold nil, which is left out.
type Field []byte

func (k kind) field(data []byte) Field {
	f := wire.AppendUint64(nil, uint64(k.code)<<32)
	if k.vendor != 0 {
		f, k.flags = wire.AppendUint32(f, k.vendor), k.flags|flagVendor
	}
	f = append(f, data...)
	wire.PutUint32(f[4:], uint32(k.flags)<<24|uint32(len(f)))
	return f
}

// open takes a field apart. The kind has no name.
func (f Field) open() (k kind, data []byte) {
	k, data = kind{code: wire.Uint32(f), flags: f[4] &^ flagVendor}, f[avpHeaderSize:]
	if f[4]&flagVendor != 0 {
		k.vendor, data = wire.Uint32(data), data[4:]
	}
	return k, data
}

func padding(length int) int { return -length & 3 }

func appendFields(b []byte, fields []Field) []byte {
	for _, f := range fields {
		b = append(append(b, f...), make([]byte, padding(len(f)))...)
	}
	return b
}

// split returns the AVPs in b, which they share. It stops at one whose length is impossible, and
// returns that one's header as garbled, filled up with zeros as RFC 6733 7.1.5 asks.
func split(b []byte) (fields []Field, garbled *kind) {
	for len(b) > 0 {
		var start [avpHeaderSize + 4]byte
		copy(start[:], b)
		k, data := Field(start[:]).open()
		length := int(wire.Uint32(start[4:]) & low24)
		if length < len(start)-len(data) || length > len(b) {
			return fields, new(k)
		}
		fields, b = append(fields, slices.Clip(b[:length])), b[min(length+padding(length), len(b)):]
	}
	return fields, nil
}

func encode(h header, fields []Field) []byte {
	b := appendFields(make([]byte, headerSize), fields)
	for i, word := range [...]uint32{version<<24 | uint32(len(b)), uint32(h.flags)<<24 | uint32(h.Command), uint32(h.App), h.hopByHop, h.endToEnd} {
		wire.PutUint32(b[4*i:], word)
	}
	return b
}

// readMessage returns the next message. A garbled AVP is a fault of the message, which keeps those before it.
func readMessage(r *bufio.Reader) (*Message, error) {
	start, err := r.Peek(headerSize)
	if err != nil {
		return nil, err
	}
	length := wire.Uint32(start) & low24
	if start[0] != version || length < headerSize || length > maxMessage {
		return nil, fmt.Errorf("the peer sent %q, which %w of up to %d KiB", start, errNotDiameter, maxMessage>>10)
	}
	b := make([]byte, length)
	if _, err := io.ReadFull(r, b); err != nil {
		return nil, err
	}
	fields, garbled := split(b[headerSize:])
	m := &Message{
		header{App(wire.Uint32(b[8:])), Command(wire.Uint32(b[4:]) & low24), b[4], wire.Uint32(b[12:]), wire.Uint32(b[16:])},
		Group{fields, new(Fault)},
	}
	if garbled != nil {
		m.setFault(InvalidAVPLength, fmt.Sprint("AVP ", garbled.code), garbled.field(nil))
	}
	return m, nil
}
