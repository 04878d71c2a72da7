package sds_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/test/testenv"
)

const (
	hexA, hexB, hexG = " 0007 7369703a614078 ", " 0007 7369703a624078 ", " 0007 7369703a674078 "
	ids              = " 11111111111111111111111111111111 22222222222222222222222222222222 "
	one              = "15 07 006553f100 01" + ids + hexA
	hi               = " 78 0003 01 6869 "
	delivered        = "15 08 02 006553f101" + ids
)

var sent = time.Unix(1700000000, 0)

func id(b byte) uuid.UUID { return uuid.UUID(bytes.Repeat([]byte{b}, 16)) }

func message(m sds.Message) *sds.Message {
	m.Time, m.Conversation, m.ID, m.Sender = sent, id(0x11), id(0x22), "sip:a@x"
	return &m
}

var vectors = map[string]struct {
	hex  string
	want sds.PDU
}{
	"one-to-one": {one + "81 7c" + hexB + hi, message(sds.Message{
		Disposition: sds.WantDelivery, Recipient: "sip:b@x", Payloads: []sds.Payload{{Type: sds.Text, Data: []byte("hi")}},
	})},
	"every element": {
		"15 07 006553f100 02" + ids + hexA + "21 33333333333333333333333333333333 22 09 83 7b" + hexG + hi + "78 0007 05 457ccc01a1b3 7d 0004 02 613a62",
		message(sds.Message{
			InReplyTo: uuid.NullUUID{UUID: id(0x33), Valid: true}, Application: new(uint8(9)), Disposition: sds.WantDelivery | sds.WantRead,
			Group: "sip:g@x", ApplicationName: "a:b", ApplicationURI: true,
			Payloads: []sds.Payload{{Type: sds.Text, Data: []byte("hi")}, {Type: sds.Location, Data: []byte{0x45, 0x7c, 0xcc, 0x01, 0xa1, 0xb3}}},
		}),
	},
	"protected by its type": {"15 47 006553f100 01" + ids + hexA + "7b" + hexG + "78 0002 fffe", message(sds.Message{
		Group: "sip:g@x", Protected: &sds.Protected{Bits: 0x40, Payloads: 1, Opaque: []byte{0x78, 0, 2, 0xff, 0xfe}},
	})},
	"protected by its element": {one + "7a 0001 ff", message(sds.Message{
		Protected: &sds.Protected{Payloads: 1, Opaque: []byte{0x7a, 0, 1, 0xff}},
	})},
	"delivered": {delivered + hexB, message(sds.Message{}).Notify(sds.Delivered, "sip:b@x", sent.Add(time.Second))},
	"prevented": {"15 08 05 006553f100" + ids + hexB + "22 09", message(sds.Message{Application: new(uint8(9))}).Notify(sds.Prevented, "sip:b@x", sent)},
}

func TestLiteralBytes(t *testing.T) {
	for name, v := range vectors {
		t.Run(name, func(t *testing.T) {
			wire := testenv.Hex(t, v.hex)
			got, err := sds.Parse(wire)
			if diff := cmp.Diff(v.want, got); err != nil || diff != "" {
				t.Errorf("Parse: %v\n%s", err, diff)
			}
			if out, err := v.want.AppendBinary(nil); err != nil || !bytes.Equal(out, wire) {
				t.Errorf("AppendBinary = %x, %v; want %x", out, err, wire)
			}
		})
	}
}

func TestOtherCodingsAreAccepted(t *testing.T) {
	for name, hex := range map[string]string{"delivered": delivered + "51" + hexB, "one-to-one": one + hi + "7c" + hexB + "81"} {
		got, err := sds.Parse(testenv.Hex(t, hex))
		if diff := cmp.Diff(vectors[name].want, got); err != nil || diff != "" {
			t.Errorf("%s: %v\n%s", name, err, diff)
		}
	}
}

func TestSizeCountsContent(t *testing.T) {
	for name, want := range map[string]int{"every element": 8, "protected by its type": 5} {
		if got := vectors[name].want.(*sds.Message).Size(); got != want {
			t.Errorf("%s: Size = %d, want %d", name, got, want)
		}
	}
}

func TestNothingIsSmuggled(t *testing.T) {
	for _, c := range []struct{ hex, cause string }{
		{"01" + hexG, "not an MCDATA"},
		{"15 01", "unknown message type 0x01"},
		{"15 48 02", "unknown message type 0x48"},
		{one, "1 payloads are announced and 0 present"},
		{one + hi + hi, "1 payloads are announced and 2 present"},
		{"15 07 006553f100 00" + ids + hexA, "0 payloads"},
		{one + hi + "6869", "2 octets of unknown"},
		{one + hi + "53 0002 6869", "from 0x53"},
		{one + hi + "7a 0001 ff", "no payload in the clear"},
		{"15 47 006553f100 01" + ids + hexA, "needs an opaque part"},
		{one + "7c" + hexB + "7c" + hexA + hi, "0x7c is repeated"},
		{one + "7c" + hexB + "7b" + hexG + hi, "both a group and a recipient"},
		{one + "78 0000", "no content type"},
		{one + "78 0002 0b 00", "unknown content type 11"},
		{one + "78 0003 01 c0af", "not UTF-8"},
		{one + "78 0003 05 6869", "location of 2 octets"},
		{one + "78 0009 01 6869", "payload needs 9 octets"},
		{one + hi + "7d 0002 03 61", "neither text nor a URI"},
		{one + hi + "7d 0002 01 0a", "not printable"},
		{delivered + hexB + hi, "from 0x78"},
		{"15 08 06 006553f101" + ids + hexB, "unknown notification type 6"},
	} {
		if _, err := sds.Parse(testenv.Hex(t, c.hex)); !errors.Is(err, sds.ErrMalformed) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("Parse(%s) = %v, want %q", c.hex, err, c.cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(testenv.Hex(f, v.hex))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		pdu, err := sds.Parse(wire)
		if err != nil {
			return
		}
		// Only the identifier before a notification's sender may go missing.
		out, err := pdu.AppendBinary(nil)
		if _, notification := pdu.(*sds.Notification); err != nil || len(out) != len(wire) && (!notification || len(out) != len(wire)-1) {
			t.Fatalf("%x became %x, %v", wire, out, err)
		}
		if again, err := sds.Parse(out); err != nil || !cmp.Equal(pdu, again) {
			t.Fatalf("%+v became %+v, %v", pdu, again, err)
		}
	})
}
