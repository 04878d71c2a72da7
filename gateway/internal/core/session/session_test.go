package session

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/sdk/mc"
)

// tieredCore needs a session of its own for each class. It writes down what it is asked.
type tieredCore struct {
	core
	mu       sync.Mutex
	requests []string
	ids      map[string]string // by name
	refuse   string
}

func (c *tieredCore) ask(verb, name string) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.requests = append(c.requests, verb+" "+name); verb == c.refuse {
		return errors.New("refused")
	}
	return nil
}

func (*tieredCore) Close()                       {}
func (*tieredCore) Tier(class mc.Class) mc.Class { return class }

func (c *tieredCore) Create(_ context.Context, id string, f Flow) (Ref, error) {
	name := f.Class.String()
	if err := c.ask("create", name); err != nil {
		return Ref{}, err
	}
	c.ids[name] = id
	return Ref{Name: name}, nil
}

func (c *tieredCore) Update(_ context.Context, ref Ref, _ Flow) (Ref, error) {
	return ref, c.ask("update", ref.Name)
}

func (c *tieredCore) Delete(_ context.Context, ref Ref) error { return c.ask("delete", ref.Name) }

func TestMakeBeforeBreak(t *testing.T) {
	const retry = 250 * time.Millisecond // the first, and not yet the second
	type step struct {
		do       any // a class to want, a time to pass, a verb to refuse, or a session to lose
		requests string
	}
	type lose string
	for name, steps := range map[string][]step{
		"the old one ends after the overlap": {{mc.Emergency, "create emergency"}, {overlap - 1, ""}, {time.Duration(1), "delete routine"}, {time.Hour, ""}},
		"a refusal keeps the old one": {
			{"create", ""}, {mc.Emergency, "create emergency"}, {"", ""}, {retry, "create emergency"}, {overlap, "delete routine"}},
		"a refusal is forgotten with its class": {{"create", ""}, {mc.Emergency, "create emergency"}, {mc.Routine, ""}, {time.Hour, ""}},
		"a change back uses the old one":        {{mc.Emergency, "create emergency"}, {mc.Routine, "update routine"}, {overlap, "delete emergency"}},
		"a third class waits for no delete": {
			{mc.High, "create high"}, {overlap / 2, ""}, {mc.Emergency, "create emergency"}, {overlap - 1, ""}, {time.Duration(1), "delete routine, delete high"}},
		"the new one may pre-empt the old": {{mc.Emergency, "create emergency"}, {lose("routine"), ""}, {time.Hour, "delete routine"}},
		"a refused delete is tried again": {
			{mc.Emergency, "create emergency"}, {"delete", ""}, {overlap, "delete routine"}, {"", ""}, {retry, "delete routine"}, {time.Hour, ""}},
	} {
		synctest.Test(t, func(t *testing.T) {
			log := slog.New(slog.DiscardHandler)
			peer := &tieredCore{ids: map[string]string{}}
			tracker := NewTracker(peer, TrackerOptions{Timeout: time.Second, Log: log})
			table := reconcile.New[int, Flow](reconcile.Options[int, struct{}]{
				Limit: 1, Workers: 1, Log: log, Describe: func(int, string) slog.Attr { return slog.Attr{} },
			})
			table.Start(tracker, tracker.NewSession)
			defer table.Close(t.Context())
			for i, s := range append([]step{{mc.Routine, "create routine"}}, steps...) {
				switch do := s.do.(type) {
				case mc.Class:
					_ = table.Set(0, Flow{UE: netip.IPv6Loopback(), Class: do}, do)
				case time.Duration:
					time.Sleep(do)
				case string:
					peer.mu.Lock()
					peer.refuse = do
					peer.mu.Unlock()
				case lose:
					table.Lost(peer.ids[string(do)], "pre-empted")
				}
				synctest.Wait()
				peer.mu.Lock()
				got := strings.Join(peer.requests, ", ")
				peer.requests = nil
				peer.mu.Unlock()
				if held, _ := table.State(0); got != s.requests || !held {
					t.Errorf("%s, step %d: asked %q, want %q; held: %v", name, i, got, s.requests, held)
				}
			}
		})
	}
}
