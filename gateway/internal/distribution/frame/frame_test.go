package frame

import (
	"bytes"
	"net/netip"
	"testing"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/test/testenv"
)

func TestLiteralBytes(t *testing.T) {
	template := New([]byte("hi"), 46, 64)
	got := append(template.AppendHeaders(nil, netip.MustParseAddrPort("10.0.0.1:5000"), netip.MustParseAddrPort("10.0.0.2:5002")), "hi"...)
	want := testenv.Hex(t, "45b8001e 00004000 40112615 0a000001 0a000002 1388138a 000a5c5c 6869")
	if !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}
	if whole, source := Trim(append(got, 0, 0, 0)); !bytes.Equal(whole, want) || source.String() != "10.0.0.1" {
		t.Errorf("trimmed to %x, from %s", whole, source)
	}
}

// FuzzFrame checks the checksums against package packet, which sums each packet whole.
func FuzzFrame(f *testing.F) {
	f.Add(testenv.Hex(f, "4500001e 00004000 ff110cc2 7f000101 ef0a0001 13881388 000a0000 6869"))
	f.Add(testenv.Hex(f, "60000000 000911ff fd000000000000000000000000000001 ff150000000000000000000000000001 13881388 00090000 ff"))
	f.Fuzz(func(t *testing.T, b []byte) {
		whole, _ := Trim(bytes.Clone(b))
		p, err := packet.Parse(whole)
		if err != nil {
			return
		}
		want, err := p.AppendBinary(nil)
		if err != nil {
			return
		}
		udp := func(whole []byte) []byte { return whole[len(whole)-len(p.Payload)-udpHeader:] }
		template := New(p.Payload, 0, 255)
		got := append(template.AppendHeaders(nil, p.Src, p.Dst), p.Payload...)
		if Seal(whole); !Intact(got) || !bytes.Equal(udp(got), udp(want)) || !bytes.Equal(udp(whole), udp(want)) {
			t.Fatalf("made %x and sealed %x, want %x", got, whole, want)
		}
		if got[len(got)-1] ^= 1; Intact(got) && len(p.Payload) > 0 {
			t.Errorf("%x passes for intact", got)
		}
	})
}
