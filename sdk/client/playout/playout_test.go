package playout_test

import (
	"errors"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
	"example.com/iopsgw/test/speech"
)

const ms = time.Millisecond

var (
	epoch     = time.Unix(1700000000, 0)
	fire, ems = client.Group("sip:fire@x"), client.Group("sip:ems@x")
)

func stamp(d time.Duration) client.Stamp { return client.Stamp{At: epoch.Add(d)} }

// burst is one talker's packets, as they arrive over a perfect link.
type burst []client.Voice

// say starts at a time after the epoch. Its timestamps wrap early on.
func say(t testing.TB, from time.Duration, to client.Target, ssrc uint32, codec client.Codec, pcm []int16) (b burst) {
	encoder, err := audio.Codec(codec).NewEncoder()
	for samples := range slices.Chunk(pcm, client.FrameSamples) {
		v := client.Voice{Target: to, SSRC: ssrc, Codec: codec, Sequence: uint16(len(b)), First: b == nil}
		sent := from + time.Duration(len(b))*client.FrameTime
		v.Stamp, v.Timestamp = stamp(sent), audio.Codec(codec).Ticks(sent)-1000
		if err == nil {
			v.Payload, err = encoder.Encode(samples)
		}
		b = append(b, v)
	}
	if err != nil {
		t.Fatal(err)
	}
	return b
}

// events returns the packets, and the release of the floor after the last.
func (b burst) events() (events []client.Event) {
	for _, v := range b {
		events = append(events, v)
	}
	last := b[len(b)-1]
	return append(events, client.FloorChanged{Stamp: client.Stamp{At: last.At.Add(client.FrameTime)}, Target: last.Target})
}

func (b burst) pcm(t testing.TB) []int16 {
	var r client.Recording
	for _, v := range b {
		if err := r.Add(v); err != nil {
			t.Fatal(err)
		}
	}
	return r.PCM()
}

type heard struct {
	pcm     []int16
	packets []client.Voice
}

func (h *heard) add(f playout.Frame) {
	h.pcm = append(h.pcm, f.PCM...)
	for _, part := range f.Parts {
		h.packets = append(h.packets, part.Packets...)
	}
}

// delay is from when a packet of a burst that began at the epoch was sent, until it was played.
func delay(played client.Voice) time.Duration {
	return played.At.Sub(epoch) - time.Duration(played.Sequence)*client.FrameTime
}

// listen is a player that is always on time.
func listen(events ...[]client.Event) (h heard) {
	var m playout.Mixer
	playUntil := func(end time.Time) {
		for at := m.Next(); !at.IsZero() && at.Before(end); at = m.Next() {
			if frame, ok := m.Play(at); ok {
				h.add(frame)
			}
		}
	}
	all := slices.Concat(events...)
	slices.SortStableFunc(all, func(a, b client.Event) int { return a.Time().Compare(b.Time()) })
	for _, e := range all {
		playUntil(e.Time())
		_ = m.Add(e)
	}
	playUntil(epoch.Add(time.Hour))
	return h
}

// sweep is a sound in which no two frames are alike.
func sweep(d time.Duration) []int16 {
	pcm := make([]int16, audio.Samples(d))
	for i := range pcm {
		t := float64(i) / client.SampleRate
		pcm[i] = int16(8000 * math.Sin(2*math.Pi*(300+137*t)*t))
	}
	return pcm
}

// level returns the amplitude of one frequency in pcm.
func level(pcm []int16, hertz float64) float64 {
	var re, im float64
	for i, sample := range pcm {
		sin, cos := math.Sincos(2 * math.Pi * hertz * float64(i) / client.SampleRate)
		re, im = re+cos*float64(sample), im+sin*float64(sample)
	}
	return 2 * math.Hypot(re, im) / float64(len(pcm))
}

func emergencyIn(call client.Target) []client.Event {
	return []client.Event{client.CallStarted{Stamp: stamp(-time.Second), Call: client.Call{Target: call, Emergency: true}}}
}

