package natbind

import (
	"slices"
	"testing"
	"time"

	"example.com/iopsgw/internal/wire/feedback"
)

var start = time.Unix(1e9, 0)

// run ticks until a time, answers each Bind if the gateway is there, and returns when they were sent, in milliseconds.
func run(m *Machine, until time.Duration, answered bool) (sent []int64) {
	for now := m.Next(); !now.IsZero() && now.Sub(start) < until; now = m.Next() {
		if _, due := m.Tick(now); due {
			if sent = append(sent, now.Sub(start).Milliseconds()); answered {
				m.Bound()
			}
		}
	}
	return sent
}

func TestKeepAlives(t *testing.T) {
	m := New(feedback.Key{1})
	if m.Traffic(start); !m.Next().IsZero() {
		t.Fatal("a handset with no NAT sends binds")
	}
	m.Start(start, false)
	if sent := run(m, 11*time.Second, true); !slices.Equal(sent, []int64{0, 2000, 4000, 6000, 8000, 10000}) || m.Waiting() {
		t.Errorf("when idle, binds go at %v", sent)
	}
	m.Traffic(start.Add(11 * time.Second))
	if sent := run(m, 12*time.Second, false); !slices.Equal(sent, []int64{11000, 11400, 11800}) || m.Silent() {
		t.Errorf("with traffic and no answer, binds go at %v", sent)
	}
	if run(m, 14*time.Second, false); !m.Silent() {
		t.Error("3 s without an answer are not noticed")
	}
	if m.Stop(); m.Silent() || !m.Next().IsZero() {
		t.Error("Stop has left something")
	}
}

func TestWithNoNATOnTheWayThereIsNothingToKeepOpen(t *testing.T) {
	m := New(feedback.Key{1})
	m.Start(start, true)
	sent := run(m, time.Second, true)
	m.Traffic(start.Add(time.Second))
	if sent = append(sent, run(m, 30*time.Second, true)...); !slices.Equal(sent, []int64{0, 20000}) {
		t.Errorf("binds go at %v", sent)
	}
}

func TestAChallengeIsAnsweredAtOnce(t *testing.T) {
	m := New(feedback.Key{1})
	m.Start(start, false)
	first, _ := m.Tick(start)
	if m.Challenged(feedback.Nonce{7}) {
		t.Error("the first challenge is taken for a move")
	}
	if second, due := m.Tick(start); !due || second.Nonce != (feedback.Nonce{7}) || second.Counter <= first.Counter || !m.Waiting() {
		t.Errorf("after %+v comes %+v", first, second)
	}
	if m.Bound(); !m.Challenged(feedback.Nonce{8}) {
		t.Error("a later challenge is not taken for a move")
	}
}
