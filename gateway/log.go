package gateway

import (
	"io"
	"log/slog"

	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/gateway/internal/config"
)

// logOutput is where a service's log goes. Lines are logged under locks, so nothing waits for their reader.
type logOutput struct {
	*bounded.Writer
	level *slog.LevelVar
}

func openLog(life *lifecycle, c config.Log, w io.Writer) (*slog.Logger, logOutput) {
	level := new(slog.LevelVar)
	level.Set(c.Level)
	logger := func(w io.Writer) *slog.Logger {
		if c.Format == config.JSONLog {
			return slog.New(slog.NewJSONHandler(w, &slog.HandlerOptions{Level: level}))
		}
		return slog.New(slog.NewTextHandler(w, &slog.HandlerOptions{Level: level}))
	}
	queue := bounded.NewWriter(w, func(lines int) {
		logger(w).Error("log lines were dropped, because the log was not being read", "count", lines)
	})
	life.onClose(queue.Flush)
	return logger(queue), logOutput{queue, level}
}

func (o logOutput) problem() string {
	if o.Stuck() {
		return "the log is not being read, so its lines may be dropped"
	}
	return ""
}
