package pathmtu

import (
	"encoding/binary"
	"net/netip"
)

// Sizes of a UDP datagram's payload over IPv6.
const (
	fitsAnyLink = leastMTU - 40 - 8
	padded      = 1500 - 40 - 8 + 1 // the least that does not fit Ethernet
)

// Padding returns how many bytes to add to a datagram. Linux fragments only what is too large for its own link, whatever
// the socket says. So over IPv6, a datagram that would fit Ethernet but perhaps not a later hop is made too large for both.
func Padding(size int, to netip.Addr) int {
	if size <= fitsAnyLink || size >= padded || to.Unmap().Is4() {
		return 0
	}
	return padded - size
}

// Unpad takes the padding off a datagram of the tunnel, which holds one IP packet. Any other it leaves alone.
func Unpad(datagram []byte) []byte {
	if len(datagram) != padded {
		return datagram
	}
	size := int(binary.BigEndian.Uint16(datagram[2:]))
	if datagram[0]>>4 == 6 {
		size = 40 + int(binary.BigEndian.Uint16(datagram[4:]))
	}
	if size <= fitsAnyLink || size > padded {
		return datagram
	}
	return datagram[:size]
}
