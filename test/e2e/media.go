package e2e

import (
	"bytes"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/mc"
	"example.com/iopsgw/test/testenv"
)

// Transmit tunnels a packet from the phone's own address, and returns its bytes.
func (p *Phone) Transmit(to string, payload []byte) []byte {
	p.T.Helper()
	dst := netip.MustParseAddrPort(to)
	whole, err := packet.Packet{Src: netip.AddrPortFrom(p.Addr.Addr(), dst.Port()), Dst: dst, Payload: payload}.AppendBinary(nil)
	Must(p.T, err)
	p.TransmitRaw(whole)
	return whole
}

// TransmitRaw sends any bytes to the tunnel.
func (p *Phone) TransmitRaw(datagram []byte) {
	p.T.Helper()
	_, err := p.Media.WriteToUDPAddrPort(datagram, p.Tunnel)
	Must(p.T, err)
}

// Receive returns the next datagram from the tunnel.
func (p *Phone) Receive() []byte {
	p.T.Helper()
	Must(p.T, p.Media.SetReadDeadline(time.Now().Add(Patience)))
	buf := make([]byte, 1<<16)
	n, from, err := p.Media.ReadFromUDPAddrPort(buf)
	Must(p.T, err)
	if from != p.Tunnel {
		p.T.Fatalf("a packet came from %s, not from the gateway", from)
	}
	return buf[:n]
}

// TryReceive returns the next datagram, or nil if none comes within a tenth of a second. It is for a loop that asks again.
func (p *Phone) TryReceive() []byte {
	p.T.Helper()
	Must(p.T, p.Media.SetReadDeadline(time.Now().Add(100*time.Millisecond)))
	buf := make([]byte, 1<<16)
	if n, err := p.Media.Read(buf); err == nil {
		return buf[:n]
	}
	return nil
}

// Hears checks that these are the next datagrams. So a later packet shows that an earlier one never came.
func (p *Phone) Hears(datagrams ...[]byte) {
	p.T.Helper()
	for _, want := range datagrams {
		if got := p.Receive(); !slices.Equal(got, want) {
			p.T.Fatalf("%s got\n%x\nwant\n%x", p.User, got, want)
		}
	}
}

// VoiceFrame has the size and the first octets of 20 ms of G.711 in RTP.
var VoiceFrame = append([]byte{0x80, 0}, make([]byte, 170)...)

// Voice sends RTP packet n to the fire group.
func (p *Phone) Voice(n int) []byte {
	return p.Transmit(FireVoice, fmt.Appendf([]byte{0x80, 0, byte(n >> 8), byte(n), 0, 0, 0, 0, 0, 0, 0, 1}, "word %d", n))
}

// Announce sets up a group call, or with a later time changes its type.
func (p *Phone) Announce(group, address string, callType monp.CallType, changed int64) {
	p.T.Helper()
	self := mc.ServiceID("sip:" + p.User + "@iops.example")
	message, err := monp.Message{
		Type: monp.GroupAnnouncement, CallID: 7, CallType: callType, Group: mc.GroupID("sip:" + group + "@iops.example"), SDP: "v=0\r\n",
		Refresh: time.Minute, Originator: self, Changer: self, Started: time.Unix(1e9, 0), Changed: time.Unix(1e9+changed, 0),
	}.AppendBinary(nil)
	Must(p.T, err)
	p.Transmit(address+":8809", message)
}

// SDS is an SDS of one text payload to a group, written out as TS 24.282 15.1.7 has it.
func SDS(t *testing.T, id byte, sender, text string) []byte {
	uri := func(name string) string { return fmt.Sprintf("%04x %x", len(name)+17, "sip:"+name+"@iops.example") }
	return testenv.Hex(t, fmt.Sprintf("15 07 006553f100 01 %s %s %s 7b %s 78 %04x 01 %x",
		strings.Repeat("11", 16), strings.Repeat(fmt.Sprintf("%02x", id), 16), uri(sender), uri("text"), len(text)+1, text))
}

// MostlyHolds reports whether a speaker's PCM has three quarters of the pieces of what was spoken, unchanged
// and in order. It need not have all: a busy machine delays packets, and the radio then conceals and catches up.
func MostlyHolds(played, spoken []byte) bool {
	const size = 40 // octets
	found := 0
	for piece := range slices.Chunk(spoken, size) {
		if i := bytes.Index(played, piece); i >= 0 {
			played, found = played[i+len(piece):], found+1
		}
	}
	return found*size*4 >= len(spoken)*3
}
