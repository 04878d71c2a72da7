package client

import (
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/test/speech"
)

func TestRecordingOrdersAndFills(t *testing.T) {
	const loud, soft = 0x80, 0xf0 // 32124 and 120 in PCMU
	var r Recording
	for _, v := range []Voice{
		{SSRC: 1, Timestamp: 0, Payload: []byte{soft}}, // overtook the first, across the wrap
		{SSRC: 1, Timestamp: 1<<32 - 1, First: true, Payload: []byte{loud}},
		{SSRC: 2, Timestamp: 7, First: true, Payload: []byte{soft, soft}},
		{SSRC: 1, Timestamp: 3, Payload: []byte{loud}}, // a straggler, after two lost samples
		{SSRC: 1, Timestamp: 9000, First: true, Payload: []byte{loud}},
		{SSRC: 1, Timestamp: 20000, First: true, Payload: []byte{soft}},
	} {
		v.Codec = PCMU
		if err := r.Add(v); err != nil {
			t.Fatal(err)
		}
	}
	if got, want := r.PCM(), []int16{32124, 120, 0, 0, 32124, 120, 120, 32124, 120}; !slices.Equal(got, want) {
		t.Errorf("PCM = %v, want %v", got, want)
	}
	for _, v := range []Voice{{Codec: AMRWB, Payload: []byte{0xf0, 0x44}}, {Codec: Opus, Payload: []byte{0xfb}}} {
		if err := r.Add(v); err == nil {
			t.Errorf("%s %x was recorded", v.Codec, v.Payload)
		}
	}
}

func TestOtherCodecsPassThrough(t *testing.T) {
	for codec, ticks := range map[Codec]uint32{AMRWB: 320, Opus: 960} {
		s, a, b, _ := trio(t, only(0, func(c *Config) { c.Groups[0].Codecs = []Codec{codec, PCMU} }))
		b.key(fire)
		s.run(200 * ms)
		b.unkey(fire)
		s.run(10 * ms)
		a.heardAll(b)
		equal(t, "codec", last[Voice](a).Codec, codec)
		equal(t, "timestamp step", b.spoken[1].Timestamp-b.spoken[0].Timestamp, ticks)
	}
}

func TestSpeechInAnOpusCall(t *testing.T) {
	s, a, b, _ := trio(t, only(0, func(c *Config) { c.Groups[0].Codecs = []Codec{Opus} }))
	spoken := speech.Sentences(t)[1]
	b.must(b.press(s.now, fire))
	s.within(time.Second, "the floor", func() bool { return b.floorOf(fire).State == FloorGranted })
	var alone []int16
	for pcm := range slices.Chunk(spoken, FrameSamples) {
		_, err := b.sendPCM(s.now, fire, pcm)
		b.must(err)
		s.run(FrameTime)

		frame, err := Opus.Encode(pcm)
		b.must(err)
		pcm, err = Opus.Decode(frame)
		b.must(err)
		alone = append(alone, pcm...)
	}
	var r Recording
	for _, v := range seen[Voice](a) {
		a.must(r.Add(v))
	}
	stream, frames := speech.Score(spoken, r.PCM()), speech.Score(spoken, alone)
	if t.Logf("%.3f as a stream, %.3f frame by frame", stream, frames); stream < 0.95 || frames < 0.8 {
		t.Fail()
	}
}
