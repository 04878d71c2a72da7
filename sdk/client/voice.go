package client

import (
	"cmp"
	"context"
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

// SendPCM is SendVoice for sound that is not yet coded, usually FrameSamples of it. The call must not be in AMR-WB.
// In Opus, a frame is filled up with silence to a multiple of FrameTime, and lasts at most 120 ms.
func (c *Client) SendPCM(to Target, pcm []int16) (sent Voice, err error) {
	err = c.do(func(now time.Time) error {
		sent, err = c.engine.sendPCM(now, to, pcm)
		return err
	})
	return sent, err
}

// Talk is one whole burst: it gets the floor as RequestFloor does, sends pcm in real time
// as SendPCM does, and releases. It returns the packets that it sent, also when it is cut short.
func (c *Client) Talk(ctx context.Context, to Target, pcm []int16) (sent []Voice, err error) {
	if err := c.RequestFloor(ctx, to); err != nil {
		return nil, err
	}
	defer func() { err = cmp.Or(err, c.Release(to)) }()

	due := time.Now()
	for samples := range slices.Chunk(pcm, FrameSamples) {
		voice, err := c.SendPCM(to, samples)
		if err != nil {
			return sent, err
		}
		sent, due = append(sent, voice), due.Add(audio.Duration(len(samples)))
		select {
		case <-time.After(time.Until(due)):
		case <-ctx.Done():
			return sent, context.Cause(ctx)
		}
	}
	return sent, nil
}

// Encode returns pcm as one frame of PCMU, PCMA or Opus.
//
// A frame of Opus builds on those before it, and Encode knows of none. Speech that is
// coded this way, frame by frame, sounds rough: send it with SendPCM.
func (c Codec) Encode(pcm []int16) ([]byte, error) {
	encoder, err := audio.Codec(c).NewEncoder()
	if err != nil {
		return nil, err
	}
	return encoder.Encode(pcm)
}

// Decode returns the samples of one frame of PCMU, PCMA or Opus.
//
// As with Encode, a frame of Opus is taken on its own. For speech, use package playout or a Recording.
func (c Codec) Decode(frame []byte) ([]int16, error) {
	decoder, err := audio.Codec(c).NewDecoder()
	if err != nil {
		return nil, err
	}
	return decoder.Decode(frame)
}

// ReadWAV returns the sound of a WAV file as PCM. It reads integer, floating-point and G.711
// samples at any usual rate, mixes the channels, and takes up to an hour of sound.
func ReadWAV(r io.Reader) ([]int16, error) { return audio.ReadWAV(r) }

// WriteWAV writes PCM as a WAV file.
func WriteWAV(w io.Writer, pcm []int16) error { return audio.WriteWAV(w, pcm) }
