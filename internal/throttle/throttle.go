// Package throttle keeps what peers send from flooding a log.
package throttle

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"golang.org/x/time/rate"
)

// Each message may be logged burst times at once, and then once an interval.
const (
	burst    = 10
	interval = 5 * time.Second
)

// Logger returns a logger that writes to log at a bounded rate for each message. A record
// that follows a gap says how many were suppressed. Messages must be constants.
func Logger(log *slog.Logger) *slog.Logger {
	return slog.New(handler{log.Handler(), &budgets{byMessage: map[string]*budget{}}})
}

type budget struct {
	limiter    *rate.Limiter
	suppressed int
}

type budgets struct {
	mu        sync.Mutex
	byMessage map[string]*budget
}

func (b *budgets) spend(r slog.Record) (suppressed int, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	m := b.byMessage[r.Message]
	if m == nil {
		m = &budget{limiter: rate.NewLimiter(rate.Every(interval), burst)}
		b.byMessage[r.Message] = m
	}
	if !m.limiter.AllowN(r.Time, 1) {
		m.suppressed++
		return 0, false
	}
	suppressed, m.suppressed = m.suppressed, 0
	return suppressed, true
}

type handler struct {
	slog.Handler
	budgets *budgets
}

func (h handler) Handle(ctx context.Context, r slog.Record) error {
	suppressed, ok := h.budgets.spend(r)
	if !ok {
		return nil
	}
	if suppressed > 0 {
		r = r.Clone()
		r.AddAttrs(slog.Int("suppressed", suppressed))
	}
	return h.Handler.Handle(ctx, r)
}

func (h handler) WithAttrs(attrs []slog.Attr) slog.Handler {
	return handler{h.Handler.WithAttrs(attrs), h.budgets}
}

func (h handler) WithGroup(name string) slog.Handler {
	return handler{h.Handler.WithGroup(name), h.budgets}
}
