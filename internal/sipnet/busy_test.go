package sipnet

import (
	"testing"
	"time"
)

func TestTheLargerTheCrowdTheWiderItIsSpread(t *testing.T) {
	var c crowd
	now := time.Now()
	for _, step := range []struct {
		after time.Duration
		more  int
		want  time.Duration
	}{
		{0, 1000, minSpread},
		{0, 39_000, 20 * time.Second},
		{10 * time.Second, 2000, 11 * time.Second},
		{0, 1_000_000, maxSpread},
		{maxSpread, 1, minSpread}, // a flood is not remembered for longer
	} {
		var got time.Duration
		now = now.Add(step.after)
		for range step.more {
			got = c.add(now)
		}
		if got != step.want {
			t.Errorf("%+v: spread over %v", step, got)
		}
	}
}
