package session

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/gateway/internal/store"
)

// core answers each Reclaim with one error.
type core struct {
	Policy
	mu       sync.Mutex
	answer   error
	requests int
}

func (*core) Open(context.Context) error { return nil }

func (*core) Watch(ctx context.Context) error {
	<-ctx.Done()
	return ctx.Err()
}

func (c *core) Reclaim(context.Context, string, Ref) error {
	time.Sleep(time.Millisecond)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.requests++
	return c.answer
}

func TestSweep(t *testing.T) {
	const sessions = 100
	for _, c := range []struct {
		answer         error
		requests, kept int // at most; and still stored
		log            string
	}{
		{nil, sessions, 0, "are gone\" interface=n5 sessions=100"},
		{errors.New("busy"), sweepTries * sessions, 0, "sessions=100 reason=busy"},
		{errors.ErrUnsupported, 2 * sweepers, 0, "sessions=100 reason=\"unsupported"},
		{reconcile.ErrUnreachable, 2 * sweepers * 12, sessions, ""},
	} {
		synctest.Test(t, func(t *testing.T) {
			var log strings.Builder
			logger := slog.New(slog.NewTextHandler(&log, nil))
			s, err := store.Open(t.TempDir(), logger)
			if err != nil {
				t.Fatal(err)
			}
			defer s.Close()
			peer := &core{answer: c.answer}
			l := NewTracker(peer, TrackerOptions{Interface: "n5", Limit: sessions, Timeout: time.Second, Store: s, Log: logger})
			l.records.Put("other", record{Interface: "rx"})
			for i := range sessions {
				l.addRecord(fmt.Sprint(i), Ref{})
			}

			ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
			defer cancel()
			_ = l.Open(ctx)
			l.addRecord("new", Ref{})
			_ = l.Open(ctx)
			_ = l.Watch(ctx)
			stored := slices.Collect(maps.Keys(maps.Collect(l.records.All())))
			if peer.requests > c.requests || len(stored) != c.kept+1 || !slices.Contains(stored, "new") ||
				!strings.Contains(log.String(), c.log) || !strings.Contains(log.String(), "another qos.mode") {
				t.Errorf("%v: after %d requests, %d are stored:\n%s", c.answer, peer.requests, len(stored), &log)
			}
		})
	}
}

func TestTheStoredRecord(t *testing.T) {
	const want = `{"interface":"rx","name":"af;1;0;a","host":"pcrf","class":["AP8="]}`
	if got, err := json.Marshal(record{"rx", Ref{"af;1;0;a", "pcrf", [][]byte{{0, 255}}}}); string(got) != want {
		t.Errorf("stored as %s, %v", got, err)
	}
}
