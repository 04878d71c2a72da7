package exercise

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/sdk/client"
	"example.com/iopsgw/sdk/client/playout"
	"example.com/iopsgw/test/speech"
)

const ms = time.Millisecond

func linkOf(t *testing.T, text string) (l Link) {
	t.Helper()
	if err := l.UnmarshalText([]byte(text)); err != nil {
		t.Fatal(err)
	}
	return l
}

func TestLinksAreReadOrRefused(t *testing.T) {
	for text, want := range map[string]string{
		"LTE":                                   "delay=50ms jitter=20ms loss=1% seed=0",
		"lte,loss=0.5%, seed=7":                 "delay=50ms jitter=20ms loss=0.5% seed=7",
		"delay=1s loss=0 fade=1s fade_every=1m": "delay=1s jitter=0s loss=0% fade=1s fade_every=1m0s seed=0",
	} {
		if l := linkOf(t, text); l.String() != want || linkOf(t, want) != l {
			t.Errorf("%q is read as %v", text, l)
		}
	}
	for text, want := range map[string]string{
		`" "`:                    "describe the link",
		"5g":                     "only the first item may be a name",
		"lte loss=0.01":          "as in loss=0.5%",
		"loss=NaN%":              "not from 0% to 100%",
		"delay=50":               "a time from 1ms to 10s",
		"delay=50ms jiter=5ms":   `did you mean "jitter"?`,
		"lte jitter=60ms":        "more than the delay",
		"fade=1s":                "fade_every=30s",
		"fade=1s fade_every=1s":  "fade_every the longer",
		"lte seed=-1":            "not a whole number",
		"{delay: 50ms, loss: 1}": "x.yaml:6:",
	} {
		_, err := load(t, head+"  - {as: engine1, do: read}\nlink: "+text)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), "x.yaml:6:") {
			t.Errorf("%q: got %v, want %q", text, err, want)
		}
	}
}

// between returns what becomes of datagrams from one handset to another.
func between(l Link) func(sent time.Duration) (arrival time.Duration, arrives bool) {
	up, down := l.hop("engine1", "up"), l.hop("engine2", "down")
	return func(sent time.Duration) (time.Duration, bool) {
		first, passed := up.carry(sent)
		second, arrives := down.carry(sent)
		return sent + first + second, passed && arrives
	}
}

func TestTheLinkDoesWhatItSays(t *testing.T) {
	const n = 100_000
	carry, again, other := between(linkOf(t, "lte")), between(linkOf(t, "lte")), between(linkOf(t, "lte seed=1"))
	var delays []time.Duration
	for range n {
		delay, arrives := carry(0)
		if arrives {
			delays = append(delays, delay)
		}
		same, _ := again(0)
		if different, _ := other(0); same != delay || different == delay {
			t.Fatalf("%v, then %v with the same seed and %v with another", delay, same, different)
		}
	}
	slices.Sort(delays)
	lost, low, median, high := n-len(delays), delays[0], delays[len(delays)/2], delays[len(delays)-1]
	if lost < 900 || lost > 1100 || low.Round(2*ms) != 30*ms || median.Round(ms) != 50*ms || high.Round(2*ms) != 70*ms {
		t.Errorf("%d are lost, and the rest take %v to %v, with a median of %v", lost, low, high, median)
	}
}

func TestAFadeTakesAllOfAHandsetsTraffic(t *testing.T) {
	l := linkOf(t, "fade=200ms fade_every=5s")
	sip, packets := l.hop("engine1", "sip up"), l.hop("engine1", "packets down")
	var faded, run time.Duration
	for now := time.Duration(0); now < time.Hour; now += 10 * ms {
		_, arrives := packets.carry(now)
		if now%time.Second == 0 {
			if _, too := sip.carry(now); too != arrives {
				t.Fatalf("at %v only one of the two is lost", now)
			}
		}
		if !arrives {
			faded, run = faded+10*ms, run+10*ms
		} else if run%(200*ms) != 0 {
			t.Fatalf("a fade lasted %v", run)
		}
	}
	if share := float64(faded) / float64(time.Hour); math.Abs(share-0.04) > 0.005 {
		t.Errorf("%.1f%% of the time is lost", 100*share)
	}
}

