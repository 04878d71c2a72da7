package calls

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/distribution"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// A group call has no release message, so it is over when this many announcements are missing.
const missedAnnouncements = 3

// The refresh interval that a handset claims is believed within these limits.
const (
	shortestRefresh = time.Second
	longestRefresh  = time.Minute
)

// probeWait is longer than members take to answer a probe, and shorter than TFG1.
const probeWait = 100 * time.Millisecond

// crossing is how long after a raise another member may make the same one, not having heard yet.
const crossing = 2 * time.Second

// groupState is what a group call has beyond a private one.
type groupState struct {
	started, changed time.Time // by the handsets' clocks
	changedOnce      bool      // the type is not the one that the call was set up with
	probed           time.Time // the first probe that no announcement has followed
	lapses           time.Time // when a raised type is no longer believed, unless announced again
	vetted           raise     // the last raise that was authorised; anyone may repeat it
	raisers          raisers
}

// raisers are who may cancel a raised call. To raise it once more, later on, does not make a member one of them.
type raisers struct {
	class       mc.Class
	since       time.Time
	first, last mc.ServiceID
}

// raise is the part of an announcement that says who made the call urgent, and when.
type raise struct {
	id                  uint16
	callType            monp.CallType
	originator, changer mc.ServiceID
	changed             int64
}

func raiseIn(m *monp.Message) raise {
	return raise{m.CallID, m.CallType, m.Originator, m.Changer, m.Changed.Unix()}
}

func changedOnce(m *monp.Message) bool {
	return m.Changer != m.Originator || !m.Changed.Equal(m.Started)
}

func (t *Tracker) groupControl(now time.Time, key Key, f distribution.Flow, m *monp.Message) distribution.Drop {
	e := t.calls[key]
	switch {
	case m.Group != f.Group.ID:
		return distribution.WrongTarget
	case !f.Group.EmergencyCalls && (builtin(m.CallType) > mc.Routine || m.Type == monp.GroupAlert):
		return distribution.EmergencyNotPermitted
	case m.Type == monp.GroupAnnouncement:
		return t.announcement(now, e, f, m)
	case e == nil:
	case m.Type == monp.GroupProbe && e.group.probed.IsZero():
		e.group.probed = now
	case m.Type == monp.GroupEmergencyEnd && e.Type == monp.EmergencyGroupCall,
		m.Type == monp.GroupImminentPerilEnd && e.Type == monp.ImminentPerilGroupCall:
		if !e.mayCancel(f.From) {
			return distribution.CancelNotAuthorised
		}
		if m.CallID == e.ID && !m.Changed.Before(e.group.changed) {
			e.group.changed, e.group.changedOnce, e.group.lapses = m.Changed, true, time.Time{}
			t.setType(now, e, monp.BasicGroupCall, f.From.ID, f.From.ID)
		}
	}
	return distribution.Pass
}

// mayCancel is the rule of 10.5.1.4: whoever raised the call, or an authorised user.
func (e *entry) mayCancel(m *distribution.Member) bool {
	return m.ID == e.group.raisers.first || m.ID == e.group.raisers.last || m.User.MayCancelAnyEmergency
}

