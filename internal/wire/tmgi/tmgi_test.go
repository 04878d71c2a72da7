package tmgi

import (
	"strings"
	"testing"
)

func TestCoding(t *testing.T) {
	for _, c := range []struct {
		text     string
		wire     TMGI
		service  uint32
		mcc, mnc string
	}{
		{"12345600F110", TMGI{0x12, 0x34, 0x56, 0x00, 0xf1, 0x10}, 0x123456, "001", "01"},
		{"000001130062", TMGI{0, 0, 1, 0x13, 0x00, 0x62}, 1, "310", "260"},
		{"ffffff32f451", TMGI{0xff, 0xff, 0xff, 0x32, 0xf4, 0x51}, MaxService, "234", "15"},
	} {
		got, err := Parse(c.text)
		if err != nil || got != c.wire || got.Service() != c.service || got.PLMN().MCC() != c.mcc || got.PLMN().MNC() != c.mnc {
			t.Errorf("Parse(%s) = %v in %v, %v", c.text, got, got.PLMN(), err)
		}
		network, err := ParsePLMN(c.mcc + c.mnc)
		if built := New(c.service, network); err != nil || built != c.wire {
			t.Errorf("New(%x, %s-%s) = %v, %v", c.service, c.mcc, c.mnc, built, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for text, want := range map[string]string{
		"":               "12 hexadecimal digits",
		"000001":         "12 hexadecimal digits",
		"00000100F11000": "12 hexadecimal digits",
		"00000100G110":   "12 hexadecimal digits",
		"00000100101F":   "does not end in a PLMN",
		"0000010AF110":   "does not end in a PLMN",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Parse(%q) = %v, want %q", text, err, want)
		}
	}
	for _, text := range []string{"0010", "0010100", "00-01", "001 1"} {
		if _, err := ParsePLMN(text); err == nil {
			t.Errorf("ParsePLMN(%q) succeeded", text)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add("00000100F110")
	f.Fuzz(func(t *testing.T, text string) {
		got, err := Parse(text)
		if err != nil {
			return
		}
		network, err := ParsePLMN(got.PLMN().String())
		if err != nil || New(got.Service(), network) != got || !strings.EqualFold(got.String(), text) {
			t.Errorf("%q became %v in %v, %v", text, got, network, err)
		}
	})
}
