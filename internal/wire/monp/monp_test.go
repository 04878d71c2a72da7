package monp_test

import (
	"bytes"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

const (
	a, b, g          = "sip:a@x", "sip:b@x", "sip:g@x"
	hexA, hexB, hexG = " 0007 7369703a614078 ", " 0007 7369703a624078 ", " 0007 7369703a674078 "
	sdp, hexSDP      = "v=0\r\n", " 0005 763d300d0a "
	announcement     = "02 1234 01 2710 006553f100 006553f100" + hexG + hexSDP + hexA + hexA
)

var start = time.Unix(1700000000, 0)

func announced(confirm, probeResponse bool) monp.Message {
	return monp.Message{
		Type: monp.GroupAnnouncement, CallID: 0x1234, CallType: monp.BasicGroupCall, Refresh: 10 * time.Second,
		Started: start, Changed: start, Group: g, SDP: sdp, Originator: a, Changer: a, Confirm: confirm, ProbeResponse: probeResponse,
	}
}

func ended(t monp.Type) monp.Message {
	return monp.Message{Type: t, CallID: 0x1234, Changed: start.Add(time.Minute), Changer: b, Group: g, Originator: a}
}

func between(t monp.Type) monp.Message {
	return monp.Message{Type: t, CallID: 0x1234, Caller: a, Callee: b}
}

func alerted(t monp.Type) monp.Message {
	return monp.Message{Type: t, Group: g, Originator: a, Sender: b}
}

// from lists who of a, b and c may have sent the message.
var vectors = []struct {
	hex  string
	want monp.Message
	from string
}{
	{"01" + hexG, monp.Message{Type: monp.GroupProbe, Group: g}, "abc"},
	{announcement, announced(false, false), "abc"},
	{announcement + "80", announced(true, false), "abc"},
	{announcement + "81", announced(false, true), "abc"},
	{announcement + "80 81", announced(true, true), "abc"},
	{"03 1234 01" + hexG + hexB, monp.Message{Type: monp.GroupAccept, CallID: 0x1234, CallType: monp.BasicGroupCall, Group: g, Sender: b}, "b"},
	{"04 1234 006553f13c" + hexB + hexG + hexA, ended(monp.GroupEmergencyEnd), "b"},
	{"05 1234 006553f13c" + hexB + hexG + hexA, ended(monp.GroupImminentPerilEnd), "b"},
	{"06 1234 02" + hexA + hexG + hexSDP, monp.Message{Type: monp.GroupBroadcast, CallID: 0x1234, CallType: monp.BroadcastGroupCall, Originator: a, Group: g, SDP: sdp}, "a"},
	{"07 1234" + hexG + hexA, monp.Message{Type: monp.GroupBroadcastEnd, CallID: 0x1234, Group: g, Originator: a}, "a"},
	{"08 1234 01 05" + hexA + hexB + hexSDP, monp.Message{Type: monp.PrivateSetup, CallID: 0x1234, Manual: true, CallType: monp.PrivateCall, Caller: a, Callee: b, SDP: sdp}, "a"},
	{"08 1234 00 06" + hexA + hexB + hexSDP + "78 0006 457ccc01a1b3", monp.Message{
		Type: monp.PrivateSetup, CallID: 0x1234, CallType: monp.EmergencyPrivateCall, Caller: a, Callee: b, SDP: sdp,
		Location: []byte{0x45, 0x7c, 0xcc, 0x01, 0xa1, 0xb3},
	}, "a"},
	{"09 1234" + hexA + hexB, between(monp.PrivateRinging), "b"},
	{"0a 1234" + hexA + hexB + hexSDP, monp.Message{Type: monp.PrivateAccept, CallID: 0x1234, Caller: a, Callee: b, SDP: sdp}, "b"},
	{"0b 1234 02" + hexA + hexB, monp.Message{Type: monp.PrivateReject, CallID: 0x1234, Reason: monp.Busy, Caller: a, Callee: b}, "b"},
	{"0c 1234" + hexA + hexB, between(monp.PrivateRelease), "ab"},
	{"0d 1234" + hexA + hexB, between(monp.PrivateReleaseAck), "ab"},
	{"0e 1234" + hexA + hexB, between(monp.PrivateAcceptAck), "a"},
	{"0f 1234" + hexA + hexB, between(monp.PrivateEmergencyCancel), "ab"},
	{"10 1234" + hexA + hexB, between(monp.PrivateEmergencyCancelAck), "ab"},
	{"11" + hexG + hexA + "0004 66697265", monp.Message{Type: monp.GroupAlert, Group: g, Originator: a, Organization: "fire"}, "a"},
	{"12" + hexG + hexA + hexB, alerted(monp.GroupAlertAck), "b"},
	{"13" + hexG + hexA + hexB, alerted(monp.GroupAlertCancel), "b"},
	{"14" + hexG + hexA + hexB, alerted(monp.GroupAlertCancelAck), "b"},
	{"15 0708", monp.Message{Type: monp.DataCarrier, Data: []byte{7, 8}}, "abc"},
}

func TestLiteralBytes(t *testing.T) {
	for _, v := range vectors {
		t.Run(v.want.Type.String(), func(t *testing.T) {
			wire := testenv.Hex(t, v.hex)
			got, err := monp.Parse(wire)
			if diff := cmp.Diff(v.want, got); err != nil || diff != "" {
				t.Errorf("Parse: %v\n%s", err, diff)
			}
			if out, err := v.want.AppendBinary(nil); err != nil || !bytes.Equal(out, wire) {
				t.Errorf("AppendBinary = %x, %v; want %x", out, err, wire)
			}
			for _, user := range []string{"a", "b", "c"} {
				if may := got.MayBeFrom(mc.ServiceID("sip:" + user + "@x")); may != strings.Contains(v.from, user) {
					t.Errorf("MayBeFrom(%s) = %v", user, may)
				}
			}
		})
	}
}

func TestDecimalIdentifiersAreAccepted(t *testing.T) {
	got, err := monp.Parse(testenv.Hex(t, announcement+"50 51"))
	if diff := cmp.Diff(announced(true, true), got); err != nil || diff != "" {
		t.Errorf("%v\n%s", err, diff)
	}
}

func TestRefusals(t *testing.T) {
	for hex, cause := range map[string]string{
		"":                                     "message type needs 1",
		"16 00":                                "unknown message type",
		"15":                                   "no MCData message",
		"01 0007 7369":                         "group ID needs 7 octets, 2 are left",
		"01 0000":                              "group ID has 0 octets",
		"01 0003 611b62":                       "not printable",
		"01" + hexG + "6869":                   "2 octets of unknown",
		announcement + "80 80":                 "repeated",
		"03 1234 05" + hexG + hexB:             "call type 5",
		"0b 1234 09" + hexA + hexB:             "unknown reason 9",
		"08 1234 02 05" + hexA + hexB + hexSDP: "commencement mode 2",
		"08 1234 00 03" + hexA + hexB + hexSDP: "call type 3",
		"0a 1234" + hexA + hexB + "0002 ff00":  "SDP is not text",
		"11" + hexG + hexA + "0000 78 0000":    "location is empty",
		"11" + hexG + hexA + "0000 78 0021" + strings.Repeat("00", 33): "more than 32",
	} {
		if _, err := monp.Parse(testenv.Hex(t, hex)); !errors.Is(err, monp.ErrMalformed) || !strings.Contains(err.Error(), cause) {
			t.Errorf("Parse(%s) = %v, want %q", hex, err, cause)
		}
	}
	for _, m := range []monp.Message{{}, {Type: monp.GroupProbe}, {Type: monp.GroupEmergencyEnd, Group: g, Changer: a, Originator: a}} {
		if out, err := m.AppendBinary(nil); err == nil || out != nil {
			t.Errorf("AppendBinary(%+v) = %x, %v", m, out, err)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(testenv.Hex(f, v.hex))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		m, err := monp.Parse(wire)
		if err != nil {
			return
		}
		// The same length shows that no octet went unaccounted for.
		out, err := m.AppendBinary(nil)
		if err != nil || len(out) != len(wire) {
			t.Fatalf("%x became %x, %v", wire, out, err)
		}
		if again, err := monp.Parse(out); err != nil || !cmp.Equal(m, again) {
			t.Fatalf("%+v became %+v, %v", m, again, err)
		}
	})
}
