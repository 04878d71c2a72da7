package client

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"time"

	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/sdk/client/internal/floorctl"
	"example.com/iopsgw/sdk/client/internal/media"
)

func (e *engine) sendVoice(now time.Time, to Target, frame []byte, d time.Duration) (Voice, error) {
	l, err := e.active(to)
	switch {
	case err != nil:
		return Voice{}, err
	case l.floor.Status().State != floorctl.Talking:
		return Voice{}, l.noFloor()
	case len(frame) == 0 || len(frame) > MaxFrame || d <= 0:
		return Voice{}, fmt.Errorf("a frame has 1 to %d octets and a duration, not %d octets and %v", MaxFrame, len(frame), d)
	}
	wire, header, err := l.stream.Pack(now, frame, d)
	if err == nil {
		err = e.transmit(l.local.VoicePort, netip.AddrPortFrom(l.address, l.remote.VoicePort), wire)
	}
	if err != nil {
		return Voice{}, err
	}
	l.floor.Spoke(now)
	e.useLink(now)
	return Voice{
		Stamp: Stamp{now}, Target: to, Talker: e.cfg.MCPTTID, Codec: l.shown.Codec,
		SSRC: header.SSRC, Sequence: header.SequenceNumber, Timestamp: header.Timestamp, First: header.Marker, Payload: frame,
	}, nil
}

func (e *engine) sendPCM(now time.Time, to Target, pcm []int16) (Voice, error) {
	l, err := e.active(to)
	if err != nil {
		return Voice{}, err
	}
	frame, d, err := l.stream.Encode(pcm)
	if err != nil {
		return Voice{}, err
	}
	return e.sendVoice(now, to, frame, d)
}

// receiveMedia handles voice or floor control, and reports whether it belongs to the call.
func (l *leg) receiveMedia(now time.Time, p packet.Packet) bool {
	switch {
	case l.floor == nil:
		return false
	case p.Dst.Port() == l.local.FloorPort && floor.Is(p.Payload):
		messages, err := floor.Parse(p.Payload)
		if err != nil {
			l.e.stats.Malformed++
		}
		for i := range messages {
			l.floor.Receive(now, &messages[i])
		}
		l.settleFloor(now)
		return true
	case p.Dst.Port() != l.local.VoicePort:
		return false
	}

	voice, err := l.stream.Unpack(p.Src.Addr(), p.Payload)
	switch {
	case errors.Is(err, media.ErrFormat):
		return false
	case errors.Is(err, media.ErrDuplicate):
		l.e.stats.Duplicate++
	case errors.Is(err, media.ErrAuth):
		l.e.stats.Unauthentic++
	case err != nil:
		l.e.stats.Malformed++
	default:
		// Voice is played whatever the floor says: it may have overtaken the message that explains it.
		l.floor.Hear(now, voice.SSRC)
		l.settleFloor(now)
		l.e.emit(Voice{
			Stamp: Stamp{now}, Target: l.shown.Target, Talker: cmp.Or(l.shown.Target.User, l.floor.Name(voice.SSRC)), Codec: l.shown.Codec,
			SSRC: voice.SSRC, Sequence: voice.SequenceNumber, Timestamp: voice.Timestamp, First: voice.Marker, Payload: voice.Payload,
		})
	}
	return true
}

func formatsOf(codecs []Codec) []media.Format {
	formats := make([]media.Format, len(codecs))
	for i, codec := range codecs {
		formats[i], _ = media.Lookup(string(codec))
	}
	return formats
}
