package plugins

import (
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/sdk/mc"
)

const (
	// A failure is followed by a wait this many times as long as it held the hook.
	// So failures take at most a twentieth of the hook's time.
	waitFactor = 20

	shortestWait, longestWait = 500 * time.Millisecond, time.Minute // for one failure of a user's
	failuresBeforePause       = 3                                   // of one user, before any of their waits is over

	usersBeforeHookPause = 8 // who fail in turn, with no success between
	shortestHookPause    = 100 * time.Millisecond
	longestHookPause     = 10 * time.Second

	shortestRetry = time.Second
	rememberFor   = 10 * time.Second // after a user's wait is over, so that asking again does not count as another user
	maxWaiting    = 4096
)

// A cause is whose request a hook is asked.
type cause struct {
	user   mc.UserID
	target string // of a subscription
}

// pauses decide whom a hook is not asked for, after failures. A user waits for their own failures.
// Everyone waits only if the hook fails for many, since that shows that the fault is the plugin's.
type pauses struct {
	backoffs map[mc.UserID]backoff

	// Since the last success.
	users   int      // who had not failed lately
	targets []string // of their requests; the first few
	hook    time.Time
}

// A backoff is the sum of the waits for one user's failures.
type backoff struct{ overAt, pausedUntil time.Time }

// paused says why the hook is not to be asked for a user, or returns "".
func (p *pauses) paused(user mc.UserID) string {
	b, failed := p.backoffs[user]
	if !failed && p.hook.IsZero() {
		return ""
	}
	switch now := time.Now(); {
	case now.Before(p.hook):
		return "backing off after failures for many users"
	case now.Before(b.pausedUntil):
		return "backing off after repeated failures for this user"
	}
	return ""
}

// retryAt returns when to ask again after a fallback that stands. By then the user's wait
// is over, so a request that fails every time does not pause the hook for their other requests.
func (p *pauses) retryAt(q *question) time.Time {
	if q.hook != PriorityHook && q.hook != SubscribeHook {
		return time.Time{}
	}
	return q.now.Add(max(time.Until(due.Latest(p.hook, p.backoffs[q.cause.user].overAt)), shortestRetry))
}

func (p *pauses) succeeded() { p.users, p.targets, p.hook = 0, nil, time.Time{} }

// failed takes a failure that held the hook for that long.
func (p *pauses) failed(c cause, cost time.Duration) {
	now := time.Now()
	maps.DeleteFunc(p.backoffs, func(_ mc.UserID, b backoff) bool { return now.Sub(b.overAt) > rememberFor })
	b, known := p.backoffs[c.user]
	if !known {
		p.addUser(now, c, cost)
	}
	if p.backoffs == nil {
		p.backoffs = map[mc.UserID]backoff{}
	}
	if known || len(p.backoffs) < maxWaiting {
		// The users who fail share one twentieth between them.
		wait := min(max(waitFactor*cost*time.Duration(max(len(p.backoffs), 1)), shortestWait), longestWait)
		b.overAt = due.Latest(b.overAt, now).Add(wait)
		b.pausedUntil = b.overAt.Add(-(failuresBeforePause - 1) * wait)
		p.backoffs[c.user] = b
	}
}

// addUser counts a user who had not failed lately. Many who ask about one target count as one, as that may be the cause.
func (p *pauses) addUser(now time.Time, c cause, cost time.Duration) {
	if c.target != "" && slices.Contains(p.targets, c.target) {
		return
	}
	if p.users++; p.users < usersBeforeHookPause {
		p.targets = append(p.targets, c.target)
	} else {
		p.hook = now.Add(min(max(waitFactor*cost, shortestHookPause), longestHookPause))
	}
}

// pausedUsers returns the first few of the users who are paused.
func (p *pauses) pausedUsers(now time.Time) (users []mc.UserID) {
	const listed = 20
	for user, b := range p.backoffs {
		if now.Before(b.pausedUntil) {
			users = append(users, user)
		}
	}
	slices.Sort(users)
	return users[:min(len(users), listed)]
}
