package diameter

import (
	"bufio"
	"bytes"
	"net/netip"
	"slices"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/test/testenv"
)

func read(b []byte) (*Message, error) { return readMessage(bufio.NewReader(bytes.NewReader(b))) }

const sample = `01 000094 c0 800036 01000077 00000001 00000002
	00000db0 c0 000044 000028af
		00000384 c0 000012 000028af 123456 00f110 0000
		00000387 c0 000011 000028af 01 0001 0002 000000
		00000388 c0 00000f 000028af 070801 00
	00000dac c0 000012 000028af 0001 c0000201 0000
	00000008 40 00000c 0a2d0001
	000001ca 80 000010 000032db 0000000f
	00000107 40 00000b 613b62 00`

func TestLiteralBytes(t *testing.T) {
	id := tmgi.TMGI{0x12, 0x34, 0x56, 0x00, 0xf1, 0x10}
	bmsc, ue := netip.MustParseAddr("192.0.2.1"), netip.MustParseAddr("10.45.0.1")
	want := testenv.Hex(t, sample)

	got := encode(header{MB2C, GCSAction, 0xc0, 1, 2}, []Field{
		BearerRequest.Of(TMGI.Of(id), nil, ServiceArea.Of([]uint16{1, 2}), SessionDuration.Of(25*time.Hour)),
		BMSCAddress.Of(bmsc), FramedIPAddress.Of(ue), ReservationPriority.Of(15), SessionID.Of("a;b"),
	})
	if !bytes.Equal(got, want) {
		t.Errorf("encoded %x", got)
	}

	m, err := read(want)
	if err != nil {
		t.Fatal(err)
	}
	g := BearerRequest.Need(m.Group)
	if m.App != MB2C || m.Command != GCSAction || TMGI.Need(g) != id || !slices.Equal(ServiceArea.Need(g), []uint16{1, 2}) ||
		SessionDuration.Need(g) != 25*time.Hour || BMSCAddress.Need(m.Group) != bmsc || FramedIPAddress.Need(m.Group) != ue ||
		ReservationPriority.Need(m.Group) != 15 || m.Fault() != nil {
		t.Errorf("decoded %v, %v", m.fields, m.Fault())
	}
	if FlowIdentifier.Need(g); m.Fault().Error() != "MBMS-Flow-Identifier is missing" {
		t.Error(m.Fault())
	}
}

func TestFailedAVP(t *testing.T) {
	for text, want := range map[string]string{
		"00000107 40 0000ff 61":                "00000107 40 000008",          // longer than the message
		"00000384 c0 000008 000028af":          "00000384 c0 00000c 000028af", // shorter than its header
		"000001":                               "00000100 00 000008",
		"00000db0 c0 000010 000028af 00000001": "00000db0 c0 00000c 000028af", // in a group
		"":                                     "00000db0 c0 00000c 000028af",
		"00000db0 c0 00000c 000028af":          "00000384 c0 000012 000028af 000000 000000",
		"00000db0 c0 000019 000028af 00000384 c0 00000d 000028af 01": "00000384 c0 00000d 000028af 01",
	} {
		b := append(encode(header{}, nil), testenv.Hex(t, text)...)
		b[3] = byte(len(b))
		m, err := read(b)
		if err != nil {
			t.Fatal(err)
		}
		if TMGI.Need(BearerRequest.Need(m.Group)); !bytes.Equal(m.fault.field, testenv.Hex(t, want)) {
			t.Errorf("%s: %v, with %x", text, m.Fault(), m.fault.field)
		}
	}
}

// compare has go-diameter read the same message, with no dictionary.
func compare(t *testing.T, b []byte, m *Message) {
	theirs, err := diam.ReadMessage(bytes.NewReader(b), &dict.Parser{Strict: true})
	if (err == nil) != (m.Fault() == nil) {
		t.Fatalf("go-diameter says %v, and we say %v", err, m.Fault())
	}
	if h := theirs.Header; m.header != (header{App(h.ApplicationID), Command(h.CommandCode), h.CommandFlags, h.HopByHopID, h.EndToEndID}) {
		t.Errorf("go-diameter reads %v, and we read %+v", h, m.header)
	}
	if err != nil {
		return
	}
	if !slices.EqualFunc(m.fields, theirs.AVP, func(f Field, a *diam.AVP) bool {
		k, data := f.open()
		return k.code == a.Code && k.vendor == a.VendorID && bytes.Equal(data, a.Data.Serialize())
	}) {
		t.Errorf("go-diameter reads %v, and we read %x", theirs.AVP, m.fields)
	}
}

func FuzzMessage(f *testing.F) {
	f.Add(testenv.Hex(f, sample))
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := read(b)
		if err != nil {
			return
		}
		compare(t, b, m)
		_ = m.refusal()
		for _, g := range append(BearerRequest.All(m.Group), m.Group) {
			TMGI.All(g)
			BMSCAddress.All(g)
			FramedIPAddress.All(g)
			FramedIPv6Prefix.All(g)
			SessionDuration.All(g)
			ReservationPriority.All(g)
			for _, areas := range ServiceArea.All(g) {
				if again, _ := decodeAreas(encodeAreas(areas)); len(areas) == 0 || !slices.Equal(again, areas) {
					t.Errorf("%v became %v", areas, again)
				}
			}
		}
		again := encode(m.header, m.fields)
		if back, err := read(again); err != nil || back.Fault() != nil || len(again)%4 != 0 || !bytes.Equal(encode(back.header, back.fields), again) {
			t.Errorf("%x was written as %x: %v", b, again, err)
		}
	})
}
