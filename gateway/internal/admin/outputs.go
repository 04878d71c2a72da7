package admin

import "github.com/prometheus/client_golang/prometheus"

// Outputs count what other parts gave up rather than wait for a peer, a reader or the disk.
type Outputs struct {
	SIP, Log, Decisions func() uint64 // messages, lines and records that were dropped
	StateTimeouts       func() uint64
}

// outputCollector shows those counts, and the server's own.
type outputCollector struct{ *Server }

func (outputCollector) Describe(chan<- *prometheus.Desc) {}

func (s outputCollector) Collect(metrics chan<- prometheus.Metric) {
	out := samples(metrics)
	for output, count := range map[string]func() uint64{
		"sip": s.outputs.SIP, "log": s.outputs.Log, "decisions": s.outputs.Decisions,
		"journal": s.journal.Incident.Lost, "audit": s.journal.Audit.Lost,
		"stream": s.stalledStreams.Load, "capture": s.missedByCaptures.Load,
	} {
		out.counter("writes_dropped", "What was dropped because its peer, reader or disk did not keep up.", count(), "output", output)
	}
	for file, count := range map[string]func() uint64{
		"state": s.outputs.StateTimeouts, "journal": s.journal.Incident.Timeouts, "audit": s.journal.Audit.Timeouts,
	} {
		out.counter("disk_timeouts", "Waits for the disk that were given up.", count(), "file", file)
	}
}
