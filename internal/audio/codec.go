package audio

import (
	"errors"
	"fmt"
	"slices"
	"time"
)

const (
	// FrameTime is the usual length of a frame, and the step in which loss is concealed.
	FrameTime = 20 * time.Millisecond

	// FrameSamples is FrameTime of PCM.
	FrameSamples = int(SampleRate * FrameTime / time.Second)
)

// ErrNotBuiltIn is the error for a codec whose frames can only be passed on.
var ErrNotBuiltIn = errors.New("only PCMU, PCMA and opus are built in")

// Codec is the name of a codec, as SDP writes it.
type Codec string

// The codecs.
const (
	PCMU  Codec = "PCMU"
	PCMA  Codec = "PCMA"
	Opus  Codec = "opus"
	AMRWB Codec = "AMR-WB" // octet-aligned
)

// Encoder codes one burst of one talker.
type Encoder interface {
	// Encode returns the next frame. It may add silence, to reach a length that the codec allows.
	Encode(pcm []int16) ([]byte, error)
}

// Decoder decodes one burst of one talker.
type Decoder interface {
	// Decode returns the sound of the next frame.
	Decode(frame []byte) ([]int16, error)

	// Conceal returns FrameTime of sound in place of a missing frame.
	// If the frame after that one is known, it is next: it may hold a copy.
	Conceal(next []byte) []int16
}

// NewEncoder returns an encoder, or ErrNotBuiltIn.
func (c Codec) NewEncoder() (Encoder, error) {
	switch c {
	case PCMU:
		return lawEncoder{MuLaw}, nil
	case PCMA:
		return lawEncoder{ALaw}, nil
	case Opus:
		return newOpusEncoder()
	default:
		return nil, c.BuiltIn()
	}
}

// NewDecoder returns a decoder, or ErrNotBuiltIn.
func (c Codec) NewDecoder() (Decoder, error) {
	switch c {
	case PCMU:
		return &lawDecoder{law: MuLaw}, nil
	case PCMA:
		return &lawDecoder{law: ALaw}, nil
	case Opus:
		return newOpusDecoder()
	default:
		return nil, c.BuiltIn()
	}
}

// BuiltIn returns nil if the codec has an encoder and a decoder here, and else ErrNotBuiltIn.
func (c Codec) BuiltIn() error {
	if c == PCMU || c == PCMA || c == Opus {
		return nil
	}
	return fmt.Errorf("%w: frames of %.40s must be coded outside", ErrNotBuiltIn, c)
}

// Span returns how long a number of the codec's RTP timestamp units lasts.
func (c Codec) Span(ticks int64) time.Duration {
	return time.Duration(ticks) * time.Second / c.clockRate()
}

// Ticks returns how many of the codec's RTP timestamp units pass in d.
func (c Codec) Ticks(d time.Duration) uint32 {
	return uint32(d.Microseconds() * int64(c.clockRate()) / 1e6)
}

func (c Codec) clockRate() time.Duration {
	switch c {
	case Opus:
		return 48000
	case AMRWB:
		return 16000
	default:
		return SampleRate
	}
}

// Duration returns how long a frame lasts, or 0 if it cannot be of this codec.
func (c Codec) Duration(frame []byte) time.Duration {
	switch {
	case len(frame) == 0:
		return 0
	case c == PCMU || c == PCMA:
		return Duration(len(frame))
	case c == Opus:
		return opusDuration(frame)
	case c == AMRWB: // RFC 4867 4.4: a mode request, then an octet for each frame, all but the last with the top bit set
		return time.Duration(slices.IndexFunc(frame[1:], func(entry byte) bool { return entry < 0x80 })+1) * FrameTime
	}
	return 0
}

// Duration returns how long a number of samples lasts.
func Duration(samples int) time.Duration { return time.Duration(samples) * time.Second / SampleRate }

// Samples returns how many samples last d.
func Samples(d time.Duration) int { return int(d * SampleRate / time.Second) }