// The manual's figures for sound come from this test, run with -v. It uses simulated time.
func TestSpeechOverTheLink(t *testing.T) {
	sentences := speech.Sentences(t)
	for _, codec := range []client.Codec{client.PCMU, client.Opus} {
		var coded [][][]byte
		for _, pcm := range sentences {
			coded = append(coded, encode(t, codec, pcm))
		}
		for _, link := range []string{"lte", "lte jitter=50ms loss=5%"} {
			t.Run(string(codec)+" "+link, func(t *testing.T) {
				carry, mixer := between(linkOf(t, link)), &playout.Mixer{}
				var scores, unbuffered []float64
				var delays []time.Duration
				for i, pcm := range sentences {
					start := time.Duration(i) * time.Minute
					arrivals := send(carry, start, codec, coded[i])
					heard, late := listen(t, mixer, start, arrivals)
					unbuffered = append(unbuffered, speech.Score(pcm, asTheyCome(arrivals)))
					scores, delays = append(scores, speech.Score(pcm, heard)), append(delays, late...)
				}
				slices.Sort(delays)
				p50, p95 := percentile(delays, 50), percentile(delays, 95)
				t.Logf("lowest score %.3f, or %.3f as packets come; mouth-to-ear %v at p50, %v at p95",
					slices.Min(scores), slices.Min(unbuffered), p50.Round(ms), p95.Round(ms))
				if slices.Min(scores) < max(0.9, slices.Min(unbuffered)) || p95 > kpis[mouthToEar].limit {
					t.Fail()
				}
			})
		}
	}
}

func encode(t *testing.T, codec client.Codec, pcm []int16) (frames [][]byte) {
	encoder, err := audio.Codec(codec).NewEncoder()
	for samples := range slices.Chunk(pcm, client.FrameSamples) {
		var frame []byte
		if err == nil {
			frame, err = encoder.Encode(samples)
		}
		frames = append(frames, frame)
	}
	if err != nil {
		t.Fatal(err)
	}
	return frames
}

var epoch = time.Unix(0, 0)

// send returns the packets of one burst, as they arrive.
func send(carry func(time.Duration) (time.Duration, bool), start time.Duration, codec client.Codec, frames [][]byte) (arrivals []client.Voice) {
	spokenAt := func(frame int) time.Duration { return start + time.Duration(frame)*client.FrameTime }
	for i, frame := range frames {
		if at, arrives := carry(spokenAt(i + 1)); arrives { // it leaves when its last sample has been spoken
			arrivals = append(arrivals, client.Voice{
				Stamp: client.Stamp{At: epoch.Add(at)}, Codec: codec, First: i == 0, Payload: frame,
				Sequence: uint16(i), Timestamp: audio.Codec(codec).Ticks(spokenAt(i)),
			})
		}
	}
	slices.SortStableFunc(arrivals, func(a, b client.Voice) int { return a.At.Compare(b.At) })
	return arrivals
}

func asTheyCome(arrivals []client.Voice) (heard []int16) {
	decoder, _ := audio.Codec(arrivals[0].Codec).NewDecoder()
	for _, v := range arrivals {
		pcm, _ := decoder.Decode(v.Payload)
		heard = append(heard, pcm...)
	}
	return heard
}

// listen returns the speaker's sound, with its pauses, and each packet's time from mouth to ear.
func listen(t *testing.T, mixer *playout.Mixer, start time.Duration, arrivals []client.Voice) (heard []int16, delays []time.Duration) {
	for len(arrivals) > 0 || !mixer.Next().IsZero() {
		if next := mixer.Next(); len(arrivals) > 0 && (next.IsZero() || arrivals[0].At.Before(next)) {
			if err := mixer.Add(arrivals[0]); err != nil {
				t.Fatal(err)
			}
			arrivals = arrivals[1:]
		} else if frame, due := mixer.Play(next); due {
			heard = append(append(heard, make([]int16, audio.Samples(frame.At.Sub(epoch)-start)-len(heard))...), frame.PCM...)
			for _, v := range frame.Parts[0].Packets {
				delays = append(delays, v.At.Sub(epoch)-start-time.Duration(v.Sequence)*client.FrameTime)
			}
		}
	}
	return heard, delays
}
