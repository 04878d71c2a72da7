package site

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/subscription"
)

// Subscribe answers a subscribe request. It shows the verdicts to accept, which may still
// refuse the request, before anything changes. After a nil error, call Answered.
func (s *Site) Subscribe(r subscription.Request, accept func([]subscription.Verdict) error) (err error) {
	for stale := true; stale && err == nil; {
		var q questions
		s.locked(func(time.Time) {
			var verdicts []subscription.Verdict
			if verdicts, err = s.subscriptions.Screen(r); err == nil {
				q = s.questions(r.Watcher, verdicts, r.Targets == nil)
			}
		})
		if err != nil {
			return err
		}
		s.ask(q)
		if err = accept(q.verdicts); err != nil {
			return err
		}
		s.locked(func(now time.Time) {
			// The review of a policy that changed meanwhile may have missed this subscription.
			if stale = q.generation != s.generation; !stale {
				err = s.subscriptions.Subscribe(now, r, q.verdicts)
				s.decisions.By(s.subscriptions.NextLapse())
			}
		})
	}
	return err
}

// Answered lets notifications follow the response to a subscribe request.
func (s *Site) Answered(id subscription.ID) {
	s.locked(func(now time.Time) { s.subscriptions.Answered(now, id) })
}

// Delivered takes the answer to a notification.
func (s *Site) Delivered(id subscription.ID, unacknowledged []subscription.Target) {
	s.locked(func(now time.Time) { s.subscriptions.Delivered(now, id, unacknowledged) })
}

// Missed has a notification made anew after a wait, and reports whether its subscription goes on.
func (s *Site) Missed(n subscription.Notification, wait time.Duration) (goesOn bool) {
	s.locked(func(now time.Time) { goesOn = s.subscriptions.Missed(now, n, wait) })
	return goesOn
}

// Resize has a notification that was not sent made anew, for less room.
func (s *Site) Resize(n subscription.Notification, room int) {
	s.locked(func(now time.Time) { s.subscriptions.Resize(now, n, room) })
}

// Failed ends a subscription whose notification did not get through.
func (s *Site) Failed(id subscription.ID) {
	s.locked(func(time.Time) { s.subscriptions.Failed(id) })
}

// Watches reports whether a subscription has just these targets, in this order.
func (s *Site) Watches(id subscription.ID, targets []subscription.Target) (same bool) {
	s.locked(func(time.Time) {
		standing, _ := s.subscriptions.Standing(id)
		same = slices.EqualFunc(standing.Verdicts, targets, func(v subscription.Verdict, t subscription.Target) bool { return v.Target == t })
	})
	return same
}
