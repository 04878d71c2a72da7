package client

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"time"

	"example.com/iopsgw/internal/audio"
)

const (
	// SampleRate is the rate of all PCM in this package, which is 16-bit mono.
	SampleRate = 8000

	// FrameTime is how much voice Talk puts in a packet.
	FrameTime = 20 * time.Millisecond

	// FrameSamples is FrameTime of PCM.
	FrameSamples = int(SampleRate * FrameTime / time.Second)

	// MaxFrame bounds an encoded frame, in octets.
	MaxFrame = 1280
)

// SendVoice sends one frame of the call's codec, lasting d, while the user has the floor.
// The caller sets the pace. It returns the packet as listeners will see it.
func (c *Client) SendVoice(to Target, frame []byte, d time.Duration) (sent Voice, err error) {
	err = c.do(func(now time.Time) error {
		sent, err = c.engine.sendVoice(now, to, frame, d)
		return err
	})
	return sent, err
}

// Talk is one whole burst in a G.711 call: it gets the floor as RequestFloor does, sends pcm in
// real time, and releases. It returns the packets that it sent, also when it is cut short.
func (c *Client) Talk(ctx context.Context, to Target, pcm []int16) (sent []Voice, err error) {
	if err := c.RequestFloor(ctx, to); err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, c.Release(to)) }()

	due := time.Now()
	for samples := range slices.Chunk(pcm, FrameSamples) {
		d := time.Duration(len(samples)) * time.Second / SampleRate
		if err := c.do(func(now time.Time) error {
			voice, err := c.engine.sendPCM(now, to, samples, d)
			if err == nil {
				sent = append(sent, voice)
			}
			return err
		}); err != nil {
			return sent, err
		}
		due = due.Add(d)
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
			return sent, context.Cause(ctx)
		}
	}
	return sent, nil
}

// Encode returns pcm as a frame of PCMU or PCMA.
func (c Codec) Encode(pcm []int16) ([]byte, error) {
	law, err := c.law()
	if err != nil {
		return nil, err
	}
	return law.Encode(pcm), nil
}

// Decode returns the samples of a frame of PCMU or PCMA.
func (c Codec) Decode(frame []byte) ([]int16, error) {
	law, err := c.law()
	if err != nil {
		return nil, err
	}
	return law.Decode(frame), nil
}

func (c Codec) law() (audio.Law, error) {
	switch c {
	case PCMU:
		return audio.MuLaw, nil
	case PCMA:
		return audio.ALaw, nil
	default:
		return audio.Law{}, fmt.Errorf("only PCMU and PCMA are built in: frames of %s must be coded outside", c)
	}
}

// ReadWAV returns the sound of a WAV file as PCM. It reads integer, floating-point and G.711
// samples at any usual rate, mixes the channels, and takes up to an hour of sound.
func ReadWAV(r io.Reader) ([]int16, error) { return audio.ReadWAV(r) }

// WriteWAV writes PCM as a WAV file.
func WriteWAV(w io.Writer, pcm []int16) error { return audio.WriteWAV(w, pcm) }

// maxGap is the most silence that a Recording puts in place of missing voice.
const maxGap = SampleRate

// Recording collects received G.711 voice. The zero value is empty; it grows until it is discarded.
type Recording struct {
	bursts []*burst
	latest map[uint32]*burst // by SSRC
}

// burst is a run of one talker's frames.
type burst struct {
	frames []frame
	heard  time.Time
}

type frame struct {
	timestamp uint32
	first     bool
	pcm       []int16
}

// Add adds a packet.
func (r *Recording) Add(v Voice) error {
	pcm, err := v.Codec.Decode(v.Payload)
	if err != nil {
		return err
	}
	// A talker goes on where they left off, unless another has started since and they had paused.
	b := r.latest[v.SSRC]
	if b == nil || b != r.bursts[len(r.bursts)-1] && (v.First || v.At.Sub(b.heard) > time.Second) {
		b = &burst{}
		r.bursts = append(r.bursts, b)
		if r.latest == nil {
			r.latest = map[uint32]*burst{}
		}
		r.latest[v.SSRC] = b
	}
	b.frames, b.heard = append(b.frames, frame{v.Timestamp, v.First, pcm}), v.At
	return nil
}

// PCM returns the bursts one after another, each in order and with silence for its lost packets.
func (r *Recording) PCM() (pcm []int16) {
	for _, b := range r.bursts {
		slices.SortStableFunc(b.frames, func(x, y frame) int { return int(int32(x.timestamp - y.timestamp)) })
		next := b.frames[0].timestamp
		for _, f := range b.frames {
			if gap := int(int32(f.timestamp - next)); gap > 0 && !f.first {
				pcm = append(pcm, make([]int16, min(gap, maxGap))...)
			}
			pcm, next = append(pcm, f.pcm...), f.timestamp+uint32(len(f.pcm))
		}
	}
	return pcm
}
