package speech

import (
	"slices"
	"testing"

	"example.com/iopsgw/internal/audio"
)

func TestTheScoreTellsGoodFromBad(t *testing.T) {
	sentences := Sentences(t)
	spoken := sentences[1]
	gaps := slices.Clone(spoken)
	for i := range gaps {
		if i/audio.FrameSamples%3 == 0 {
			gaps[i] = 0
		}
	}
	for name, c := range map[string]struct {
		heard     []int16
		low, high float64
	}{
		"late":                       {append(make([]int16, 1234), spoken...), 0.98, 1},
		"a third of the frames lost": {gaps, 0.4, 0.85},
		"the second half lost":       {spoken[:len(spoken)/2], 0.3, 0.7},
		"other words":                {sentences[0], 0, 0.5},
		"silence":                    {nil, 0, 0},
	} {
		score := Score(spoken, c.heard)
		if t.Logf("%s: %.3f", name, score); score < c.low || score > c.high {
			t.Errorf("%s scores %.3f, not %v to %v", name, score, c.low, c.high)
		}
	}
}
