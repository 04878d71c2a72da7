// Package speech gives tests a recording of a person, and scores how well a copy of it can be understood.
package speech

import (
	"math"
	"math/cmplx"
	"os"
	"path/filepath"
	"slices"
	"testing"

	"example.com/iopsgw/internal/audio"
	"example.com/iopsgw/test/testenv"
)

// Sentences returns five sentences from a LibriVox audiobook, about 25 s in all, as Debian's pocketsphinx-testdata has them.
func Sentences(tb testing.TB) (sentences [][]int16) {
	tb.Helper()
	files, _ := filepath.Glob("/usr/share/pocketsphinx/test/data/librivox/*.wav")
	if len(files) == 0 {
		testenv.Missing(tb, "the Debian package pocketsphinx-testdata")
	}
	for _, name := range files {
		file, err := os.Open(name)
		if err != nil {
			tb.Fatal(err)
		}
		pcm, err := audio.ReadWAV(file)
		if file.Close(); err != nil {
			tb.Fatal(err)
		}
		sentences = append(sentences, pcm)
	}
	return sentences
}

// The score follows STOI (Taal and others, 2011), but lets the delay change, as a jitter buffer's does.
const (
	bands      = 15  // of a third of an octave each
	lowestBand = 150 // Hz
	spectrum   = 256 // samples: 32 ms
	hop        = 32  // samples from one spectrum to the next: 4 ms

	// In hops.
	window   = 96  // 384 ms
	stride   = 24  // 96 ms, from one window to the next
	maxDrift = 12  // 48 ms, of the delay from one window to the next
	maxDelay = 250 // 1 s either way

	speechRange = 1e-3 // of energy: windows more than 30 dB below the loudest are pauses
)

// Score returns 1 for the same speech, and about 0.3 for other words. It is the mean correlation
// of the two sounds' loudness, in each band and each window that holds speech.
func Score(spoken, heard []int16) float64 {
	margin := make([]int16, maxDelay*hop)
	want := envelopes(spoken)
	got := envelopes(slices.Concat(margin, heard, make([]int16, max(0, len(spoken)-len(heard))), margin))

	var energies []float64
	for at := 0; at+window <= len(want[0]); at += stride {
		energy := 0.0
		for _, band := range want {
			for _, level := range band[at : at+window] {
				energy += level * level
			}
		}
		energies = append(energies, energy)
	}
	// best[d] is the highest sum of scores with which the windows so far can end at delay d.
	best, counted := make([]float64, 2*maxDelay+1), 0
	for i, energy := range energies {
		next, at, isSpeech := make([]float64, len(best)), i*stride, energy > speechRange*slices.Max(energies)
		for d := range next {
			next[d] = slices.Max(best[max(0, d-maxDrift):min(len(best), d+maxDrift+1)])
			for b := 0; b < bands && isSpeech; b++ {
				next[d] += correlation(want[b][at:at+window], got[b][at+d:]) / bands
			}
		}
		if best = next; isSpeech {
			counted++
		}
	}
	return slices.Max(best) / float64(counted)
}

// envelopes returns the loudness of each band at each hop.
func envelopes(pcm []int16) (levels [bands][]float64) {
	var hann [spectrum]float64
	for i := range hann {
		hann[i] = 0.5 - 0.5*math.Cos(2*math.Pi*float64(i)/spectrum)
	}
	edge := func(band int) int {
		hertz := lowestBand * math.Pow(2, (float64(band)-0.5)/3)
		return min(int(math.Round(hertz*spectrum/audio.SampleRate)), spectrum/2)
	}
	for at := 0; at+spectrum <= len(pcm); at += hop {
		var in, bins [spectrum]complex128
		for i := range in {
			in[i] = complex(hann[i]*float64(pcm[at+i]), 0)
		}
		fft(bins[:], in[:], 1)
		for b := range levels {
			energy := 0.0
			for _, bin := range bins[edge(b):edge(b+1)] {
				energy += real(bin)*real(bin) + imag(bin)*imag(bin)
			}
			levels[b] = append(levels[b], math.Sqrt(energy))
		}
	}
	return levels
}

var twiddles = func() (w [spectrum / 2]complex128) {
	for k := range w {
		w[k] = cmplx.Rect(1, -2*math.Pi*float64(k)/spectrum)
	}
	return w
}()

// fft transforms every step-th value of in.
func fft(out, in []complex128, step int) {
	half := len(out) / 2
	if half == 0 {
		out[0] = in[0]
		return
	}
	fft(out[:half], in, 2*step)
	fft(out[half:], in[step:], 2*step)
	for k := range half {
		odd := twiddles[k*step] * out[half+k]
		out[k], out[half+k] = out[k]+odd, out[k]-odd
	}
}

// correlation is Pearson's, of a with the start of b. It is 0 if either is flat.
func correlation(a, b []float64) float64 {
	var sa, sb, ab, aa, bb float64
	for i, x := range a {
		y := b[i]
		sa, sb, ab, aa, bb = sa+x, sb+y, ab+x*y, aa+x*x, bb+y*y
	}
	n := float64(len(a))
	if spread := (aa - sa*sa/n) * (bb - sb*sb/n); spread > 0 {
		return (ab - sa*sb/n) / math.Sqrt(spread)
	}
	return 0
}
