package mcmc

import (
	"bytes"
	"errors"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/test/testenv"
)

var (
	bearer = tmgi.TMGI{0, 0, 1, 0, 0xf1, 0x10}
	four   = netip.MustParseAddrPort("239.1.1.1:5000")
)

const group = "02077369703a674078000000"

var vectors = map[string]Message{
	"80cc000b 0000000a 4d434d43" + group + "010600000100f110 000e1200 00001388 00001388 ef010101": {
		Type: Map, SSRC: 10, Group: "sip:g@x", TMGI: bearer, Subchannel: four},
	"90cc000e 0000000a 4d434d43" + group + "010600000100f110 001a1210 00001388 00001388 ff150000 00000000 00000000 00000001": {
		Type: Map, AckRequired: true, SSRC: 10, Group: "sip:g@x", TMGI: bearer, Subchannel: netip.MustParseAddrPort("[ff15::1]:5000")},
	"81cc0005 0000000a 4d434d43" + group:          {Type: Unmap, SSRC: 10, Group: "sip:g@x"},
	"83cc0004 00000001 4d434d43 010600000100f110": {Type: KeepAlive, SSRC: 1, TMGI: bearer},
}

func TestVectors(t *testing.T) {
	for text, want := range vectors {
		wire := testenv.Hex(t, text)
		if got, err := Parse(wire); err != nil || got != want {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
		if got, err := want.AppendBinary([]byte{9}); err != nil || !bytes.Equal(got[1:], wire) {
			t.Errorf("%+v: %x, %v", want, got, err)
		}
	}
}

func TestOtherSendersForms(t *testing.T) {
	for _, text := range []string{
		"80cc0009 0000000a 4d434d43" + group + "000e1200 0000138a 00001388 ef010101",                  // a floor port of its own
		"80cc000b 0000000a 4d434d43" + group + "000a1000 00001388 ef010101 0103000001000000 09020000", // none; no PLMN; an unknown field
	} {
		if got, err := Parse(testenv.Hex(t, text)); err != nil || got != (Message{SSRC: 10, Group: "sip:g@x", Subchannel: four}) {
			t.Errorf("%s: %+v, %v", text, got, err)
		}
	}
}

func TestFaults(t *testing.T) {
	for text, want := range map[string]string{
		"81cc0002 0000000a 4d435054":                      "not an RTCP APP packet named MCMC",
		"81cc0006 0000000a 4d434d43" + group:              "length says 28 octets, of 24",
		"81cc0002 0000000a 4d434d43":                      "no group ID",
		"81cc0003 0000000a 4d434d43 02020a0a":             "not printable",
		"81cc0003 0000000a 4d434d43 02096161":             "field",
		"80cc0006 0000000a 4d434d43" + group + "00021200": "a subchannel of 2 octets",
	} {
		if _, err := Parse(testenv.Hex(t, text)); !errors.Is(err, ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", text, err)
		}
	}
}

// Wireshark knows these fields only under the older name MCCP.
func TestTsharkReadsTheFields(t *testing.T) {
	tshark := testenv.Program(t, "tshark")
	payload, _ := Message{Type: Map, TMGI: bearer, Subchannel: four}.AppendBinary(nil)
	whole, _ := packet.Packet{Src: four, Dst: four, Payload: bytes.Replace(payload, []byte(name), []byte("MCCP"), 1)}.AppendBinary(nil)
	length, file := []byte{byte(len(whole)), 0, 0, 0}, filepath.Join(t.TempDir(), "map.pcap")
	header := testenv.Hex(t, "d4c3b2a1 02000400 00000000 00000000 ffff0000 65000000 00000000 00000000")
	if err := os.WriteFile(file, slices.Concat(header, length, length, whole), 0o600); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), tshark, "-n", "-r", file, "-d", "udp.port==5000,rtcp", "-O", "rtcp").Output()
	for _, want := range []string{"Map Group To Bearer", "00000100f110", "Media Port Number: 5000", "IP Address: 239.1.1.1", "length check: OK"} {
		if err != nil || !strings.Contains(string(out), want) {
			t.Fatalf("%v; no %q in:\n%s", err, want, out)
		}
	}
}

func FuzzParse(f *testing.F) {
	for text := range vectors {
		f.Add(testenv.Hex(f, text))
	}
	f.Fuzz(func(t *testing.T, b []byte) {
		m, err := Parse(b)
		if err != nil {
			return
		}
		wire, err := m.AppendBinary(nil)
		if again, failed := Parse(wire); err != nil || failed != nil || again != m {
			t.Errorf("%+v became %+v: %v, %v", m, again, err, failed)
		}
	})
}
