package radio

import (
	"math/rand/v2"
	"net"
	"net/netip"

	"github.com/pion/rtp"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
)

// rtpOutput sends what is heard to a player.
type rtpOutput struct {
	conn   *net.UDPConn
	stream rtpStream
}

func openRTPOutput(to netip.AddrPort) (*rtpOutput, error) {
	if err := local(to); err != nil {
		return nil, err
	}
	conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return nil, err
	}
	return &rtpOutput{conn: conn, stream: rtpStream{ssrc: rand.Uint32()}}, nil
}

func (o *rtpOutput) play(frame playout.Frame) error {
	packets, err := o.stream.packets(frame)
	if err != nil {
		return err
	}
	for _, p := range packets {
		wire, err := p.Marshal()
		if err != nil {
			return err
		}
		if _, err := o.conn.Write(wire); err != nil { // it tells of an earlier packet, which found no player
			_, _ = o.conn.Write(wire)
		}
	}
	return nil
}

// rtpStream makes one stream of all talkers, as players expect.
type rtpStream struct {
	ssrc uint32
	next rtp.Header   // what follows the last packet
	last client.Voice // that packet, as it was before its numbers were changed

	encoder audio.Encoder // while the mix is sent
}

// packets returns a frame in the codec of the talker on top. Opus and AMR-WB pass
// unchanged where they can, because the mix has only the bandwidth of a telephone.
func (s *rtpStream) packets(frame playout.Frame) (packets []rtp.Packet, err error) {
	top := frame.Parts[0]
	if top.Codec == client.AMRWB || top.Codec == client.Opus && len(frame.Parts) == 1 {
		for _, v := range top.Packets {
			v.First, s.encoder = v.First || s.encoder != nil, nil
			packets = append(packets, s.renumber(v))
		}
		return packets, nil
	}
	codec, mix := audio.Codec(top.Codec), s.last
	mix.First = s.encoder == nil || top.Codec != s.last.Codec || frame.At.Sub(s.last.At) > client.FrameTime
	if mix.First {
		if s.encoder, err = codec.NewEncoder(); err != nil {
			return nil, err
		}
	}
	mix.At, mix.Codec, mix.Sequence, mix.Timestamp = frame.At, top.Codec, mix.Sequence+1, mix.Timestamp+codec.Ticks(client.FrameTime)
	if mix.Payload, err = s.encoder.Encode(frame.PCM); err != nil {
		return nil, err
	}
	return []rtp.Packet{s.renumber(mix)}, nil
}

// renumber keeps the gaps within a burst, for the player to conceal, and the time between bursts.
func (s *rtpStream) renumber(v client.Voice) rtp.Packet {
	h, codec := s.next, audio.Codec(v.Codec)
	h.Version, h.SSRC, h.PayloadType = 2, s.ssrc, payloadTypes[v.Codec]
	h.Marker = v.First || v.SSRC != s.last.SSRC || v.Codec != s.last.Codec
	lasted := audio.Codec(s.last.Codec).Duration(s.last.Payload)
	if !h.Marker {
		h.SequenceNumber += v.Sequence - s.last.Sequence - 1
		h.Timestamp += v.Timestamp - s.last.Timestamp - codec.Ticks(lasted)
	} else if lasted > 0 {
		h.Timestamp += codec.Ticks(max(0, v.At.Sub(s.last.At)-lasted))
	}
	s.last, s.next.SequenceNumber, s.next.Timestamp = v, h.SequenceNumber+1, h.Timestamp+codec.Ticks(codec.Duration(v.Payload))
	return rtp.Packet{Header: h, Payload: v.Payload}
}
