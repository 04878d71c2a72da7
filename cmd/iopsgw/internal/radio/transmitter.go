package radio

import (
	"context"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
)

// transmitter sends the frames of one burst, in the call's codec.
type transmitter struct {
	radio   *Radio
	to      client.Target
	packets int
	rest    []int16 // too little for a frame of Opus
}

// sendAll sends pcm in real time, or else the live microphone's frames as they come, until the key is up.
func (t *transmitter) sendAll(ctx context.Context, k *key, pcm []int16) (err error) {
	due := time.Now()
	for samples := range slices.Chunk(pcm, client.FrameSamples) {
		if err := t.send(frame{pcm: samples}); err != nil {
			return err
		}
		if due = due.Add(client.FrameTime); !sleepUntil(ctx, due) {
			break
		}
	}
	if k.frames == nil {
		return nil
	}
	// A lost floor shows when a frame is refused; a silent microphone sends none, so look.
	look := time.NewTicker(5 * client.FrameTime)
	defer look.Stop()
	for err == nil && (ctx.Err() == nil || len(k.frames) > 0) {
		select {
		case f := <-k.frames:
			err = t.send(f)
		case <-look.C:
			if floor, _ := t.radio.client.Floor(k.to); floor.State != client.FloorGranted {
				err = client.ErrNoFloor
			}
		case <-ctx.Done():
		}
	}
	return err
}

func (t *transmitter) send(f frame) error {
	call, in := t.radio.callWith(t.to) // a merge may change the codec
	switch codec := audio.Codec(call.Codec); {
	case !in:
		return client.ErrNoCall
	case f.pcm == nil && (codec == audio.PCMU || codec == audio.PCMA):
		return fmt.Errorf("the call is in %s, and the RTP that comes in is not G.711", codec)
	case f.pcm == nil && codec.Duration(f.payload) == 0:
		return fmt.Errorf("the RTP that comes in is not %s, the call's codec", codec)
	case f.pcm == nil || f.law == call.Codec:
		return t.count(t.radio.client.SendVoice(t.to, f.payload, codec.Duration(f.payload)))
	case codec == audio.Opus:
		if t.rest = append(t.rest, f.pcm...); len(t.rest) < client.FrameSamples {
			return nil
		}
		f.pcm, t.rest = t.rest[:client.FrameSamples], t.rest[client.FrameSamples:]
	}
	return t.count(t.radio.client.SendPCM(t.to, f.pcm))
}

// finish sends what is left.
func (t *transmitter) finish() error {
	if len(t.rest) == 0 {
		return nil
	}
	return t.count(t.radio.client.SendPCM(t.to, t.rest))
}

func (t *transmitter) count(sent client.Voice, err error) error {
	if err != nil {
		return err
	}
	if t.packets++; t.radio.opts.OnVoice != nil {
		t.radio.opts.OnVoice(sent, true)
	}
	return nil
}