// announcement follows a call. Any member may repeat an announcement, so the names in it are not
// the sender's. What it says that is new must be something that the sender could have done.
func (t *Tracker) announcement(now time.Time, e *entry, f distribution.Flow, m *monp.Message) distribution.Drop {
	same := e != nil && e.ID == m.CallID && e.Originator == m.Originator
	class := builtin(m.CallType)

	if !same && (t.member(f.Group, m.Originator) == nil || t.member(f.Group, m.Changer) == nil) {
		return distribution.FalseSender
	}
	if class > mc.Routine && (e == nil || e.group.vetted != raiseIn(m)) {
		changer := t.member(f.Group, m.Changer)
		upgrade := same || m.Changer != m.Originator || m.Changed.After(m.Started)
		switch {
		case changer == nil:
			return distribution.FalseSender
		case upgrade && (!changer.MayUpgradeToEmergency || !f.From.User.MayUpgradeToEmergency):
			return distribution.UpgradeNotAuthorised
		}
	}

	if !same {
		if e == nil || e.abandoned(now) || e.losesTo(m) {
			next := t.begin(now, e, f, m)
			if e != nil && !e.abandoned(now) && e.Builtin() == class {
				next.group.raisers = e.group.raisers // the same emergency goes on in the merged call
			}
			t.follow(now, next, f, m)
		}
		return distribution.Pass
	}
	// Clocks differ, so to a handset any change is newer than the call as it was set up.
	switch newer := m.Changed.After(e.group.changed) || changedOnce(m) && !e.group.changedOnce; {
	case class > e.Builtin() && !newer && f.From.ID != m.Changer && e.group.changed.Unix() > e.group.vetted.changed:
		return distribution.Superseded // a late repeat would bring back an emergency that was cancelled
	case class < e.Builtin() && newer && !e.mayCancel(f.From):
		return distribution.CancelNotAuthorised
	case newer || class > e.Builtin() || class == e.Builtin() && m.Changed.Equal(e.group.changed) && m.Changer == e.Changer:
		t.follow(now, e, f, m)
	default:
		e.heard(now, m)
	}
	return distribution.Pass
}

func (t *Tracker) member(g *directory.Group, id mc.ServiceID) *directory.User {
	if u := t.directory.Owner(directory.Identity{Service: mc.MCPTT, ID: id}); u != nil && slices.Contains(u.Groups, g.ID) {
		return u
	}
	return nil
}

// abandoned reports whether a probe went unanswered: everyone has left the call.
func (e *entry) abandoned(now time.Time) bool {
	return !e.group.probed.IsZero() && now.Sub(e.group.probed) >= probeWait
}

// losesTo is the handsets' rule for merging two calls (TS 24.379 10.2.2).
func (e *entry) losesTo(m *monp.Message) bool {
	if class := builtin(m.CallType); class != e.Builtin() {
		return class > e.Builtin()
	}
	if !m.Started.Equal(e.group.started) {
		return m.Started.Before(e.group.started)
	}
	return m.CallID < e.ID
}

// begin puts the announced call in the place of the one before, if there was one.
func (t *Tracker) begin(now time.Time, before *entry, f distribution.Flow, m *monp.Message) *entry {
	e := &entry{Call: Call{Key: keyOf(f), ID: m.CallID, Originator: m.Originator, Since: now}}
	if e.group.started = m.Started; before != nil {
		e.group.vetted = before.group.vetted
	}
	t.calls[e.Key] = e
	return e
}

// follow takes the announcement as the call's state.
func (t *Tracker) follow(now time.Time, e *entry, f distribution.Flow, m *monp.Message) {
	e.heard(now, m)
	e.group.changed, e.group.changedOnce, e.group.lapses = m.Changed, changedOnce(m), time.Time{}
	if builtin(m.CallType) > mc.Routine {
		e.group.vetted, e.group.lapses = raiseIn(m), e.expires
	}
	if r, class := &e.group.raisers, builtin(m.CallType); r.class != class || e.Type == monp.BasicGroupCall {
		*r = raisers{class, now, m.Changer, m.Changer}
	} else if now.Sub(r.since) < crossing {
		r.last = m.Changer
	}
	t.setType(now, e, m.CallType, m.Changer, f.From.ID)
}

// heard never shortens the call's life, or any member could make an emergency lapse, and then cancel it unchecked.
func (e *entry) heard(now time.Time, m *monp.Message) {
	e.group.probed = time.Time{}
	if expires := now.Add(missedAnnouncements * min(max(m.Refresh, shortestRefresh), longestRefresh)); expires.After(e.expires) {
		e.expires = expires
	}
}
