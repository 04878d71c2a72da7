package radio

import (
	"bytes"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"github.com/pion/rtp"

	"example.com/iopsgw/sdk/client"
)

// payloadTypes are those of the bridge.
var payloadTypes = map[client.Codec]uint8{client.PCMU: 0, client.PCMA: 8, client.AMRWB: 97, client.Opus: 111}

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
		if p.PayloadType == payloadTypes[law] {
			for payload := range slices.Chunk(p.Payload, client.FrameSamples) {
				pcm, _ := law.Decode(payload) // every octet is a sample
				frames = append(frames, frame{pcm, payload, law})
			}
		}
	}
	return frames
}
