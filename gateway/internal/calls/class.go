package calls

import (
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// Decision is the policy's answer about one user in a call. It never lowers another user's
// packets, and raises only those of the same agency, whom the same plugins would be asked about.
type Decision struct {
	User   mc.ServiceID
	Agency mc.Agency
	Class  mc.Class
	Plugin string
}

// class returns the class of a member's packets in a call. It needs no call to be known, as after a restart.
func (t *Tracker) class(key Key, from *traffic.Member) mc.Class {
	switch e, open := t.calls[key], len(t.Emergencies.Raisers(key)) > 0; {
	case open && (e == nil || !e.Type.Emergency()):
		return mc.Emergency
	case e == nil || !open && e.Type.Emergency(): // the call has yet to follow its records
		return mc.Routine
	case e.decision.User == from.ID:
		return e.decision.Class
	case e.decision.User != "" && e.decision.Agency == from.User.Agency:
		return max(e.decision.Class, e.Builtin())
	default:
		return e.Builtin()
	}
}

// Decide records the decision on a call, unless its type has changed since, and returns the call as it then is.
// A review is under a new policy, so what the old one lowered no longer counts.
func (t *Tracker) Decide(c Call, d Decision, review bool) Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	if c.Class = max(d.Class, c.Builtin()); d.User == c.Witness && len(t.Emergencies.Raisers(c.Key)) <= 1 {
		c.Class = d.Class
	}
	e := t.calls[c.Key]
	if e == nil || e.ID != c.ID || e.Type != c.Type {
		return c
	}
	if e.Class, e.decision = c.Class, d; c.Type.Emergency() && d.Class < mc.Emergency {
		e.LoweredBy = d.Plugin
	} else if review {
		e.LoweredBy = ""
	}
	c.LoweredBy = e.LoweredBy
	return c
}
