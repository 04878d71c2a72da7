package bearer

import "time"

const (
	// meterWindow is the time over which a core averages a guaranteed bit rate, by default (TS 23.501 5.7.4).
	meterWindow = 2 * time.Second
	peakMemory  = time.Minute
)

// meter measures what is sent on a bearer.
type meter struct {
	start  time.Time // of the present window
	octets int
	peak   int // the most octets in one window
	peakAt time.Time
}

func (m *meter) add(now time.Time, octets int) {
	if now.Sub(m.start) >= meterWindow {
		m.start, m.octets = now, 0
	}
	if m.octets += octets; m.octets >= m.peak || now.Sub(m.peakAt) >= peakMemory {
		m.peak, m.peakAt = m.octets, now
	}
}

// bitRate is the highest of about the last minute.
func (m *meter) bitRate(now time.Time) int {
	if now.Sub(m.peakAt) >= peakMemory {
		return 0
	}
	return m.peak * 8 / int(meterWindow/time.Second)
}

// PeakBitRate returns the highest bit/s that the bearer was given in about the last minute.
func (s *Sender) PeakBitRate() int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.meter.bitRate(time.Now())
}

// Busy reports whether the bearer was given a packet in the last few seconds.
func (s *Sender) Busy() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return time.Since(s.meter.start) < 2*meterWindow
}
