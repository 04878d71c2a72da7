package client

import (
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/internal/audio"
)

// maxGap is the most silence that a Recording puts in place of missing voice.
const maxGap = time.Second

// Recording collects received voice in any codec but AMR-WB. It keeps talkers apart, and makes nothing up
// for a lost packet. The zero value is empty; it grows until it is discarded.
type Recording struct {
	bursts []*burst
	latest map[uint32]*burst // by SSRC
}

// burst is a run of one talker's frames.
type burst struct {
	codec  audio.Codec
	frames []frame
	heard  time.Time
}

type frame struct {
	timestamp uint32
	first     bool
	payload   []byte
}

// Add adds a packet.
func (r *Recording) Add(v Voice) error {
	codec := audio.Codec(v.Codec)
	if err := codec.BuiltIn(); err != nil {
		return err
	}
	if len(v.Payload) > 0 && codec.Duration(v.Payload) == 0 {
		return fmt.Errorf("the frame is not %s", codec)
	}
	// A talker goes on where they left off, unless another has started since and they had paused.
	b := r.latest[v.SSRC]
	if b == nil || b.codec != codec || b != r.bursts[len(r.bursts)-1] && (v.First || v.At.Sub(b.heard) > time.Second) {
		b = &burst{codec: codec}
		r.bursts = append(r.bursts, b)
		if r.latest == nil {
			r.latest = map[uint32]*burst{}
		}
		r.latest[v.SSRC] = b
	}
	b.frames, b.heard = append(b.frames, frame{v.Timestamp, v.First, slices.Clone(v.Payload)}), v.At
	return nil
}

// PCM returns the bursts one after another, each in order and with silence for its lost packets.
func (r *Recording) PCM() (pcm []int16) {
	for _, b := range r.bursts {
		slices.SortStableFunc(b.frames, func(x, y frame) int { return int(int32(x.timestamp - y.timestamp)) })
		var decoder audio.Decoder
		next := b.frames[0].timestamp
		for _, f := range b.frames {
			if gap := b.codec.Span(int64(int32(f.timestamp - next))); gap > 0 && !f.first {
				pcm = append(pcm, make([]int16, audio.Samples(min(gap, maxGap)))...)
			}
			if decoder == nil || f.first {
				decoder, _ = b.codec.NewDecoder() // Add has checked the codec
			}
			sound, _ := decoder.Decode(f.payload) // a damaged frame counts as lost
			pcm, next = append(pcm, sound...), f.timestamp+b.codec.Ticks(audio.Duration(len(sound)))
		}
	}
	return pcm
}
