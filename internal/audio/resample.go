package audio

import (
	"math"
	"sync"
)

// The low-pass filter is a sinc under a Blackman window. It passes the telephone band,
// and stops what would fold back into it.
const (
	crossings = 32   // of zero, on each side
	steps     = 128  // table entries between two crossings
	bandwidth = 0.93 // of the lower Nyquist frequency
)

var kernel = sync.OnceValue(func() []float64 {
	table := make([]float64, crossings*steps+2)
	table[0] = 1
	for i := 1; i < crossings*steps; i++ {
		x := math.Pi * float64(i) / steps
		table[i] = math.Sin(x) / x * (0.42 + 0.5*math.Cos(x/crossings) + 0.08*math.Cos(2*x/crossings))
	}
	return table
})

// resampler converts to SampleRate as the samples come, keeping only the filter's reach of input.
type resampler struct {
	ratio float64 // input samples for each output sample
	scale float64 // crossings for each input sample
	reach int     // input samples on each side

	in      []int16
	dropped int // input samples before in[0]
	out     []int16
}

func newResampler(rate int) *resampler {
	r := &resampler{ratio: float64(rate) / SampleRate}
	r.scale = bandwidth / max(r.ratio, 1)
	r.reach = int(crossings / r.scale)
	return r
}

func (r *resampler) add(sample int16) {
	if r.ratio == 1 {
		r.out = append(r.out, sample)
		return
	}
	r.in = append(r.in, sample)
	for r.centre()+float64(r.reach) < float64(len(r.in)-1) {
		r.emit()
	}
}

func (r *resampler) finish() []int16 {
	for r.ratio != 1 && r.centre() < float64(len(r.in)) {
		r.emit()
	}
	return r.out
}

// centre is the place in r.in of the next output sample.
func (r *resampler) centre() float64 { return float64(len(r.out))*r.ratio - float64(r.dropped) }

func (r *resampler) emit() {
	table, centre, sum := kernel(), r.centre(), 0.0
	first := max(int(centre)-r.reach+1, 0)
	for i := first; i < min(int(centre)+r.reach+1, len(r.in)); i++ {
		at := math.Abs(float64(i)-centre) * r.scale * steps
		step := int(at)
		sum += float64(r.in[i]) * (table[step] + (at-float64(step))*(table[step+1]-table[step]))
	}
	r.out = append(r.out, clip(sum*r.scale))
	r.in, r.dropped = r.in[first:], r.dropped+first
}
