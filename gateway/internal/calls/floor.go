package calls

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/sdk/mc"
)

// SetFloorPriority sets the most that a user may claim in a floor message, unless they are in an emergency.
func (t *Tracker) SetFloorPriority(id mc.ServiceID, priority uint8) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.ranks[id] = priority; priority == 0 {
		delete(t.ranks, id)
	}
}

// TalkingIn returns the call in which a user has been talking for longest, if they are talking.
func (t *Tracker) TalkingIn(id mc.ServiceID) (c Call, found bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, e := range t.calls {
		if e.Talker == id && (!found || e.TalkingSince.Before(c.TalkingSince)) {
			c, found = e.Call, true
		}
	}
	return c, found
}

func (t *Tracker) floorControl(now time.Time, key Key, f traffic.Flow, payload []byte) traffic.Drop {
	messages, err := floor.Parse(payload)
	if err != nil {
		return traffic.MalformedControl
	}
	e := t.calls[key]
	for _, m := range messages {
		switch {
		case !m.MayBeFrom(f.From.ID):
			return traffic.FalseSender
		case m.Indicator&(floor.EmergencyCall|floor.ImminentPerilCall) != 0 && f.Group != nil && !f.Group.EmergencyCalls:
			return traffic.EmergencyNotPermitted
		case t.overclaims(e, t.Emergencies.Raisers(key), f.From.ID, &m):
			return traffic.PriorityNotHeld
		}
	}
	if e == nil {
		return traffic.Pass
	}
	// Only what a sender says of themselves is followed: a grantee becomes the talker by talking.
	for _, m := range messages {
		switch grants := m.Type == floor.Taken || m.Type == floor.Granted; {
		case grants && m.User == f.From.ID:
			t.setTalker(now, e, f.From.ID)
		case (grants || m.Type == floor.Release) && e.Talker == f.From.ID:
			t.setTalker(now, e, "")
		}
	}
	return traffic.Pass
}

// overclaims reports whether a message would have handsets give its sender, or their grantee, a place that is not theirs.
// Handsets rank a claim by the type of call that it indicates, and then by its priority.
func (t *Tracker) overclaims(e *entry, raisers []mc.ServiceID, from mc.ServiceID, m *floor.Message) bool {
	if slices.Contains(raisers, from) {
		return false
	}
	switch m.Type {
	case floor.Deny:
		return slices.Contains(raisers, m.User)
	case floor.Request, floor.Granted:
		// With no call known, as after a restart, a peril may be going on.
		urgent := m.Indicator&floor.EmergencyCall != 0 || m.Indicator&floor.ImminentPerilCall != 0 && e != nil && e.Builtin() == mc.Routine
		return urgent && len(raisers) == 0 && (m.User == from || m.User == "") ||
			m.Priority > max(t.ranks[from], t.ranks[m.User]) && !slices.Contains(raisers, m.User)
	default:
		return false
	}
}
