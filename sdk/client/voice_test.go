package client

import (
	"slices"
	"testing"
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
