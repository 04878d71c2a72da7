package subscription

import (
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

// reviews are the subscriptions whose verdicts may be out of date. They may still be listed once they no longer are.
type reviews struct {
	awaited [mc.Emergency + 1][]*subscription // those with something to say, by their watchers' class
	rest    []*subscription
}

// Standing is a subscription's targets, to be put to the policy again.
type Standing struct {
	ID       ID
	Watcher  directory.Identity
	Verdicts []Verdict
}

// Invalidate takes the news that the policy has changed. No subscription tells of a target until its Review.
func (t *Table) Invalidate() {
	t.reviews.rest = make([]*subscription, 0, len(t.byID))
	for _, s := range t.byID {
		if s.unreviewed, s.lapsedAt = len(s.watches) > 0, (time.Time{}); s.unreviewed {
			t.reviews.rest = append(t.reviews.rest, s)
		}
	}
}

// Lapse holds back, until their Review, the subscriptions with a verdict whose time is over. It reports whether there were any.
func (t *Table) Lapse(now time.Time) (found bool) {
	for s, ok := t.lapses.Pop(now); ok; s, ok = t.lapses.Pop(now) {
		if !s.unreviewed {
			s.unreviewed, s.lapsedAt, t.reviews.rest, found = true, now, append(t.reviews.rest, s), true
		}
	}
	return found
}

// NextLapse returns when Lapse next has work, or the zero time.
func (t *Table) NextLapse() time.Time { return t.lapses.Next() }

func (t *Table) awaitLapse(s *subscription) {
	var first time.Time
	for _, w := range s.watches {
		first = due.Earliest(first, w.askAgain)
	}
	if t.lapses.Remove(s); !first.IsZero() {
		t.lapses.Set(s, first)
	}
}

// Unreviewed returns the subscription that most needs its Review, if any does.
func (t *Table) Unreviewed() (ID, bool) {
	for class := len(t.reviews.awaited) - 1; class >= 0; class-- {
		if s := firstUnreviewed(&t.reviews.awaited[class]); s != nil {
			return s.id, true
		}
	}
	if s := firstUnreviewed(&t.reviews.rest); s != nil {
		return s.id, true
	}
	return "", false
}

func firstUnreviewed(queue *[]*subscription) *subscription {
	for ; len(*queue) > 0; pop(queue) {
		if s := (*queue)[0]; s.unreviewed {
			return s
		}
	}
	*queue = nil
	return nil
}

// Standing returns a subscription's targets. After a lapse, only those whose verdicts lapsed are marked Ask.
func (t *Table) Standing(id ID) (Standing, bool) {
	s := t.byID[id]
	if s == nil {
		return Standing{}, false
	}
	verdicts := make([]Verdict, len(s.watches))
	for i, w := range s.watches {
		verdicts[i] = Verdict{Target: w.Target, Ask: s.lapsedAt.IsZero() || !w.askAgain.IsZero() && !w.askAgain.After(s.lapsedAt)}
	}
	return Standing{id, s.watcher, verdicts}, true
}

// Review takes the policy's new verdicts. The watcher hears only of what they change.
func (t *Table) Review(now time.Time, reviewed Standing) {
	s := t.byID[reviewed.ID]
	if s == nil {
		return
	}
	asked := make(map[Target]Verdict, len(reviewed.Verdicts))
	for _, v := range reviewed.Verdicts {
		asked[v.Target] = v
	}
	for _, w := range s.watches {
		if v := asked[w.Target]; v.Ask {
			if w.askAgain = v.AskAgain; w.denied != (v.Policy != "") {
				w.denied = !w.denied
				t.touch(now, w)
			}
		}
	}
	s.unreviewed, s.lapsedAt = false, time.Time{}
	t.awaitLapse(s)
	t.schedule(now, s)
}
