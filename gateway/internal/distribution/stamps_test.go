package distribution

import (
	"testing"
	"time"
)

func TestSettingTheClockAgesNoPacket(t *testing.T) {
	const year, ms = 365 * 24 * time.Hour, time.Millisecond
	var s stamps
	s.look(0, 0)
	for _, row := range []struct {
		name                 string
		wall, since, at, age time.Duration
	}{
		{"a long wait", 3000 * ms, 3000 * ms, 10 * ms, 2990 * ms},
		{"set forward while it waited", 56*year + 10*ms, 3010 * ms, 3005 * ms, 0},
		{"read later still", 56*year + 20*ms, 3020 * ms, 3006 * ms, 0},
		{"stamped since", 56*year + 500*ms, 3500 * ms, 56*year + 300*ms, 200 * ms},
		{"set back while it waited", 10 * ms, 3510 * ms, 56*year + 505*ms, 0},
		{"stamped since that", 300 * ms, 3800 * ms, 100 * ms, 200 * ms},
	} {
		if s.look(int64(row.wall), row.since); s.age(int64(row.at)) != row.age {
			t.Errorf("%s: %v old, want %v", row.name, s.age(int64(row.at)), row.age)
		}
	}
}
