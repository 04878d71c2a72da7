package pathmtu_test

import (
	"encoding/binary"
	"net/netip"
	"testing"

	"example.com/iopsgw/internal/pathmtu"
)

// A datagram must fit the narrowest link of IPv6, or else be too large for Ethernet, so that its sender fragments it.
func TestOnlyWhatANarrowHopWouldDropIsPadded(t *testing.T) {
	const headers = 40 + 8
	for size := 40; size < 2000; size++ {
		want := size + headers
		if want > 1280 {
			want = max(want, 1501)
		}
		padding := pathmtu.Padding(size, netip.MustParseAddr("fd00::1"))
		if got := size + padding + headers; got != want {
			t.Fatalf("%d bytes leave in a packet of %d, want %d", size, got, want)
		}
		if pathmtu.Padding(size, netip.MustParseAddr("::ffff:10.0.0.1")) != 0 {
			t.Fatalf("%d bytes are padded over IPv4", size)
		}

		v4, v6 := make([]byte, size+padding), make([]byte, size+padding)
		v4[0], v6[0] = 0x45, 0x60
		binary.BigEndian.PutUint16(v4[2:], uint16(size))
		binary.BigEndian.PutUint16(v6[4:], uint16(size-40))
		if a, b := len(pathmtu.Unpad(v4)), len(pathmtu.Unpad(v6)); a != size || b != size {
			t.Fatalf("of %d bytes, %d are left of an IPv4 packet and %d of an IPv6 one", size, a, b)
		}
	}
}
