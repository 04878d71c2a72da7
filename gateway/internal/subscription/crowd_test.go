package subscription_test

import (
	"fmt"
	"testing"
	"time"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/subscription"
	"example.com/iopsgw/sdk/mc"
)

func TestACrowdCostsFewNotificationsAndEveryCountEndsRight(t *testing.T) {
	const users, each, gap = 150, 8, 100 * time.Millisecond
	f := newFixture(t, users)
	told, toldAt, total := map[subscription.ID]int{}, map[subscription.ID]time.Time{}, 0
	pass := func(wait time.Duration) {
		for f.now = f.now.Add(wait); !f.Deadline(f.now).After(f.now); {
			for _, n := range f.due(0) {
				told[n.ID], toldAt[n.ID], total = n.Entries[0].Others, f.now, total+1
			}
		}
	}
	for n := range users {
		f.discover(n, everyone)
		for i := range each {
			if err := f.subscribe(subscription.ID(fmt.Sprint(n+i*users)), n, fire); err != nil {
				t.Fatal(err)
			}
		}
		f.present.SetClass(dt.Voice(0), mc.High)
		if pass(gap); told["0"] != n || n > 0 && f.now.Sub(toldAt["1"]) > 30*time.Second+2*gap {
			t.Fatalf("of %d others, a priority user knows %d; a routine one was last told %v ago", n, told["0"], f.now.Sub(toldAt["1"]))
		}
	}
	pass(500 * time.Millisecond)
	for id, others := range told {
		if others != users-1 {
			t.Fatalf("once the crowd is in, %s knows of %d others", id, others)
		}
	}
	if total > 8*users*each { // the quiet time alone would leave 25 for each
		t.Errorf("%d notifications on %d subscriptions", total, users*each)
	}

	for n := range users - 1 {
		f.present.Leave(dt.User(n), discovery.Withdrawn)
	}
	f.now = f.now.Add(250 * time.Millisecond)
	for _, n := range f.due(0) {
		if n.End == "" {
			told[n.ID] = n.Entries[0].Others
		}
	}
	if last := told[subscription.ID(fmt.Sprint(users-1))]; last != 0 {
		t.Errorf("the user who is left alone knows of %d others", last)
	}
}

func TestAWholeSiteIsToldNoFasterThanItAnswers(t *testing.T) {
	const users, each, window = 200, 16, 1024
	f := newFixture(t, users+1)
	arrive := func(n, subscriptions int) {
		for i := range subscriptions {
			if err := f.subscribe(subscription.ID(fmt.Sprint(n, i)), n, fire); err != nil {
				t.Fatal(err)
			}
		}
	}
	unanswered := func() (all []subscription.Notification) {
		for n, ok := f.Next(f.now); ok; n, ok = f.Next(f.now) {
			all = append(all, n)
		}
		return all
	}
	for n := range users + 1 {
		f.discover(n, everyone)
	}
	for n := range users {
		arrive(n, each)
	}
	first := unanswered()
	f.Delivered(f.now, first[0].ID, nil)
	afterAnswer := unanswered()
	f.present.SetClass(dt.Voice(users), mc.High)
	arrive(users, 1)
	urgent, wait := unanswered(), f.Deadline(f.now).Sub(f.now)
	f.now = f.now.Add(wait)
	if later := unanswered(); len(first) != window || len(afterAnswer) != 1 || len(urgent) != 1 || wait != 250*time.Millisecond || len(later) != window {
		t.Errorf("%d at first, %d after an answer, %d urgent, and %d after %v", len(first), len(afterAnswer), len(urgent), len(later), wait)
	}
}
