package floor_test

import (
	"bytes"
	"errors"
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

const (
	a, b, c      = "sip:a@x", "sip:b@x", "sip:c@x"
	fromA, fromB = " 0000000a 4d435054 ", " 0000000b 4d435054 "
	userA, userB = " 06077369703a614078000000 ", " 06077369703a624078000000 "
	release      = "84cc0006" + fromA + userA + "0d028000"
	queueing     = floor.NormalCall | floor.QueueingSupported
)

// from is the one user who may have sent the message, if it names one.
// tshark is its subtype, user ID, queued user ID, priority, duration and deny cause.
var vectors = []struct {
	hex    string
	want   floor.Message
	from   mc.ServiceID
	tshark string
}{
	{"80cc0007" + fromB + "00020500" + userB + "0d028400",
		floor.Message{Type: floor.Request, SSRC: 11, Priority: 5, User: b, Indicator: queueing}, b, "0|sip:b@x||5||"},
	{"81cc000a" + fromA + "0102001e 0e060000000b0000 00020500" + userB + "0d028400",
		floor.Message{Type: floor.Granted, SSRC: 10, Duration: 30 * time.Second, UserSSRC: 11, Priority: 5, User: b, Indicator: queueing}, "", "1|sip:b@x||5|30|"},
	{"81cc0010" + fromA + "0102001e 0e060000000a0000 00020500" + userA + "07020001 0e060000000c0000 09077369703a634078000000 03020104",
		floor.Message{
			Type: floor.Granted, SSRC: 10, Duration: 30 * time.Second, UserSSRC: 10, Priority: 5, User: a,
			Queue: []floor.Waiting{{User: c, SSRC: 12, Position: 1, Priority: 4}},
		}, a, "1|sip:a@x|sip:c@x|5|30|"},
	{"82cc0008" + fromA + userA + "0e060000000a0000 0d028000",
		floor.Message{Type: floor.Taken, SSRC: 10, User: a, UserSSRC: 10, Indicator: floor.NormalCall}, a, "2|sip:a@x||||"},
	{"92cc0007" + fromA + userA + "0e060000000a0000",
		floor.Message{Type: floor.Taken, AckRequired: true, SSRC: 10, User: a, UserSSRC: 10}, a, "18|sip:a@x||||"},
	{"83cc0006" + fromA + "02020001" + userB,
		floor.Message{Type: floor.Deny, SSRC: 10, Cause: floor.AnotherHasPermission, User: b}, "", "3|sip:b@x||||1"},
	{release, floor.Message{Type: floor.Release, SSRC: 10, User: a, Indicator: floor.NormalCall}, a, "4|sip:a@x||||"},
	{"88cc0005" + fromB + userB, floor.Message{Type: floor.QueuePositionRequest, SSRC: 11, User: b}, b, "8|sip:b@x||||"},
	{"89cc000b" + fromA + userA + "0e060000000b0000 09077369703a624078000000 03020105",
		floor.Message{Type: floor.QueuePositionInfo, SSRC: 10, User: a, Queue: []floor.Waiting{{User: b, SSRC: 11, Position: 1, Priority: 5}}}, a, "9|sip:a@x|sip:b@x|||"},
	{"8acc0007" + fromB + "0a020000 0c020200" + userB, floor.Message{Type: floor.Ack, SSRC: 11, Acked: floor.Taken, User: b}, b, "10|sip:b@x||||"},
}

func TestLiteralBytes(t *testing.T) {
	var datagram []byte
	var all []floor.Message
	for _, v := range vectors {
		wire := testenv.Hex(t, v.hex)
		if out, err := v.want.AppendBinary(bytes.Clone(datagram)); err != nil || !bytes.Equal(out[len(datagram):], wire) {
			t.Errorf("%v: AppendBinary = %x, %v; want %x", v.want.Type, out[len(datagram):], err, wire)
		}
		datagram, all = append(datagram, wire...), append(all, v.want)
		got, err := floor.Parse(datagram)
		if diff := cmp.Diff(all, got); err != nil || diff != "" {
			t.Fatalf("%v: Parse: %v\n%s", v.want.Type, err, diff)
		}
		for _, user := range []mc.ServiceID{a, b, c} {
			if may := v.want.MayBeFrom(user); may != (v.from == "" || v.from == user) {
				t.Errorf("%v: MayBeFrom(%s) = %v", v.want.Type, user, may)
			}
		}
	}
}

func TestTsharkReadsWhatWeWrite(t *testing.T) {
	text2pcap, tshark := testenv.Program(t, "text2pcap"), testenv.Program(t, "tshark")
	var dump, want strings.Builder
	for _, v := range vectors {
		wire, err := v.want.AppendBinary(nil)
		if err != nil {
			t.Fatal(err)
		}
		fmt.Fprintf(&dump, "0000 % x\n", wire)
		fmt.Fprintf(&want, "%s|\n", v.tshark) // and no expert message
	}
	capture := filepath.Join(t.TempDir(), "floor.pcap")
	wrap := exec.CommandContext(t.Context(), text2pcap, "-u", "5002,5002", "-", capture)
	wrap.Stdin = strings.NewReader(dump.String())
	if out, err := wrap.CombinedOutput(); err != nil {
		t.Fatalf("text2pcap: %v\n%s", err, out)
	}
	args := []string{"-n", "-r", capture, "-d", "udp.port==5002,rtcp", "-T", "fields", "-E", "separator=|"}
	for _, field := range []string{
		"rtcp.app.subtype", "rtcp.app_data.mcptt.user_id", "rtcp.mcptt.queued_user_id", "rtcp.app_data.mcptt.priority",
		"rtcp.app_data.mcptt.duration", "rtcp.app_data.mcptt.rej_cause.floor_deny", "_ws.expert.message",
	} {
		args = append(args, "-e", field)
	}
	got, err := exec.CommandContext(t.Context(), tshark, args...).Output()
	if diff := cmp.Diff(want.String(), string(got)); err != nil || diff != "" {
		t.Errorf("tshark: %v\n%s", err, diff)
	}
}

func TestRefusals(t *testing.T) {
	for _, c := range []struct{ hex, cause string }{
		{"", "not an RTCP APP"},
		{"80cc0002 0000000a 4d434d43", "not an RTCP APP"},
		{"a4cc0002" + fromA, "not an RTCP APP"},
		{release + "68690000", "not an RTCP APP"},
		{"84cc0007" + fromA + userA, "length says 32 octets, of 24"},
		{"84cc0000" + fromA, "length says 4 octets"},
		{"85cc0002" + fromA, "not used off-network"},
		{"84cc0005" + fromA + "06077369703a614078006869", "not padded with zeros"},
		{"84cc0008" + fromA + userA + userB, "field 6 is repeated"},
		{"82cc0008" + fromA + userA + "04077369703a624078000000", "differ"},
		{"84cc0003" + fromA + "63026869", "field 99"},
		{"84cc0003" + fromA + "0d018000", "field 13, of 1 octets"},
		{"84cc0003" + fromA + "06097369", "field needs 9 octets"},
		{"84cc0003" + fromA + "06021b5b", "not printable"},
		{"81cc0005" + fromA + "09077369703a624078000000", "1 queued users have 0 SSRCs"},
		{"89cc0005" + fromA + userA, "cannot hold 0 queued users"},
	} {
		if _, err := floor.Parse(testenv.Hex(t, c.hex)); !errors.Is(err, floor.ErrMalformed) || !strings.Contains(err.Error(), c.cause) {
			t.Errorf("Parse(%s) = %v, want %q", c.hex, err, c.cause)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, v := range vectors {
		f.Add(testenv.Hex(f, v.hex+release))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		messages, _ := floor.Parse(wire)
		for _, m := range messages {
			out, err := m.AppendBinary(nil)
			if err != nil {
				t.Fatalf("%+v was read, but cannot be written: %v", m, err)
			}
			again, err := floor.Parse(out)
			if err != nil || len(again) != 1 || again[0].Type != m.Type || again[0].User != m.User || !cmp.Equal(again[0].Queue, m.Queue) {
				t.Fatalf("%+v became %+v, %v", m, again, err)
			}
		}
	})
}
