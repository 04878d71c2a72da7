package packet_test

import (
	"bytes"
	"errors"
	"net/netip"
	"slices"
	"testing"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/testenv"
)

const (
	ipv4 = "4500001f 00004000 ff1182c1 0a000001 ef0a0001 1388 2269 000b 4771 686921"
	ipv6 = "60000000 000b11ff fd000000000000000000000000000001 ff150000000000000000000000000001 1388 2269 000b 4465 686921"
)

func TestBothWays(t *testing.T) {
	for digits, ends := range map[string][2]string{ipv4: {"10.0.0.1:5000", "239.10.0.1:8809"}, ipv6: {"[fd00::1]:5000", "[ff15::1]:8809"}} {
		wire := testenv.Hex(t, digits)
		want := packet.Packet{Src: netip.MustParseAddrPort(ends[0]), Dst: netip.MustParseAddrPort(ends[1]), Payload: []byte("hi!")}
		if got, err := packet.Parse(wire); err != nil || got.Src != want.Src || got.Dst != want.Dst || string(got.Payload) != "hi!" {
			t.Errorf("parsed %v, %v", got, err)
		}
		if got, err := want.AppendBinary([]byte{1}); err != nil || !bytes.Equal(got[1:], wire) {
			t.Errorf("wrote %x, %v; want %x", got[1:], err, wire)
		}
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct {
		digits string
		at     int
		value  byte
		want   error
	}{
		{ipv4, 0, 0x55, packet.ErrMalformed},
		{ipv4, 0, 0x44, packet.ErrMalformed},
		{ipv4, 0, 0x4f, packet.ErrMalformed},
		{ipv4, 3, 0x1e, packet.ErrMalformed},
		{ipv4, 25, 0x0a, packet.ErrMalformed},
		{ipv4, 6, 0x20, packet.ErrFragment},
		{ipv4, 7, 0x01, packet.ErrFragment},
		{ipv4, 9, 6, packet.ErrNotUDP},
		{ipv6, 5, 0x0c, packet.ErrMalformed},
		{ipv6, 6, 44, packet.ErrFragment},
		{ipv6, 6, 0, packet.ErrNotUDP},
	} {
		if _, err := packet.Parse(slices.Replace(testenv.Hex(t, c.digits), c.at, c.at+1, c.value)); !errors.Is(err, c.want) {
			t.Errorf("octet %d as %#x: got %v, want %v", c.at, c.value, err, c.want)
		}
	}
	mixed := packet.Packet{Src: netip.MustParseAddrPort("10.0.0.1:1"), Dst: netip.MustParseAddrPort("[ff15::1]:1")}
	if _, err := mixed.AppendBinary(nil); !errors.Is(err, packet.ErrFamilies) {
		t.Errorf("got %v", err)
	}
}

func FuzzParse(f *testing.F) {
	f.Add(testenv.Hex(f, ipv4))
	f.Add(testenv.Hex(f, ipv6))
	f.Fuzz(func(t *testing.T, wire []byte) {
		p, err := packet.Parse(wire)
		if err != nil || len(p.Payload) > packet.MaxPayload {
			return
		}
		wire, _ = p.AppendBinary(nil)
		if q, err := packet.Parse(wire); err != nil || q.Src != p.Src || q.Dst != p.Dst || !bytes.Equal(q.Payload, p.Payload) {
			t.Errorf("%v came back as %v, %v", p, q, err)
		}
	})
}
