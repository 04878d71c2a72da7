// Package packet reads and writes the unit that the gateway distributes: one
// whole IPv4 or IPv6 packet that carries UDP.
//
//	| IPv4 header, 20-60 octets, or IPv6 header, 40 | UDP header, 8 | payload |
package packet

import (
	"encoding/binary"
	"errors"
	"net/netip"
)

// MaxSize bounds a packet, headers included.
const MaxSize = 8192

// MaxPayload is the largest payload that fits MaxSize under either IP version.
const MaxPayload = MaxSize - ipv6Header - udpHeader

const (
	ipv4Header = 20
	ipv6Header = 40
	udpHeader  = 8

	protoUDP      = 17
	protoFragment = 44 // RFC 8200 4.5

	dontFragment = 0x4000
	fragmentBits = 0x3fff // more-fragments and the offset

	hopLimit = 255 // TS 24.379 10.2.1.1.1
)

// Why a packet is refused. They carry no numbers, so that refusing allocates nothing.
var (
	ErrMalformed = errors.New("not a whole IP packet")
	ErrFragment  = errors.New("an IP fragment")
	ErrNotUDP    = errors.New("not UDP")
	ErrTooLarge  = errors.New("packet is larger than 8192 octets")
	ErrFamilies  = errors.New("source and destination are not addresses of one IP version")
)

// Packet is the addresses and payload of a UDP packet.
type Packet struct {
	Src, Dst netip.AddrPort
	Payload  []byte
}

// Parse reads b, whose length must agree with both headers. The payload aliases b.
// Checksums are not verified: the datagram that carried b had its own.
func Parse(b []byte) (Packet, error) {
	if len(b) > MaxSize {
		return Packet{}, ErrTooLarge
	}
	src, dst, udp, err := parseIP(b)
	if err != nil {
		return Packet{}, err
	}
	if len(udp) < udpHeader || int(binary.BigEndian.Uint16(udp[4:])) != len(udp) {
		return Packet{}, ErrMalformed
	}
	return Packet{
		Src:     netip.AddrPortFrom(src, binary.BigEndian.Uint16(udp)),
		Dst:     netip.AddrPortFrom(dst, binary.BigEndian.Uint16(udp[2:])),
		Payload: udp[udpHeader:],
	}, nil
}

func parseIP(b []byte) (src, dst netip.Addr, udp []byte, err error) {
	switch {
	case len(b) >= ipv4Header && b[0]>>4 == 4:
		header := int(b[0]&0x0f) * 4
		switch {
		case header < ipv4Header || header > len(b) || int(binary.BigEndian.Uint16(b[2:])) != len(b):
			return src, dst, nil, ErrMalformed
		case binary.BigEndian.Uint16(b[6:])&fragmentBits != 0:
			return src, dst, nil, ErrFragment
		case b[9] != protoUDP:
			return src, dst, nil, ErrNotUDP
		}
		return netip.AddrFrom4([4]byte(b[12:])), netip.AddrFrom4([4]byte(b[16:])), b[header:], nil

	case len(b) >= ipv6Header && b[0]>>4 == 6:
		switch {
		case int(binary.BigEndian.Uint16(b[4:])) != len(b)-ipv6Header:
			return src, dst, nil, ErrMalformed
		case b[6] == protoFragment:
			return src, dst, nil, ErrFragment
		case b[6] != protoUDP:
			return src, dst, nil, ErrNotUDP
		}
		return netip.AddrFrom16([16]byte(b[8:])), netip.AddrFrom16([16]byte(b[24:])), b[ipv6Header:], nil
	}
	return src, dst, nil, ErrMalformed
}

// AppendBinary appends the packet, with its checksums, to b.
func (p Packet) AppendBinary(b []byte) ([]byte, error) {
	src, dst := p.Src.Addr(), p.Dst.Addr()
	if !src.IsValid() || src.BitLen() != dst.BitLen() {
		return b, ErrFamilies
	}
	if len(p.Payload) > MaxPayload {
		return b, ErrTooLarge
	}
	length := uint16(udpHeader + len(p.Payload))

	start := len(b)
	if src.Is4() {
		b = append(b, 0x45, 0)
		b = binary.BigEndian.AppendUint16(b, ipv4Header+length)
		b = binary.BigEndian.AppendUint32(b, dontFragment) // identification 0 (RFC 6864)
		b = append(b, hopLimit, protoUDP, 0, 0)
	} else {
		b = append(b, 0x60, 0, 0, 0)
		b = binary.BigEndian.AppendUint16(b, length)
		b = append(b, protoUDP, hopLimit)
	}
	addresses := len(b)
	b = appendAddr(appendAddr(b, src), dst)
	if src.Is4() {
		binary.BigEndian.PutUint16(b[start+10:], checksum(0, b[start:]))
	}

	udp := len(b)
	b = binary.BigEndian.AppendUint16(b, p.Src.Port())
	b = binary.BigEndian.AppendUint16(b, p.Dst.Port())
	b = binary.BigEndian.AppendUint16(b, length)
	b = append(append(b, 0, 0), p.Payload...)

	// Both IP headers end with the addresses, so the pseudo-header is one run with the datagram.
	sum := checksum(protoUDP+uint32(length), b[addresses:])
	if sum == 0 {
		sum = 0xffff // zero means "no checksum" (RFC 768)
	}
	binary.BigEndian.PutUint16(b[udp+6:], sum)
	return b, nil
}

func appendAddr(b []byte, addr netip.Addr) []byte {
	full := addr.As16()
	return append(b, full[len(full)-addr.BitLen()/8:]...)
}

// checksum is the Internet checksum (RFC 1071) of b, added to sum.
func checksum(sum uint32, b []byte) uint16 {
	for ; len(b) > 1; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint32(b[0]) << 8
	}
	for sum > 0xffff {
		sum = sum>>16 + sum&0xffff
	}
	return ^uint16(sum)
}