func TestSwappedAndCopiedPacketsPlayAsSpoken(t *testing.T) {
	for _, codec := range []client.Codec{client.PCMU, client.PCMA, client.Opus} {
		for offset := range 10 {
			b := say(t, 0, fire, 1, codec, sweep(2*time.Second))
			want := b.pcm(t)
			for i := offset; i+1 < len(b); i += 10 {
				b[i].At, b[i+1].At = b[i+1].At, b[i].At
			}
			if got := listen(b.events(), b[40:60].events()[:20]); !slices.Equal(got.pcm, want) {
				t.Errorf("%s, from packet %d: %d samples were played, which are not the %d spoken", codec, offset, len(got.pcm), len(want))
			}
		}
	}
}

func TestAPacketThatHasMissedItsTurnIsNotPlayed(t *testing.T) {
	b := say(t, 0, fire, 1, client.PCMU, sweep(2*time.Second))
	lateCopy := b[10]
	lateCopy.At, b[20].At = b[40].At, b[60].At
	got := listen(b.events(), []client.Event{lateCopy}).packets
	if len(got) != len(b)-1 || !slices.IsSortedFunc(got, func(p, q client.Voice) int { return int(p.Sequence) - int(q.Sequence) }) {
		t.Errorf("%d packets were played, want the %d that came in time, in order", len(got), len(b)-1)
	}
}

func TestALostPacketIsConcealed(t *testing.T) {
	for _, codec := range []client.Codec{client.PCMU, client.Opus} {
		b := say(t, 0, fire, 1, codec, audio.Tone(150, time.Second))
		want := b.pcm(t)
		got := listen(slices.Delete(b, 20, 21).events()).pcm
		if len(got) != len(want) {
			t.Fatalf("%s: %d samples were played for %d", codec, len(got), len(want))
		}
		var signal, noise float64
		for i := 20 * client.FrameSamples; i < 22*client.FrameSamples; i++ {
			signal, noise = signal+math.Pow(float64(want[i]), 2), noise+math.Pow(float64(got[i])-float64(want[i]), 2)
		}
		if snr := 10 * math.Log10(signal/noise); snr < 9 { // silence would give 3
			t.Errorf("%s: around the gap, signal to noise is %.0f dB", codec, snr)
		}
	}
}

func TestConcealedSpeechIsClearerThanGaps(t *testing.T) {
	spoken := speech.Sentences(t)[1]
	for _, codec := range []client.Codec{client.PCMU, client.Opus} {
		b := slices.DeleteFunc(say(t, 0, fire, 1, codec, spoken), func(v client.Voice) bool { return v.Sequence%7 == 3 })
		concealed, gaps := speech.Score(spoken, listen(b.events()).pcm), speech.Score(spoken, b.pcm(t))
		if t.Logf("%s: %.3f concealed, %.3f with gaps", codec, concealed, gaps); concealed < gaps+0.03 {
			t.Errorf("%s: concealment does not help", codec)
		}
	}
}

func TestAFadeLeavesNoDelayAndNoBuzz(t *testing.T) {
	b := say(t, 0, fire, 1, client.PCMU, audio.Tone(150, 3*time.Second))
	got := listen(slices.Delete(b, 50, 100).events())
	if len(got.packets) != 100 || len(got.pcm) != 105*client.FrameSamples || slices.Max(got.pcm[53*client.FrameSamples:][:2*client.FrameSamples]) != 0 {
		t.Errorf("%d packets made %d samples", len(got.packets), len(got.pcm))
	}
	if d := delay(got.packets[50]); d > 60*ms {
		t.Errorf("after the fade, the delay is %v", d)
	}
}

