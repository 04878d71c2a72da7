package plugins

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"example.com/iopsgw/plugins/internal/sandbox"
)

// A moduleLogger writes a module's lines and failures to the gateway's log, at a limited rate.
type moduleLogger struct {
	logger   *slog.Logger
	lines    *rate.Limiter
	dropped  atomic.Uint64 // since the last line that got through
	failures *rate.Limiter
}

func newModuleLogger(logger *slog.Logger, m *Module) *moduleLogger {
	perSecond := m.limits.LogRate
	return &moduleLogger{
		logger:   logger,
		lines:    rate.NewLimiter(rate.Limit(perSecond), perSecond),
		failures: rate.NewLimiter(rate.Every(time.Second), failuresBeforePause+1),
	}
}

// logCall logs the lines that a call wrote, and its failure.
func (l *moduleLogger) logCall(hook Hook, o *Outcome, lines []sandbox.Line) {
	l.logLines(lines)
	if o.Verdict == Failed && l.failures.Allow() {
		l.logger.Warn("plugin failed", "hook", hook.String(), "reason", o.Reason)
	}
}

func (l *moduleLogger) logLines(lines []sandbox.Line) {
	ctx := context.Background()
	for _, line := range lines {
		if !l.logger.Enabled(ctx, line.Level) {
			continue
		}
		if !l.lines.Allow() {
			l.dropped.Add(1)
			continue
		}
		attrs := []slog.Attr{slog.String("text", line.Text)}
		if n := l.dropped.Swap(0); n > 0 {
			attrs = append(attrs, slog.Uint64("dropped", n))
		}
		l.logger.LogAttrs(ctx, line.Level, "plugin says", attrs...)
	}
}
