package bridge

import (
	"fmt"
	"slices"

	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/internal/audio"
)

const (
	maxHeld      = 3  // packets that wait for an earlier one: 60 ms
	maxConcealed = 10 // frames in place of a gap; a longer one is left out
	maxReordered = 50 // a packet that is further back is of a new connection
)

// uplink turns the packets of one press into the frames of a call: in order, and with gaps concealed.
// They pass unchanged if the browser sends the call's codec.
type uplink struct {
	started bool
	next    uint16
	held    []rtc.Packet // in order

	decoder audio.Decoder
	decodes audio.Codec
}

// frame is either coded already, or sound for the handset to code.
type frame struct {
	coded []byte
	pcm   []int16
}

// add takes a packet, and returns the frames that are now ready for a call in a codec.
func (u *uplink) add(p rtc.Packet, call audio.Codec) (frames []frame, err error) {
	if ahead := int16(p.Sequence - u.next); !u.started || ahead < -maxReordered {
		u.started, u.next, u.held = true, p.Sequence, nil
	} else if ahead < 0 {
		return nil, nil
	}
	i, known := slices.BinarySearchFunc(u.held, p, func(a, b rtc.Packet) int { return int(int16(a.Sequence - b.Sequence)) })
	if !known {
		u.held = slices.Insert(u.held, i, p)
	}
	return u.take(call, maxHeld)
}

// take returns the frames that are in order. It gives up on a gap once more than keep packets wait behind it.
func (u *uplink) take(call audio.Codec, keep int) (frames []frame, err error) {
	if call.BuiltIn() != nil {
		return nil, fmt.Errorf("the call is in %s, which a browser cannot speak", call)
	}
	for len(u.held) > 0 && (u.held[0].Sequence == u.next || len(u.held) > keep) {
		p := u.held[0]
		missing := int(p.Sequence - u.next)
		if u.held, u.next = u.held[1:], p.Sequence+1; missing > maxConcealed {
			missing = 0
		}
		if p.Codec == audio.Opus && call == audio.Opus {
			// A frame with no content has each listener conceal it (RFC 6716 3.2.1), so Opus need not be decoded here.
			frames = append(append(frames, slices.Repeat([]frame{{coded: []byte{p.Payload[0] &^ 3}}}, missing)...), frame{coded: p.Payload})
			continue
		}
		if u.decodes != p.Codec {
			if u.decoder, err = p.Codec.NewDecoder(); err != nil {
				return nil, err
			}
			u.decodes = p.Codec
		}
		for range missing {
			frames = append(frames, frame{pcm: u.decoder.Conceal(nil)})
		}
		switch pcm, err := u.decoder.Decode(p.Payload); {
		case err != nil: // as if it were lost
		case p.Codec == call:
			frames = append(frames, frame{coded: p.Payload})
		default:
			frames = append(frames, frame{pcm: pcm})
		}
	}
	return frames, nil
}
