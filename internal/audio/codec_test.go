package audio_test

import (
	"testing"
	"time"

	"example.com/iopsgw/internal/audio"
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
			if len(frame) != 50*frames || audio.Opus.Duration(frame) != time.Duration(frames)*audio.FrameTime || (err != nil) != (frames == 0) {
				t.Errorf("%d samples: %d octets that last %v; %v", samples, len(frame), audio.Opus.Duration(frame), err)
			}
		}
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
