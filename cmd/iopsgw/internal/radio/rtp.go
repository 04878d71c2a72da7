package radio

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"net"
	"net/netip"
	"slices"
	"time"

	"github.com/pion/rtp"

	"example.com/iopsgw/sdk/client"
)

// formats are the payload types and clock rates of the bridge.
var formats = map[client.Codec]struct {
	payloadType uint8
	clock       time.Duration // ticks a second
}{client.PCMU: {0, 8000}, client.PCMA: {8, 8000}, client.AMRWB: {97, 16000}, client.Opus: {111, 48000}}

// local keeps the bridge on this machine: its voice is in the clear, and whoever sends to it speaks as the user.
func local(a netip.AddrPort) error {
	if !a.Addr().IsLoopback() {
		return fmt.Errorf("the RTP bridge works on loopback only, and %v is not", a)
	}
	return nil
}

func receiveRTP(conn *net.UDPConn, onMicFrame func(frame)) error {
	for buffer := make([]byte, 1<<16); ; {
		n, err := conn.Read(buffer)
		if err != nil {
			return fmt.Errorf("RTP bridge: %w", err)
		}
		for _, f := range framesOf(bytes.Clone(buffer[:n])) {
			onMicFrame(f)
		}
	}
}

// framesOf returns the voice in an RTP packet. G.711 comes in any size, and is cut to the frame time.
func framesOf(datagram []byte) (frames []frame) {
	const firstDynamic = 96
	var p rtp.Packet
	if p.Unmarshal(datagram) != nil || p.Version != 2 || len(p.Payload) == 0 {
		return nil
	}
	if p.PayloadType >= firstDynamic {
		return []frame{{payload: p.Payload}}
	}
	for _, law := range []client.Codec{client.PCMU, client.PCMA} {
		if p.PayloadType == formats[law].payloadType {
			for payload := range slices.Chunk(p.Payload, client.FrameSamples) {
				pcm, _ := law.Decode(payload) // every octet is a sample
				frames = append(frames, frame{pcm, payload, law})
			}
		}
	}
	return frames
}

// duration returns how long a payload lasts, or 0 if it cannot be of that codec.
func duration(codec client.Codec, payload []byte) time.Duration {
	const ms = time.Millisecond
	switch {
	case len(payload) == 0:
		return 0
	case codec == client.AMRWB: // RFC 4867 4.4: a mode request, then an octet for each frame, all but the last with the top bit set
		return time.Duration(slices.IndexFunc(payload[1:], func(entry byte) bool { return entry < 0x80 })+1) * 20 * ms
	case codec != client.Opus:
		return time.Duration(len(payload)) * time.Second / client.SampleRate
	}
	// RFC 6716 3.1: the first octet gives the frames' size and number.
	config, count := payload[0]>>3, [...]byte{1, 2, 2, 0}[payload[0]&3]
	if count == 0 && len(payload) > 1 {
		count = payload[1] & 0x3f
	}
	size := 2500 * time.Microsecond << (config & 3)
	if config < 12 {
		size = [...]time.Duration{10 * ms, 20 * ms, 40 * ms, 60 * ms}[config&3]
	} else if config < 16 {
		size = 10 * ms << (config & 1)
	}
	return time.Duration(count) * size
}

// rtpStream makes one stream of all talkers, as players expect. Within a burst, gaps and order are kept.
type rtpStream struct {
	ssrc   uint32
	talker uint32     // the SSRC of the burst
	shift  rtp.Header // added to the burst's numbers
	next   rtp.Header // what follows the newest packet
	heard  time.Time  // that packet
}

func (s *rtpStream) pack(v client.Voice) ([]byte, error) {
	format, lasts := formats[v.Codec], duration(v.Codec, v.Payload)
	ticks := func(d time.Duration) uint32 { return uint32(d.Microseconds() * int64(format.clock) / 1e6) }
	fresh := s.heard.IsZero() || v.SSRC != s.talker
	if s.heard.IsZero() {
		s.ssrc, s.heard = rand.Uint32(), v.At
	}
	if fresh {
		s.talker = v.SSRC
		s.shift.SequenceNumber = s.next.SequenceNumber - v.Sequence
		s.shift.Timestamp = s.next.Timestamp + ticks(max(0, v.At.Sub(s.heard)-lasts)) - v.Timestamp
	}
	h := rtp.Header{
		Version: 2, Marker: fresh || v.First, PayloadType: format.payloadType, SSRC: s.ssrc,
		SequenceNumber: v.Sequence + s.shift.SequenceNumber, Timestamp: v.Timestamp + s.shift.Timestamp,
	}
	if int16(h.SequenceNumber-s.next.SequenceNumber) >= 0 {
		s.next.SequenceNumber, s.next.Timestamp, s.heard = h.SequenceNumber+1, h.Timestamp+ticks(lasts), v.At
	}
	return (&rtp.Packet{Header: h, Payload: v.Payload}).Marshal()
}
