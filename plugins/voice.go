package plugins

import (
	"context"
	"log/slog"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"example.com/iopsgw/plugins/internal/sandbox"
)

// A voice is a module's share of the gateway's log.
type voice struct {
	logger   *slog.Logger
	lines    *rate.Limiter
	dropped  atomic.Uint64 // since the last line that got through
	failures *rate.Limiter
}

func newVoice(logger *slog.Logger, m *Module) *voice {
	perSecond := m.limits.LogRate
	return &voice{
		logger:   logger,
		lines:    rate.NewLimiter(rate.Limit(perSecond), perSecond),
		failures: rate.NewLimiter(rate.Every(time.Second), failuresBeforeBackoff+1),
	}
}

// report logs what a call had to say, and its failure.
func (v *voice) report(hook Hook, o *Outcome, lines []sandbox.Line) {
	v.say(lines)
	if o.Verdict == Failed && v.failures.Allow() {
		v.logger.Warn("plugin failed", "hook", hook.String(), "reason", o.Reason)
	}
}

func (v *voice) say(lines []sandbox.Line) {
	ctx := context.Background()
	for _, line := range lines {
		if !v.logger.Enabled(ctx, line.Level) {
			continue
		}
		if !v.lines.Allow() {
			v.dropped.Add(1)
			continue
		}
		attrs := []slog.Attr{slog.String("text", line.Text)}
		if n := v.dropped.Swap(0); n > 0 {
			attrs = append(attrs, slog.Uint64("dropped", n))
		}
		v.logger.LogAttrs(ctx, line.Level, "plugin says", attrs...)
	}
}