func TestTheBufferFollowsTheLink(t *testing.T) {
	var pcm []int16
	for range 60 {
		pcm = slices.Concat(pcm, sweep(400*ms), make([]int16, audio.Samples(100*ms)))
	}
	b, rng := say(t, 0, fire, 1, client.PCMU, pcm), rand.New(rand.NewPCG(1, 1))
	for i := 250; i < 750; i++ { // ten rough seconds
		b[i].At = b[i].At.Add(time.Duration(rng.Int64N(int64(160 * ms))))
	}
	got := listen(b.events()).packets
	if lost := len(b) - len(got); lost > 10 { // a fixed 60 ms would lose 300
		t.Errorf("%d packets came too late", lost)
	}
	if before, during, after := delay(got[240]), delay(got[700]), delay(got[len(got)-1]); before > 60*ms || during < 140*ms || during > 220*ms || after > 80*ms {
		t.Errorf("the delay is %v, then %v, then %v", before, during, after)
	}
}

func TestABacklogIsPlayedWholeAndWonBack(t *testing.T) {
	sentences := speech.Sentences(t)
	spoken := slices.Concat(sentences[0], sentences[1])
	b := say(t, 0, fire, 1, client.PCMU, spoken)
	for i := range 40 {
		b[i].At = epoch.Add(800*ms + time.Duration(i%3)*ms)
	}
	got := listen(b.events())
	score, left := speech.Score(spoken, got.pcm), delay(got.packets[len(got.packets)-1])
	if t.Logf("score %.3f, delay %v", score, left); len(got.packets) != len(b) || score < 0.9 || left > 180*ms {
		t.Errorf("%d of %d packets were played", len(got.packets), len(b))
	}
}

func TestTalkersAreMixedWithEmergenciesOnTop(t *testing.T) {
	tone := func(to client.Target, ssrc uint32, codec client.Codec, hertz float64) []client.Event {
		return say(t, time.Duration(ssrc)*7*ms, to, ssrc, codec, audio.Tone(hertz, 2*time.Second)).events()
	}
	const full, low = 8000, 2000
	for name, c := range map[string]struct {
		second      client.Target
		emergencies []client.Event
		want        [2]float64
	}{
		"two routine calls":           {ems, nil, [2]float64{full, full}},
		"the second is an emergency":  {ems, emergencyIn(ems), [2]float64{low, full}},
		"emergencies in two groups":   {ems, slices.Concat(emergencyIn(fire), emergencyIn(ems)), [2]float64{full, full}},
		"two emergencies in one call": {fire, emergencyIn(fire), [2]float64{full, full}},
		"an emergency that is over": {
			ems, append(emergencyIn(ems), client.CallChanged{Stamp: stamp(0), Call: client.Call{Target: ems}}), [2]float64{full, full},
		},
	} {
		got := listen(c.emergencies, tone(fire, 1, client.PCMU, 400), tone(c.second, 2, client.Opus, 700))
		for i, hertz := range []float64{400, 700} {
			if l := level(got.pcm[4000:12000], hertz); math.Abs(l/c.want[i]-1) > 0.15 || len(got.packets) != 200 {
				t.Errorf("%s: talker %d has level %.0f, want %.0f; %d packets", name, i+1, l, c.want[i], len(got.packets))
			}
		}
	}
}

func TestACrowdNeitherWrapsAroundNorShutsAnEmergencyOut(t *testing.T) {
	crowd := emergencyIn(ems)
	for ssrc := range uint32(30) {
		crowd = append(crowd, say(t, 0, fire, ssrc, client.PCMU, audio.Tone(100, time.Second)).events()...)
	}
	got := listen(crowd, say(t, 500*ms, ems, 99, client.PCMU, audio.Tone(700, 400*ms)).events())
	for i, sample := range audio.Tone(100, 400*ms) {
		if int(sample)*int(got.pcm[i]) < 0 {
			t.Fatalf("sample %d is %d, of talkers who are all at %d", i, got.pcm[i], sample)
		}
	}
	if n := len(slices.DeleteFunc(got.packets, func(v client.Voice) bool { return v.SSRC != 99 })); n != 20 {
		t.Errorf("%d of the emergency's 20 packets were played", n)
	}
}

