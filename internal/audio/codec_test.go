package audio_test

import (
	"math"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/test/speech"
	"example.com/iopsgw/test/testenv"
)

func TestDurationOfFrames(t *testing.T) {
	for _, c := range []struct {
		codec audio.Codec
		frame string
		want  time.Duration
	}{
		{audio.PCMA, "d5d5d5d5 d5d5d5d5", time.Millisecond},
		{audio.AMRWB, "f0 44 00", 20 * time.Millisecond},
		{audio.AMRWB, "f0 c4 c4 44 00", 60 * time.Millisecond},
		{audio.AMRWB, "f0 c4", 0},
		{audio.Opus, "18 00", 60 * time.Millisecond},   // SILK, narrowband
		{audio.Opus, "79 0000", 40 * time.Millisecond}, // hybrid, two of 20 ms
		{audio.Opus, "83 04", 10 * time.Millisecond},   // CELT, four of 2.5 ms
		{audio.Opus, "1b 03", 0},                       // 180 ms
		{audio.Opus, "fb", 0},
		{"G729", "00", 0},
	} {
		if got := c.codec.Duration(testenv.Hex(t, c.frame)); got != c.want {
			t.Errorf("%s %s: got %v, want %v", c.codec, c.frame, got, c.want)
		}
	}
}

// The manual sizes links by these frames.
func TestOpusFramesHaveOneSizeForEachLength(t *testing.T) {
	encoder, err := audio.Opus.NewEncoder()
	if err != nil {
		t.Fatal(err)
	}
	for samples, frames := range map[int]int{1: 1, 160: 1, 161: 2, 480: 3, 960: 6, 0: 0, 961: 0} {
		for _, pcm := range [][]int16{make([]int16, samples), audio.Tone(440, audio.Duration(samples))} {
			frame, err := encoder.Encode(pcm)
			if len(frame) != 60*frames || audio.Opus.Duration(frame) != time.Duration(frames)*audio.FrameTime || (err != nil) != (frames == 0) {
				t.Errorf("%d samples: %d octets that last %v; %v", samples, len(frame), audio.Opus.Duration(frame), err)
			}
		}
	}
}

func TestOpusRecoversALostFrameFromTheNext(t *testing.T) {
	encoder, _ := audio.Opus.NewEncoder()
	var frames [][]byte
	for pcm := range slices.Chunk(speech.Sentences(t)[1], audio.FrameSamples) {
		frame, err := encoder.Encode(pcm)
		if err != nil {
			t.Fatal(err)
		}
		frames = append(frames, frame)
	}
	// damage is the energy of what differs from the whole sound when every tenth frame is lost.
	damage := func(useNext bool) (energy float64) {
		whole, _ := audio.Opus.NewDecoder()
		lossy, _ := audio.Opus.NewDecoder()
		for i, frame := range frames[:len(frames)-1] {
			want, _ := whole.Decode(frame)
			var got []int16
			switch {
			case i%10 != 5:
				got, _ = lossy.Decode(frame)
			case useNext:
				got = lossy.Conceal(frames[i+1])
			default:
				got = lossy.Conceal(nil)
			}
			for j := range want {
				energy += math.Pow(float64(got[j])-float64(want[j]), 2)
			}
		}
		return energy
	}
	if with, without := damage(true), damage(false); with > without/2 {
		t.Errorf("the damage is %.3g with the next frame, and %.3g without", with, without)
	}
}

func FuzzOpusDecoder(f *testing.F) {
	f.Add([]byte{0xf8, 0xff, 0xfe}, []byte{0x08, 0xff, 0x01})
	f.Fuzz(func(t *testing.T, frame, next []byte) {
		decoder, _ := audio.Opus.NewDecoder()
		if pcm, err := decoder.Decode(frame); err == nil && audio.Duration(len(pcm)) != audio.Opus.Duration(frame) {
			t.Errorf("%d samples from a frame of %v", len(pcm), audio.Opus.Duration(frame))
		}
		if pcm := decoder.Conceal(next); len(pcm) != audio.FrameSamples {
			t.Errorf("%d samples in place of a frame", len(pcm))
		}
	})
}
