package signalling

import (
	"bytes"
	"sync"

	"golang.org/x/time/rate"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// Bounds on the requests being served at once. More get 503.
const (
	maxServing        = 2048
	maxServingRoutine = 1536 // the rest is kept for users in priority state
	maxServingUser    = 64
)

// strangersEachSecond is how many emergency requests from where nobody is registered go first. Anyone can send those, so the rest wait their turn.
const strangersEachSecond = 200

// admission decides whose requests are served when not all can be.
type admission struct {
	presences *Presences
	strangers *rate.Limiter

	mu      sync.Mutex
	serving map[mc.UserID]int
	total   int
}

func newAdmission(presences *Presences) admission {
	return admission{presences: presences, strangers: rate.NewLimiter(strangersEachSecond, strangersEachSecond), serving: map[mc.UserID]int{}}
}

func count(tally map[mc.UserID]int, user mc.UserID, by int) {
	if tally[user] += by; tally[user] == 0 {
		delete(tally, user)
	}
}

// urgent reports whether a user is in priority state, or seems to be raising an emergency or asking for a priority that they may have.
// With no user, only an emergency counts: it needs no registration.
func (a *admission) urgent(u *directory.User, message []byte) bool {
	if u == nil {
		return isEmergencyRequest(message) && a.strangers.Allow()
	}
	return a.presences.inPriority(u.ID) || isEmergencyRequest(message) ||
		u.MayRequestPriority && bytes.Contains(message, []byte(`priority="true"`))
}

// enter takes a place for a request. Unless it refuses, call leave afterwards.
func (a *admission) enter(u *directory.User, r *sipnet.Request) *sipnet.Refusal {
	limit := maxServingRoutine
	if a.urgent(u, r.Body()) {
		limit = maxServing
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	switch {
	case a.serving[u.ID] >= maxServingUser:
		return sipnet.Busy("the user has too many requests under way")
	case a.total >= limit:
		return r.Overloaded()
	}
	a.total++
	count(a.serving, u.ID, +1)
	return nil
}

func (a *admission) leave(u *directory.User) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.total--
	count(a.serving, u.ID, -1)
}
