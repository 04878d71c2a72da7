// Package frame addresses one UDP payload to many receivers. The payload is summed
// once, so that a copy costs only its addresses. Nothing here allocates.
package frame

import (
	"encoding/binary"
	"net/netip"
)

// Small is the largest packet that every path is taken to carry whole: the
// least path MTU that Linux will learn. Only such packets forbid fragmenting.
const Small = 552

const (
	ipv4Header = 20
	ipv6Header = 40
	udpHeader  = 8

	protoUDP     = 17
	dontFragment = 0x4000
)

// Overhead returns the size of the IP and UDP headers of a packet for addr.
func Overhead(addr netip.Addr) int {
	if addr.Is4() {
		return ipv4Header + udpHeader
	}
	return ipv6Header + udpHeader
}

// HopLimit returns the TTL of a whole packet.
func HopLimit(whole []byte) uint8 {
	if whole[0]>>4 == 4 {
		return whole[8]
	}
	return whole[7]
}

// Template is the headers of a UDP packet, without its addresses.
type Template struct {
	length         uint32 // of the UDP header and the payload
	dscp, hopLimit uint8
	sum            uint32 // of all that the UDP checksum covers, but for addresses and ports
}

// New returns the template of a payload.
func New(payload []byte, dscp, hopLimit uint8) Template {
	length := uint32(udpHeader + len(payload))
	return Template{length, dscp, hopLimit, add(protoUDP+2*length, payload)}
}

// AppendHeaders appends the IP and UDP headers of the packet from src to dst, which are of one IP version.
func (t *Template) AppendHeaders(b []byte, src, dst netip.AddrPort) []byte {
	var h [ipv6Header + udpHeader]byte
	var addresses uint32
	length, size := t.length, Overhead(dst.Addr())
	if dst.Addr().Is4() {
		first, flags := 0x45<<24|uint32(t.dscp)<<18|(ipv4Header+length), uint32(0)
		if ipv4Header+length <= Small {
			flags = dontFragment // and so the identification may be 0 (RFC 6864)
		}
		third := uint32(t.hopLimit)<<24 | protoUDP<<16
		*(*[4]byte)(h[12:]), *(*[4]byte)(h[16:]) = src.Addr().As4(), dst.Addr().As4()
		addresses = halves(binary.BigEndian.Uint32(h[12:])) + halves(binary.BigEndian.Uint32(h[16:]))
		binary.BigEndian.PutUint32(h[0:], first)
		binary.BigEndian.PutUint32(h[4:], flags)
		binary.BigEndian.PutUint32(h[8:], third|uint32(finish(halves(first)+flags+halves(third)+addresses)))
	} else {
		binary.BigEndian.PutUint32(h[0:], 6<<28|uint32(t.dscp)<<22)
		binary.BigEndian.PutUint32(h[4:], length<<16|protoUDP<<8|uint32(t.hopLimit))
		*(*[16]byte)(h[8:]), *(*[16]byte)(h[24:]) = src.Addr().As16(), dst.Addr().As16()
		addresses = add(0, h[8:ipv6Header])
	}
	ports := uint32(src.Port())<<16 | uint32(dst.Port())
	binary.BigEndian.PutUint32(h[size-udpHeader:], ports)
	binary.BigEndian.PutUint32(h[size-4:], length<<16|uint32(finishUDP(t.sum+addresses+halves(ports))))
	return append(b, h[:size]...)
}

// Trim takes a link's padding off a packet, and returns its source too. What is no IP packet it leaves alone.
func Trim(b []byte) (whole []byte, src netip.Addr) {
	switch {
	case len(b) >= ipv4Header && b[0]>>4 == 4:
		return b[:min(len(b), int(binary.BigEndian.Uint16(b[2:])))], netip.AddrFrom4([4]byte(b[12:]))
	case len(b) >= ipv6Header && b[0]>>4 == 6:
		return b[:min(len(b), ipv6Header+int(binary.BigEndian.Uint16(b[4:])))], netip.AddrFrom16([16]byte(b[8:]))
	}
	return b, src
}

// Intact reports whether the checksums are right, in a packet that packet.Parse accepts.
func Intact(whole []byte) bool {
	udp, sum := datagram(whole)
	if whole[0]>>4 == 6 {
		return finish(sum) == 0
	}
	unused := binary.BigEndian.Uint16(udp[6:]) == 0
	return finish(add(0, whole[:len(whole)-len(udp)])) == 0 && (unused || finish(sum) == 0)
}

// Seal writes the UDP checksum, in a packet that packet.Parse accepts.
func Seal(whole []byte) {
	udp, sum := datagram(whole)
	binary.BigEndian.PutUint16(udp[6:], finishUDP(sum-uint32(binary.BigEndian.Uint16(udp[6:]))))
}

// datagram returns a packet's UDP header and payload, and their sum with the pseudo-header's.
func datagram(whole []byte) (udp []byte, sum uint32) {
	var addresses []byte
	if whole[0]>>4 == 4 {
		addresses, udp = whole[12:ipv4Header], whole[int(whole[0]&0x0f)*4:]
	} else {
		addresses, udp = whole[8:ipv6Header], whole[ipv6Header:]
	}
	return udp, add(add(protoUDP+uint32(len(udp)), addresses), udp)
}

// add adds b to a sum of 16-bit words (RFC 1071).
func add(sum uint32, b []byte) uint32 {
	for ; len(b) > 1; b = b[2:] {
		sum += uint32(binary.BigEndian.Uint16(b))
	}
	if len(b) == 1 {
		sum += uint32(b[0]) << 8
	}
	return sum
}

func halves(word uint32) uint32 { return word>>16 + word&0xffff }

func finish(sum uint32) uint16 { return ^uint16(halves(halves(sum))) }

// finishUDP never gives zero, which means "no checksum" (RFC 768).
func finishUDP(sum uint32) uint16 {
	if checksum := finish(sum); checksum != 0 {
		return checksum
	}
	return 0xffff
}
