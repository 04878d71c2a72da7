package subscription

import (
	"time"

	"example.com/iopsgw/gateway/internal/directory"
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
		if s.unreviewed = len(s.watches) > 0; s.unreviewed {
			t.reviews.rest = append(t.reviews.rest, s)
		}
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

// Standing returns a subscription's targets.
func (t *Table) Standing(id ID) (Standing, bool) {
	s := t.byID[id]
	if s == nil {
		return Standing{}, false
	}
	verdicts := make([]Verdict, len(s.watches))
	for i, w := range s.watches {
		verdicts[i] = Verdict{Target: w.Target, Ask: true}
	}
	return Standing{id, s.watcher, verdicts}, true
}

// Review takes the policy's new verdicts. The watcher hears only of what they change.
func (t *Table) Review(now time.Time, reviewed Standing) {
	s := t.byID[reviewed.ID]
	if s == nil {
		return
	}
	denied := make(map[Target]bool, len(reviewed.Verdicts))
	for _, v := range reviewed.Verdicts {
		denied[v.Target] = v.Policy != ""
	}
	for _, w := range s.watches {
		if verdict, ok := denied[w.Target]; ok && verdict != w.denied {
			w.denied = verdict
			t.touch(now, w)
		}
	}
	s.unreviewed = false
	t.schedule(now, s)
}
