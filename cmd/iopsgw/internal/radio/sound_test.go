package radio

import (
	"bytes"
	"fmt"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/pion/rtp"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
)

func FuzzBridge(f *testing.F) {
	f.Add([]byte("\x80\x00\x00\x01\x00\x00\x00\x00ssrcvoice"))
	f.Add([]byte("\x80\x61\x00\x01\x00\x00\x00\x00ssrc\xf0\x44"))
	f.Fuzz(func(t *testing.T, datagram []byte) {
		for _, frame := range framesOf(datagram) {
			if len(frame.payload) == 0 || len(frame.pcm) > client.FrameSamples || frame.law != "" && len(frame.pcm) != len(frame.payload) {
				t.Errorf("%+v", frame)
			}
		}
	})
}

func TestTalkersBecomeOneStream(t *testing.T) {
	opus, amr := []byte{0xf8, 0xff, 0xfe}, []byte{0xf0, 0x44} // 20 ms each
	part := func(codec client.Codec, payload []byte, ssrc uint32, sequence uint16) playout.Part {
		v := client.Voice{Codec: codec, SSRC: ssrc, Sequence: sequence, Timestamp: 99 + audio.Codec(codec).Ticks(client.FrameTime)*uint32(int16(sequence)), Payload: payload}
		return playout.Part{Codec: codec, Packets: []client.Voice{v}}
	}
	one := func(ssrc uint32, sequence uint16) playout.Part { return part(client.Opus, opus, ssrc, sequence) }
	pcm := audio.Tone(400, client.FrameTime)
	stream := rtpStream{ssrc: 7}
	for i, c := range []struct {
		ms      int64
		parts   []playout.Part
		want    rtp.Header
		payload []byte // nil: a mix in Opus
	}{
		{0, []playout.Part{one(1, 65535)}, rtp.Header{Marker: true, PayloadType: 111}, opus},
		{40, []playout.Part{one(1, 1)}, rtp.Header{PayloadType: 111, SequenceNumber: 2, Timestamp: 1920}, opus}, // the gap is kept
		{1060, []playout.Part{one(2, 500)}, rtp.Header{Marker: true, PayloadType: 111, SequenceNumber: 3, Timestamp: 50880}, opus},
		{1080, []playout.Part{one(2, 501), one(1, 9)}, rtp.Header{Marker: true, PayloadType: 111, SequenceNumber: 4, Timestamp: 51840}, nil},
		{1100, []playout.Part{one(2, 502), one(1, 10)}, rtp.Header{PayloadType: 111, SequenceNumber: 5, Timestamp: 52800}, nil},
		{1120, []playout.Part{one(2, 503)}, rtp.Header{Marker: true, PayloadType: 111, SequenceNumber: 6, Timestamp: 53760}, opus},
		{1140, []playout.Part{{Codec: client.PCMA}}, rtp.Header{Marker: true, PayloadType: 8, SequenceNumber: 7, Timestamp: 54720}, audio.ALaw.Encode(pcm)},
		{1160, []playout.Part{part(client.AMRWB, amr, 3, 0), one(1, 11)}, rtp.Header{Marker: true, PayloadType: 97, SequenceNumber: 8, Timestamp: 54880}, amr},
	} {
		at := time.UnixMilli(c.ms)
		for j := range c.parts[0].Packets {
			c.parts[0].Packets[j].At = at
		}
		got, err := stream.packets(playout.Frame{At: at, PCM: pcm, Parts: c.parts})
		if c.want.Version, c.want.SSRC = 2, 7; err != nil || len(got) != 1 {
			t.Fatalf("frame %d: %v, %v", i, got, err)
		}
		if header, _ := got[0].Header.Marshal(); !bytes.Equal(header, marshal(c.want)) {
			t.Errorf("frame %d: got %+v, want %+v", i, got[0].Header, c.want)
		}
		if c.payload != nil && !bytes.Equal(got[0].Payload, c.payload) {
			t.Errorf("frame %d: the payload is %x", i, got[0].Payload)
		} else if sound, _ := client.Opus.Decode(got[0].Payload); c.payload == nil && slices.Max(sound) < 100 {
			t.Errorf("frame %d: the mix is silent", i)
		}
	}
}

func marshal(h rtp.Header) []byte {
	wire, _ := h.Marshal()
	return wire
}

func TestAnEmptyRecordingLeavesNoFile(t *testing.T) {
	opts := Options{Record: filepath.Join(t.TempDir(), "heard.wav")}
	for range 2 {
		o, err := openOutputs(opts, nil)
		if err == nil {
			err = o.close()
		}
		if err != nil {
			t.Fatal(err)
		}
	}
}

func TestAPacketThatTheReleaseOvertookStartsNoBurst(t *testing.T) {
	var events []string
	r := &Radio{bursts: map[uint32]*burst{}, onEvent: func(e Event) { events = append(events, e.Name) }}
	hear := func(ms int64, sequence uint16) {
		r.hear(client.Voice{Stamp: client.Stamp{At: time.UnixMilli(ms)}, SSRC: 1, Sequence: sequence, Talker: "engine1"})
	}
	hear(0, 0)
	r.endBursts(time.UnixMilli(30), func(*burst) bool { return true })
	hear(35, 1)
	hear(500, 3) // the first packet of this burst is lost
	if want := []string{"voice-started", "voice-ended", "voice-started"}; !slices.Equal(events, want) {
		t.Errorf("got %v, want %v", events, want)
	}
}

func TestABurstIsToldWithItsTalkerIfThatComesSoon(t *testing.T) {
	for named, want := range map[int64]string{0: "0 engine1", 40: "40 engine1", 1000: "300 "} {
		var got []string
		r := &Radio{bursts: map[uint32]*burst{}, onEvent: func(e Event) { got = append(got, fmt.Sprint(e.At.UnixMilli(), " ", e.Get("from"))) }}
		for ms := int64(0); ms < 2000; ms += 20 {
			v := client.Voice{Stamp: client.Stamp{At: time.UnixMilli(ms)}, SSRC: 1}
			if ms >= named {
				v.Talker = "engine1"
			}
			r.hear(v)
		}
		if !slices.Equal(got, []string{want}) {
			t.Errorf("named after %d ms: %q", named, got)
		}
	}
}
