package distribution

import "time"

// smallestStep is the least setting of the clock that is noticed. It is too little to make voice stale.
const smallestStep = staleInOverload / 2

// stamps reads the kernel's arrival times. Those follow the wall clock, which may be set while a packet waits.
type stamps struct {
	wall  int64         // at the last look, in Unix nanoseconds
	since time.Duration // the monotonic clock, then
	setAt int64         // the first look after the wall clock was last set
}

// look takes a reading of both clocks.
func (s *stamps) look(wall int64, since time.Duration) {
	if step := time.Duration(wall-s.wall) - (since - s.since); step.Abs() >= smallestStep {
		s.setAt = wall
	}
	s.wall, s.since = wall, since
}

// age returns how long a packet had waited at the last look, or 0 if its stamp may be of another clock.
func (s *stamps) age(at int64) time.Duration {
	if at < s.setAt || at > s.wall {
		return 0
	}
	return time.Duration(s.wall - at)
}
