package bearer

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/wire/tmgi"
	"example.com/iopsgw/sdk/mc"
)

// fakeNetwork grants TMGIs for ten minutes. The methods that it lacks must not be called.
type fakeNetwork struct {
	Network
	reconcile.Reports
	refusal, startRefusal, updateRefusal, deallocationRefusal error

	allocations, refreshes int
	impaired               string
}

func (l *fakeNetwork) bearer() *Bearer {
	return New(Options{Network: l, Leaser: l, Reports: l, Timeout: time.Second}, l)
}

func (*fakeNetwork) Claim(string)                {}
func (*fakeNetwork) Taken(string) bool           { return false }
func (l *fakeNetwork) Impaired(_, reason string) { l.impaired = reason }

func (l *fakeNetwork) Allocate(context.Context) (Lease, error) {
	l.allocations++
	return Lease{tmgi.TMGI{1, 0, byte(l.allocations), 0, 0xf1, 0x10}, 10 * time.Minute}, nil
}

func (l *fakeNetwork) Refresh(_ context.Context, id tmgi.TMGI) (Lease, error) {
	l.refreshes++
	return Lease{id, 10 * time.Minute}, l.refusal
}

func (l *fakeNetwork) Deallocate(context.Context, tmgi.TMGI) error { return l.deallocationRefusal }

func (l *fakeNetwork) Start(_ context.Context, want Want) (Session, error) {
	return want.Session(), l.startRefusal
}
func (l *fakeNetwork) Update(context.Context, Session, mc.Class) error { return l.updateRefusal }
func (*fakeNetwork) Sender(Session) (*Sender, error)                   { return &Sender{}, nil }

func TestLeaseIsRefreshedAtHalfTimeAndOutlastsRefusals(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &fakeNetwork{}
		b := l.bearer()
		busy := errors.New("too busy")
		for i, step := range []struct {
			wait      time.Duration
			refusal   error
			refreshes int
			renew     time.Duration // zero if it is not held
			err       error
		}{
			{0, nil, 0, 5 * time.Minute, nil},
			{time.Minute, nil, 0, 4 * time.Minute, nil},
			{4 * time.Minute, nil, 1, 5 * time.Minute, nil},
			{7 * time.Minute, busy, 2, 3 * time.Minute, busy},
			{3 * time.Minute, busy, 3, 0, reconcile.ErrGone},
		} {
			time.Sleep(step.wait)
			l.refusal = step.refusal
			held, err := b.Apply(t.Context(), Want{})
			if !errors.Is(err, step.err) || l.refreshes != step.refreshes || (held == nil) != (step.renew == 0) || held != nil && held.Renew != step.renew {
				t.Errorf("step %d: %+v, %v after %d refreshes", i, held, err, l.refreshes)
			}
		}
	})
}

func TestACoreThatRefusesEverythingLosesOneTMGIAtMost(t *testing.T) {
	l := &fakeNetwork{startRefusal: errors.New("no"), deallocationRefusal: errors.New("no")}
	b, want := l.bearer(), Want{TMGI: tmgi.TMGI{2: 1}}
	for range 10 {
		if _, err := b.Apply(t.Context(), want); !errors.Is(err, l.startRefusal) {
			t.Fatal(err)
		}
	}
	l.startRefusal = nil
	if held, err := b.Apply(t.Context(), want); err != nil || held.Grant.TMGI == want.TMGI || l.allocations != 1 {
		t.Errorf("%+v, %v after %d allocations", held, err, l.allocations)
	}
}

func TestAClassThatCannotChangeIsNotRetried(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		l := &fakeNetwork{updateRefusal: Unsupported(errors.New("501"))}
		b := l.bearer()
		for _, step := range []struct {
			class   mc.Class
			problem string
		}{{mc.High, ""}, {mc.Emergency, "emergency traffic stays at high priority"}, {mc.Routine, ""}} {
			held, err := b.Apply(t.Context(), Want{Class: step.class})
			if err != nil || held.Renew != 5*time.Minute || !strings.Contains(l.impaired, step.problem) || (l.impaired == "") != (step.problem == "") {
				t.Errorf("%v: %+v, %v, with the problem %q", step.class, held, err, l.impaired)
			}
		}
		l.refusal = reconcile.ErrGone
		if err := b.Check(t.Context()); !errors.Is(err, reconcile.ErrGone) {
			t.Errorf("a restart goes unnoticed: %v", err)
		}
	})
}

func TestMeter(t *testing.T) {
	var m meter
	now := time.Unix(1e9, 0)
	talk := func(talkers int, d time.Duration) { // G.711: 200 octets every 20 ms
		for end := now.Add(d); now.Before(end); now = now.Add(20 * time.Millisecond) {
			m.add(now, talkers*200)
		}
	}
	for _, step := range []struct {
		talkers int
		d       time.Duration
		want    int
	}{{1, 10 * time.Second, 80_000}, {7, 4 * time.Second, 560_000}, {1, 50 * time.Second, 560_000}, {1, 20 * time.Second, 80_000}} {
		if talk(step.talkers, step.d); m.bitRate(now) != step.want {
			t.Errorf("%+v: got %d", step, m.bitRate(now))
		}
	}
	if got := m.bitRate(now.Add(time.Minute)); got != 0 {
		t.Errorf("after a minute of silence: %d", got)
	}
}
