// Package mcmc reads and writes the MBMS subchannel control messages of TS 24.380 8.4,
// which stand for MapIOPSGroupToBearer and its Unmap (TS 23.180 10.4.2).
//
//	| 0x80 + subtype | 204 | length in words - 1, 2 octets | SSRC, 4 | "MCMC" | fields |
//	field: | ID | length | value | zeros, to a multiple of 4 |
package mcmc

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// The pace on a bearer, by which a handset knows that it has lost one.
const (
	MapInterval       = 500 * time.Millisecond // T16, while any group is mapped
	KeepAliveInterval = time.Second            // ours, while none is
)

// ErrMalformed is wrapped by every error of this package.
var ErrMalformed = errors.New("malformed MBMS subchannel control message")

// Type is a message's subtype.
type Type uint8

// The types that are used here.
const (
	Map       Type = 0 // 8.4.4
	Unmap     Type = 1 // 8.4.5
	KeepAlive Type = 3 // Bearer Announcement (8.4.7), of the bearer that carries it
)

const (
	headerSize  = 12
	version     = 0x80 // and no padding
	subtypeBits = 0x1f
	ackBit      = 0x10 // as in floor control
	rtcpApp     = 204
	name        = "MCMC"

	fieldSubchannel = 0
	fieldTMGI       = 1
	fieldGroup      = 2

	mLines = 0x12 // audio is line 1 of the announcement's SDP, and floor control line 2
)

// Message is one message.
type Message struct {
	Type        Type
	AckRequired bool
	SSRC        uint32
	Group       mc.GroupID     // of Map and Unmap
	TMGI        tmgi.TMGI      // of Map and KeepAlive
	Subchannel  netip.AddrPort // of Map: where the group's packets come
}

// Is reports whether a UDP payload starts as such a message.
func Is(payload []byte) bool {
	return len(payload) >= headerSize && payload[1] == rtcpApp && string(payload[8:headerSize]) == name
}

// AppendBinary appends the message, with those fields that are set, to b.
func (m Message) AppendBinary(b []byte) ([]byte, error) {
	if len(m.Group) > math.MaxUint8 {
		return b, fmt.Errorf("%w: a group ID of %d octets does not fit", ErrMalformed, len(m.Group))
	}
	start, first := len(b), version|byte(m.Type)
	if m.AckRequired {
		first |= ackBit
	}
	b = append(binary.BigEndian.AppendUint32(append(b, first, rtcpApp, 0, 0), m.SSRC), name...)
	field := func(id byte, value []byte) {
		b = append(append(b, id, byte(len(value))), value...)
		b = append(b, make([]byte, padding(len(value)))...)
	}
	if m.Group != "" {
		field(fieldGroup, []byte(m.Group))
	}
	if !m.TMGI.IsZero() {
		field(fieldTMGI, m.TMGI[:])
	}
	if addr := m.Subchannel.Addr(); addr.IsValid() {
		value := []byte{mLines, 0}
		if addr.Is6() {
			value[1] = 0x10
		}
		for range 2 { // floor control, then media
			value = binary.BigEndian.AppendUint32(value, uint32(m.Subchannel.Port()))
		}
		field(fieldSubchannel, append(value, addr.AsSlice()...))
	}
	binary.BigEndian.PutUint16(b[start+2:], uint16((len(b)-start)/4-1))
	return b, nil
}

func padding(length int) int { return -(2 + length) & 3 }

// Parse reads a message that fills b. It skips unknown fields, and a TMGI without its PLMN.
func Parse(b []byte) (Message, error) {
	if !Is(b) || b[0]&^subtypeBits != version {
		return Message{}, fmt.Errorf("%w: not an RTCP APP packet named %s", ErrMalformed, name)
	}
	if size := 4 * (int(binary.BigEndian.Uint16(b[2:])) + 1); size != len(b) {
		return Message{}, fmt.Errorf("%w: length says %d octets, of %d", ErrMalformed, size, len(b))
	}
	m := Message{Type: Type(b[0] & subtypeBits &^ ackBit), AckRequired: b[0]&ackBit != 0, SSRC: binary.BigEndian.Uint32(b[4:])}
	r := ie.NewReader(b[headerSize:])
	for r.More() {
		id := r.Uint8("field ID")
		value := r.Bytes("field", int(r.Uint8("field length")))
		r.Bytes("padding", padding(len(value)))
		switch {
		case id == fieldGroup:
			m.Group = mc.GroupID(value)
			r.Check("group ID", ie.CheckID(string(value)))
		case id == fieldTMGI && len(value) == len(m.TMGI):
			m.TMGI = tmgi.TMGI(value)
		case id == fieldSubchannel:
			if m.Subchannel = subchannel(value); !m.Subchannel.IsValid() {
				r.Failf("a subchannel of %d octets", len(value))
			}
		}
	}
	if m.Group == "" && (m.Type == Map || m.Type == Unmap) {
		r.Failf("no group ID")
	}
	if r.Err() != nil {
		return Message{}, fmt.Errorf("%w: %w", ErrMalformed, r.Err())
	}
	return m, nil
}

// subchannel reads the media port and the address of 8.4.3.3, or returns the zero value.
func subchannel(value []byte) netip.AddrPort {
	port := 2
	if len(value) > 0 && value[0]&0x0f != 0 {
		port += 4 // past that of floor control
	}
	if len(value) < port+4 {
		return netip.AddrPort{}
	}
	addr, _ := netip.AddrFromSlice(value[port+4:])
	return netip.AddrPortFrom(addr, binary.BigEndian.Uint16(value[port+2:]))
}
