package throttle_test

import (
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/internal/throttle"
)

func TestAFloodIsCutAndCounted(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var out strings.Builder
		log := throttle.Logger(slog.New(slog.NewTextHandler(&out, nil)))
		for i := range 1000 {
			log.With("n", i).Info("flood")
		}
		log.Info("other")
		time.Sleep(5 * time.Second)
		log.Info("flood")
		lines := strings.Split(strings.TrimSpace(out.String()), "\n")
		if len(lines) != 12 || !strings.HasSuffix(lines[10], "other") || !strings.HasSuffix(lines[11], "flood suppressed=990") {
			t.Errorf("logged:\n%s", &out)
		}
	})
}
