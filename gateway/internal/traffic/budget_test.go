package traffic_test

import (
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// sender offers packets of 200 bytes, which with the tunnel's 50 are 2,000 bits.
type sender struct {
	budget traffic.Budget
	rates  traffic.Rates
	now    time.Time
}

// offer sends for 100 s, with one packet of each class at each step, and returns the kbit/s that passed in each.
func (s *sender) offer(step time.Duration, classes ...mc.Class) (kbps [3]int) {
	var passed [3]int
	for end := s.now.Add(100 * time.Second); s.now.Before(end); s.now = s.now.Add(step) {
		for _, class := range classes {
			if s.budget.Spend(s.now, &s.rates, class, 200) {
				passed[class]++
			}
		}
	}
	for class, n := range passed {
		kbps[class] = n * 2 / 100
	}
	return kbps
}

func TestBudgets(t *testing.T) {
	for name, c := range map[string]struct {
		rates   traffic.Rates
		step    time.Duration
		classes []mc.Class
		want    [3]int // a flood gets 2 s more than its 100
	}{
		"voice passes whole":                   {traffic.Rates{128, 128, 128}, 20 * time.Millisecond, []mc.Class{mc.Routine}, [3]int{100, 0, 0}},
		"a flood gets its rate":                {traffic.Rates{500, 500, 500}, time.Millisecond, []mc.Class{mc.Routine}, [3]int{510, 0, 0}},
		"an emergency buys no bandwidth":       {traffic.Rates{500, 500, 500}, time.Millisecond, []mc.Class{mc.Emergency}, [3]int{0, 0, 510}},
		"each class has its own rate":          {traffic.Rates{500, 200, 500}, time.Millisecond, []mc.Class{mc.High}, [3]int{0, 204, 0}},
		"no limit":                             {traffic.Rates{0, 500, 500}, time.Millisecond, []mc.Class{mc.Routine}, [3]int{2000, 0, 0}},
		"a lower class cannot use up a higher": {traffic.Rates{500, 500, 500}, time.Millisecond, []mc.Class{mc.Routine, mc.Emergency}, [3]int{5, 0, 510}},
	} {
		s := sender{rates: c.rates, now: time.Unix(1e9, 0)}
		got := s.offer(c.step, c.classes...)
		for class := range got {
			if diff := got[class] - c.want[class]; diff < -1 || diff > 1 {
				t.Errorf("%s: %v kbit/s passed, want %v", name, got, c.want)
				break
			}
		}
	}
}

func TestAFloodIsForgottenAfterTwoSeconds(t *testing.T) {
	s := sender{rates: traffic.Rates{128, 500, 5000}, now: time.Unix(1e9, 0)}
	s.offer(time.Millisecond, mc.Emergency)
	s.now = s.now.Add(2 * time.Second)
	if got := s.offer(20*time.Millisecond, mc.Routine); got[mc.Routine] != 100 {
		t.Errorf("%v kbit/s of voice passed", got)
	}
}
