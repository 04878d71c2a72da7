package audio

import (
	"math"
	"time"
)

// Tone returns a sine wave at a quarter of full scale, to stand in for speech.
func Tone(hertz float64, d time.Duration) []int16 {
	pcm := make([]int16, d*SampleRate/time.Second)
	for i := range pcm {
		pcm[i] = int16(8000 * math.Sin(2*math.Pi*hertz*float64(i)/SampleRate))
	}
	return pcm
}
