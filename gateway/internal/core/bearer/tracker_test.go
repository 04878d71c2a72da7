package bearer

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/wire/tmgi"
)

// reclaimer writes down what it is asked to end.
type reclaimer struct {
	Network
	refusal error
	asked   []Name
}

func (*reclaimer) Open(context.Context) error { return nil }

func (r *reclaimer) Reclaim(_ context.Context, name Name) error {
	r.asked = append(r.asked, name)
	return r.refusal
}

func TestStoredSessionsOfVersion1AreEndedOrGivenUp(t *testing.T) {
	want := Name{netip.MustParseAddrPort("239.20.0.1:5080"), tmgi.TMGI{0, 0, 1, 0, 0xf1, 0x10}, "\xff\x01", "/s/2", "/i/3"}
	for tries, refusal := range map[int]error{1: nil, sweepTries: errors.New("no")} {
		log := slog.New(slog.DiscardHandler)
		s := store.InMemory(log)
		records := store.NewTable[string, json.RawMessage](s, "bearer-sessions")
		for key, r := range map[string]string{
			"239.20.0.1:5080": `{"version":1,"core":"mb2 bmsc:3868","tmgi":"00000100F110","ref":"/wE=","subscription":"/s/2","ingest":"/i/3"}`,
			"239.20.0.2:5080": `{"version":1,"core":"mb2 other:3868","tmgi":"00000200F110","ref":"AAI="}`,
			"239.20.0.3:5080": `{"version":2,"core":"mb2 bmsc:3868"}`,
		} {
			records.Put(key, json.RawMessage(r))
		}
		network := &reclaimer{refusal: refusal}
		tracker := NewTracker(network, TrackerOptions{Core: "mb2 bmsc:3868", Timeout: time.Minute, Store: s, Log: log})
		for try := 1; try <= tries+1; try++ {
			if err := tracker.Open(t.Context()); (err != nil) != (try < tries) {
				t.Errorf("try %d of %d: %v", try, tries, err)
			}
		}
		if !slices.Equal(network.asked, slices.Repeat([]Name{want}, tries)) {
			t.Errorf("the core was asked to end %v", network.asked)
		}
		if left := maps.Collect(records.All()); len(left) != 1 || left["239.20.0.3:5080"] == nil {
			t.Errorf("still stored: %s", left)
		}
	}
}
