package calls

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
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

// crossing is how long a message may take to reach a handset and its answer to come back.
const crossing = time.Second

// groupState is what a group call has beyond a private one.
type groupState struct {
	started, changed time.Time // by the handsets' clocks
	changedOnce      bool      // the type is not the one that the call was set up with
	probed           time.Time // the first probe that no announcement has followed
	lapses           time.Time // when a raised type is no longer believed, unless announced again
	vetted           raise     // the last raise that was authorised; anyone may repeat it
	raisers          raisers
	reopened         time.Time // until then, the answer to a cancellation is awaited
}

// raisers are the members who have raised a call, in order. Only the first may cancel it. They give way by
// repeating a later one's raise: their handset has then heard of it, and raises theirs again when it is cancelled.
// So nobody ends another's emergency by raising it once more, or by merging it into a call of their own.
type raisers struct {
	waiting []mc.ServiceID
	gaveWay bool
}

// note takes an announcement that names changer, and comes from sender.
func (r *raisers) note(changer, sender mc.ServiceID) {
	if !slices.Contains(r.waiting, changer) {
		r.waiting = append(r.waiting, changer)
	} else if i := slices.Index(r.waiting, sender); i >= 0 && sender != changer {
		r.waiting, r.gaveWay = slices.Delete(r.waiting, i, i+1), true
	}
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

func (t *Tracker) groupControl(now time.Time, key Key, f traffic.Flow, m *monp.Message) traffic.Drop {
	e := t.calls[key]
	switch {
	case m.Group != f.Group.ID:
		return traffic.WrongTarget
	case !f.Group.EmergencyCalls && (builtin(m.CallType) > mc.Routine || m.Type == monp.GroupAlert):
		return traffic.EmergencyNotPermitted
	case e != nil && e.Builtin() == mc.Routine && now.Before(e.group.reopened) &&
		(m.Type == monp.GroupEmergencyEnd || m.Type == monp.GroupAnnouncement && builtin(m.CallType) == mc.Routine):
		return traffic.Superseded // it would cross the answer, and cancel that unchecked
	case m.Type == monp.GroupAnnouncement:
		return t.announcement(now, e, f, m)
	case e == nil:
	case m.Type == monp.GroupProbe && e.group.probed.IsZero():
		e.group.probed = now
	case m.Type == monp.GroupEmergencyEnd && e.Type == monp.EmergencyGroupCall,
		m.Type == monp.GroupImminentPerilEnd && e.Type == monp.ImminentPerilGroupCall:
		if !e.mayCancel(f.From, m) {
			return traffic.CancelNotAuthorised
		}
		if m.CallID == e.ID && !m.Changed.Before(e.group.changed) {
			e.group.changed, e.group.changedOnce, e.group.lapses = m.Changed, true, time.Time{}
			e.retype(now, mc.Routine)
			t.setType(now, e, monp.BasicGroupCall, f.From.ID, f.From.ID)
		}
	}
	return traffic.Pass
}

// mayCancel is the rule of 10.5.1.4: whoever raised the call, or an authorised user.
func (e *entry) mayCancel(from *traffic.Member, m *monp.Message) bool {
	return from.User.MayCancelAnyEmergency || m.Changer == from.ID && slices.Index(e.group.raisers.waiting, from.ID) == 0
}

// retype forgets who raised the call, if it is about to have another class.
func (e *entry) retype(now time.Time, to mc.Class) {
	if to == e.Builtin() {
		return
	}
	if e.group.raisers.gaveWay {
		e.group.reopened = now.Add(crossing)
	}
	e.group.raisers = raisers{}
}

// announcement follows a call. Any member may repeat an announcement, so the names in it are not
// the sender's. What it says that is new must be something that the sender could have done.
func (t *Tracker) announcement(now time.Time, e *entry, f traffic.Flow, m *monp.Message) traffic.Drop {
	same := e != nil && e.ID == m.CallID && e.Originator == m.Originator
	class := builtin(m.CallType)

	if !same && (t.member(f.Group, m.Originator) == nil || t.member(f.Group, m.Changer) == nil) {
		return traffic.FalseSender
	}
	if class > mc.Routine && (e == nil || e.group.vetted != raiseIn(m)) {
		changer := t.member(f.Group, m.Changer)
		upgrade := same || m.Changer != m.Originator || m.Changed.After(m.Started)
		switch {
		case changer == nil:
			return traffic.FalseSender
		case upgrade && (!changer.MayUpgradeToEmergency || !f.From.User.MayUpgradeToEmergency):
			return traffic.UpgradeNotAuthorised
		}
	}

	if !same {
		switch {
		case e == nil || e.abandoned(now):
			t.follow(now, t.begin(now, e, f, m), f, m)
		case e.losesTo(m):
			next := t.begin(now, e, f, m)
			if t.follow(now, next, f, m); class == e.Builtin() && class > mc.Routine { // the same emergency goes on
				next.group.raisers = e.group.raisers
				next.group.raisers.note(m.Changer, f.From.ID)
				next.expires = due.Latest(next.expires, e.expires)
				next.group.lapses = next.expires
			}
		case class < e.Builtin() && changedOnce(m) && !e.mayCancel(f.From, m):
			return traffic.CancelNotAuthorised // the handsets may be in that call, and not in the one that we follow
		}
		return traffic.Pass
	}
	// Clocks differ, so to a handset any change is newer than the call as it was set up.
	switch newer := m.Changed.After(e.group.changed) || changedOnce(m) && !e.group.changedOnce; {
	case class > e.Builtin() && !newer && f.From.ID != m.Changer && e.group.changed.Unix() > e.group.vetted.changed:
		return traffic.Superseded // a late repeat would bring back an emergency that was cancelled
	case class < e.Builtin() && newer && !e.mayCancel(f.From, m):
		return traffic.CancelNotAuthorised
	case newer || class > e.Builtin() || class == e.Builtin() && m.Changed.Equal(e.group.changed) && m.Changer >= e.Changer:
		t.follow(now, e, f, m)
	default:
		e.heard(now, m)
	}
	return traffic.Pass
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
	return m.CallID < e.ID || m.CallID == e.ID && m.Originator < e.Originator
}

// begin puts the announced call in the place of the one before, if there was one.
func (t *Tracker) begin(now time.Time, before *entry, f traffic.Flow, m *monp.Message) *entry {
	e := &entry{Call: Call{Key: keyOf(f), ID: m.CallID, Originator: m.Originator, Since: now}}
	if e.group.started = m.Started; before != nil {
		e.group.vetted = before.group.vetted
	}
	t.calls[e.Key] = e
	return e
}

// follow takes the announcement as the call's state.
func (t *Tracker) follow(now time.Time, e *entry, f traffic.Flow, m *monp.Message) {
	e.heard(now, m)
	e.group.changed, e.group.changedOnce, e.group.lapses = m.Changed, changedOnce(m), time.Time{}
	if e.retype(now, builtin(m.CallType)); builtin(m.CallType) > mc.Routine {
		e.group.vetted, e.group.lapses = raiseIn(m), e.expires
		e.group.raisers.note(m.Changer, f.From.ID)
	}
	t.setType(now, e, m.CallType, m.Changer, f.From.ID)
}

// heard never shortens the call's life, or any member could make an emergency lapse, and then cancel it unchecked.
func (e *entry) heard(now time.Time, m *monp.Message) {
	e.group.probed = time.Time{}
	e.expires = due.Latest(e.expires, now.Add(missedAnnouncements*min(max(m.Refresh, shortestRefresh), longestRefresh)))
}