func TestDelayIsBoundedHoweverThePlayerBehaves(t *testing.T) {
	b := say(t, 0, fire, 1, client.PCMU, audio.Tone(440, 20*time.Second))
	for name, plays := range map[string]func(tick int) bool{
		"slow by a tenth":  func(tick int) bool { return tick%10 != 0 },
		"once a second":    func(tick int) bool { return tick%50 == 0 },
		"stuck for a time": func(tick int) bool { return tick < 100 || tick > 700 },
	} {
		var m playout.Mixer
		var last client.Voice
		for tick, v := range b {
			if err := m.Add(v); err != nil {
				t.Fatal(err)
			}
			if !plays(tick) {
				continue
			}
			if frame, ok := m.Play(v.At); ok && len(frame.Parts[0].Packets) > 0 {
				if last = frame.Parts[0].Packets[0]; v.At.Sub(b[last.Sequence].At) > 460*ms {
					t.Fatalf("%s: packet %d is played when packet %d has come", name, last.Sequence, tick)
				}
			}
		}
		if last.Sequence < 900 {
			t.Errorf("%s: the last packet played is %d", name, last.Sequence)
		}
	}
}

func TestBurstsFollowEachOtherWhateverTheirTimestamps(t *testing.T) {
	for _, c := range []struct {
		pause time.Duration
		shift int32
	}{{0, 0}, {30 * ms, 0}, {500 * ms, 0}, {time.Minute, 0}, {2 * time.Second, -40000}, {200 * ms, 1 << 30}, {200 * ms, -1 << 30}} {
		first, second := say(t, 0, fire, 1, client.PCMA, sweep(time.Second)), say(t, time.Second+c.pause, fire, 1, client.PCMA, sweep(time.Second))
		want := slices.Concat(first.pcm(t), second.pcm(t))
		for i := range second {
			second[i].Timestamp += uint32(c.shift)
		}
		if got := listen(first.events(), second.events()); !slices.Equal(got.pcm, want) {
			t.Errorf("%+v: %d packets made %d samples", c, len(got.packets), len(got.pcm))
		}
	}
}

func TestAMRWBIsPutInOrderButMakesNoSound(t *testing.T) {
	var b burst
	for i, arrival := range []time.Duration{0, 45, 40, 60} {
		b = append(b, client.Voice{Stamp: stamp(arrival * ms), Codec: client.AMRWB, Sequence: uint16(i), Timestamp: uint32(320 * i), Payload: []byte{0xf0, 0x44}})
	}
	if err := new(playout.Mixer).Add(b[0]); !errors.Is(err, playout.ErrNotBuiltIn) {
		t.Errorf("Add: %v", err)
	}
	got := listen(b.events())
	if len(got.packets) != 4 || got.packets[1].Sequence != 1 || slices.Max(got.pcm) != 0 {
		t.Errorf("%+v", got.packets)
	}
}

// Whatever comes, the frames are whole and in order, and the sound ends soon after the last packet.
func TestAnyPacketsEndInSilence(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var m playout.Mixer
		now, timestamp, last := epoch, uint32(0), time.Time{}
		play := func() {
			for frame, ok := m.Play(now); ok; frame, ok = m.Play(now) {
				if len(frame.PCM) != client.FrameSamples || frame.At.Sub(last) < client.FrameTime || frame.At.After(now) {
					t.Fatalf("%d samples at %v, after %v", len(frame.PCM), frame.At, last)
				}
				last = frame.At
			}
		}
		for range rapid.IntRange(1, 40).Draw(t, "packets") {
			now = now.Add(time.Duration(rapid.IntRange(0, 1500).Draw(t, "ms")) * ms)
			timestamp += uint32(rapid.Int32().Draw(t, "step"))
			play()
			_ = m.Add(client.Voice{
				Stamp: client.Stamp{At: now}, Timestamp: timestamp, First: rapid.Bool().Draw(t, "first"),
				Codec:   rapid.SampledFrom([]client.Codec{client.PCMU, client.Opus, client.AMRWB, "other"}).Draw(t, "codec"),
				Payload: rapid.SliceOfN(rapid.Byte(), 0, 200).Draw(t, "payload"),
			})
		}
		now = now.Add(15 * time.Second)
		if play(); !m.Next().IsZero() {
			t.Fatalf("more is due at %v", m.Next())
		}
	})
}
