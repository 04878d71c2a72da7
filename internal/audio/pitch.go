package audio

import (
	"math"
	"slices"
)

// Speech nearly repeats itself with the pitch of the voice. So one period
// can be played again to fill a gap, or left out to save time.
const (
	minPeriod = SampleRate / 200
	maxPeriod = SampleRate / 66

	// A gap is filled at full volume at first, and then fades to silence. The times are those of G.711 appendix I.
	fadeFrom  = SampleRate / 100
	fadeUntil = 6 * SampleRate / 100
	rejoin    = SampleRate / 250 // samples over which the real sound takes over again
)

type lawEncoder struct{ law Law }

func (e lawEncoder) Encode(pcm []int16) ([]byte, error) { return e.law.Encode(pcm), nil }

// lawDecoder decodes G.711, which has no concealment of its own.
type lawDecoder struct {
	law    Law
	past   [FrameSamples + maxPeriod]int16 // the newest sound
	cycle  []float64                       // what is repeated during a gap
	filled int                             // samples of the gap so far
}

func (d *lawDecoder) Decode(frame []byte) ([]int16, error) {
	pcm := d.law.Decode(frame)
	if d.filled > 0 {
		n := min(rejoin, len(pcm))
		crossFade(pcm[:n], d.fill(n), pcm[:n])
		d.filled = 0
	}
	d.remember(pcm)
	return pcm, nil
}

func (d *lawDecoder) Conceal([]byte) []int16 {
	if d.filled == 0 {
		d.cycle = lastCycle(d.past[:])
	}
	pcm := d.fill(FrameSamples)
	d.remember(pcm)
	return pcm
}

func (d *lawDecoder) remember(pcm []int16) {
	pcm = pcm[max(0, len(pcm)-len(d.past)):]
	kept := copy(d.past[:], d.past[len(pcm):])
	copy(d.past[kept:], pcm)
}

func (d *lawDecoder) fill(samples int) []int16 {
	pcm := make([]int16, samples)
	for i := range pcm {
		volume := min(1, max(0, float64(fadeUntil-d.filled)/(fadeUntil-fadeFrom)))
		pcm[i] = clip(volume * d.cycle[d.filled%len(d.cycle)])
		d.filled++
	}
	return pcm
}

// lastCycle returns the last period of pcm, bent at its start so that it follows its own end without a click.
func lastCycle(pcm []int16) []float64 {
	end := len(pcm)
	period, _ := bestPeriod(maxPeriod, func(p int) float64 { return likeness(pcm[end-FrameSamples:], pcm[end-FrameSamples-p:]) })
	step := float64(pcm[end-1]) - float64(pcm[end-1-period])
	cycle := make([]float64, period)
	for i := range cycle {
		cycle[i] = float64(pcm[end-period+i]) + step*max(0, 1-4*float64(i+1)/float64(period))
	}
	return cycle
}

// Shorten leaves one period out of pcm, if the sound is steady enough to hide that. It may change pcm.
func Shorten(pcm []int16) []int16 {
	const steady = 0.8
	period, score := bestPeriod(min(maxPeriod, len(pcm)/2), func(p int) float64 { return likeness(pcm[:p], pcm[p:]) })
	if score < steady {
		return pcm
	}
	crossFade(pcm[:period], pcm[:period], pcm[period:])
	return slices.Delete(pcm, period, 2*period)
}

func bestPeriod(longest int, score func(period int) float64) (period int, best float64) {
	period = minPeriod
	for p := minPeriod; p <= longest; p++ {
		if s := score(p); s > best {
			period, best = p, s
		}
	}
	return period, best
}

// likeness is the normalised correlation of a with the start of b: 1 for the same shape.
func likeness(a, b []int16) float64 {
	var ab, aa, bb float64
	for i := range a {
		x, y := float64(a[i]), float64(b[i])
		ab, aa, bb = ab+x*y, aa+x*x, bb+y*y
	}
	return ab / math.Sqrt(aa*bb+1)
}

// crossFade fills out with a sound that starts as from and ends as to.
func crossFade(out, from, to []int16) {
	for i := range out {
		share := float64(i+1) / float64(len(out)+1)
		out[i] = clip((1-share)*float64(from[i]) + share*float64(to[i]))
	}
}
