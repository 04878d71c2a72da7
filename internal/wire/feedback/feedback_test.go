package feedback_test

import (
	"net/netip"
	"strings"
	"testing"

	"github.com/google/uuid"

	"example.com/iopsgw/internal/wire/feedback"
	"example.com/iopsgw/internal/wire/packet"
)

var messages = map[string]feedback.Message{
	"IOPS\x01":                         {Type: feedback.Check},
	"IOPS\x02":                         {Type: feedback.Report},
	"IOPS\x02over-rate":                {Type: feedback.Report, Reason: "over-rate"},
	"IOPS\x030123456789abcdef\x01\x02": {Type: feedback.Receipt, ID: uuid.UUID([]byte("0123456789abcdef")), Recipients: 258},
}

func TestBothWays(t *testing.T) {
	for _, handset := range []string{"10.45.0.2:8810", "[fd00::2]:8810"} {
		end := netip.MustParseAddrPort(handset)
		for payload, m := range messages {
			p, err := packet.Parse(m.Packet(end.Addr()))
			if err != nil || string(p.Payload) != payload || p.Src != end || p.Dst != end || !feedback.Is(p) {
				t.Errorf("%+v was written as %+v, %v", m, p, err)
			}
			if got, err := feedback.Parse([]byte(payload + "\x00a later field")); got != m || err != nil {
				t.Errorf("%q was read as %+v, %v", payload, got, err)
			}
		}
	}
}

func TestWhatIsNoFeedback(t *testing.T) {
	for _, payload := range []string{"", "IOPS", "iops\x01", "IOPS\x00", "IOPS\x04", "IOPS\x030123456789abcdef\x01"} {
		if m, err := feedback.Parse([]byte(payload)); err == nil {
			t.Errorf("%q was read as %+v", payload, m)
		}
	}
	if feedback.Is(packet.Packet{Src: netip.MustParseAddrPort("10.45.0.2:8810"), Dst: netip.MustParseAddrPort("10.45.0.3:8810")}) {
		t.Error("a packet for another handset was taken for feedback")
	}
}

func FuzzParse(f *testing.F) {
	for payload := range messages {
		f.Add(payload)
	}
	f.Add("IOPS\x02" + strings.Repeat("x", 100))
	f.Fuzz(func(t *testing.T, payload string) {
		m, err := feedback.Parse([]byte(payload))
		if err != nil {
			return
		}
		p, _ := packet.Parse(m.Packet(netip.IPv6Loopback()))
		if again, err := feedback.Parse(p.Payload); again != m || err != nil {
			t.Errorf("%+v came back as %+v, %v", m, again, err)
		}
	})
}
