package nmb13

import (
	"net/http"
	"testing"
	"time"
)

func TestLifetimeSurvivesAWrongClock(t *testing.T) {
	now := time.Date(2030, 1, 1, 12, 0, 0, 0, time.UTC)
	for name, c := range map[string]struct {
		date          string
		expires, want time.Duration
	}{
		"clocks agree":        {"Tue, 01 Jan 2030 11:59:59 GMT", time.Hour, time.Hour},
		"the core is ahead":   {"Tue, 01 Jan 2030 17:00:00 GMT", 6 * time.Hour, time.Hour},
		"the core is behind":  {"Tue, 01 Jan 2030 07:00:00 GMT", -4 * time.Hour, time.Hour},
		"behind, and no date": {"", -4 * time.Hour, unknownLease},
		"all but expired":     {"", time.Millisecond, time.Second},
	} {
		if got := lifetime(now.Add(c.expires), http.Header{"Date": {c.date}}, now); got != c.want {
			t.Errorf("%s: got %v, want %v", name, got, c.want)
		}
	}
}
