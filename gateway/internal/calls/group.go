package calls

import (
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/emergency"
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

// groupState is what a group call has beyond a private one.
type groupState struct {
	last   monp.Message // the announcement that handsets should hold
	probed time.Time    // the first probe that no announcement has followed
}

// changedOnce reports whether the call's type is not the one that it was set up with.
func changedOnce(m *monp.Message) bool {
	return m.Changer != m.Originator || !m.Changed.Equal(m.Started)
}

// is reports whether there is a call, and the message is of it.
func (e *entry) is(m *monp.Message) bool {
	return e != nil && e.ID == m.CallID && e.Originator == m.Originator
}

// olderThan compares type changes as handsets do. Their clocks differ, so any change is newer than the call as it was set up.
func (e *entry) olderThan(m *monp.Message) bool {
	return m.Changed.After(e.group.last.Changed) || changedOnce(m) && !changedOnce(&e.group.last)
}

func (t *Tracker) groupControl(now time.Time, key Key, f traffic.Flow, m *monp.Message) traffic.Drop {
	e := t.calls[key]
	switch {
	case m.Group != f.Group.ID:
		return traffic.WrongTarget
	case !f.Group.EmergencyCalls && (builtin(m.CallType) > mc.Routine || m.Type == monp.GroupAlert) && len(t.Emergencies.Raisers(key)) == 0:
		return traffic.EmergencyNotPermitted
	case m.Type == monp.GroupAnnouncement:
		return t.announcement(now, key, e, f, m)
	case m.Type == monp.GroupAlert:
		return t.alert(now, f, m)
	case m.Type == monp.GroupAlertCancel:
		return dropFor(t.Emergencies.End(now, emergency.Key{Owner: m.Originator, Group: key.Group}, f.From))
	case m.Type == monp.GroupEmergencyEnd:
		return t.emergencyEnd(now, key, e, f, m)
	case e == nil:
	case m.Type == monp.GroupProbe && e.group.probed.IsZero():
		e.group.probed = now
	case m.Type == monp.GroupImminentPerilEnd && e.Type == monp.ImminentPerilGroupCall:
		if !e.mayEndPeril(f.From) {
			return traffic.CancelNotAuthorised
		}
		if last := e.group.last; e.is(m) && !m.Changed.Before(last.Changed) {
			last.CallType, last.Changer, last.Changed = monp.BasicGroupCall, f.From.ID, m.Changed
			t.follow(now, e, f, &last)
		}
	}
	return traffic.Pass
}

func (e *entry) mayEndPeril(from *traffic.Member) bool {
	return from.ID == e.Changer || from.User.MayCancelAnyEmergency
}

func (t *Tracker) announcement(now time.Time, key Key, e *entry, f traffic.Flow, m *monp.Message) traffic.Drop {
	if !e.is(m) && t.member(f.Group, m.Originator) == nil {
		return traffic.FalseSender
	}
	if drop := checkPeril(e, f.From, m); drop != traffic.Pass {
		return drop
	}
	if drop := t.checkEmergency(now, key, e, f, m); drop != traffic.Pass {
		return drop
	}
	switch {
	case e.is(m) && (e.olderThan(m) || builtin(m.CallType) > e.Builtin() && m.CallType.Emergency()):
		t.follow(now, e, f, m)
	case e.is(m):
		e.heard(now, m)
	case e == nil || e.abandoned(now) || e.losesTo(m):
		e = &entry{Call: Call{Key: key, ID: m.CallID, Voice: voiceOf(m.SDP), Originator: m.Originator, Since: now}}
		t.calls[key] = e
		t.follow(now, e, f, m)
	}
	return traffic.Pass
}

// checkPeril applies annex A to an imminent peril, which only other makes of handset declare. It has no record, and ends with its call.
func checkPeril(e *entry, from *traffic.Member, m *monp.Message) traffic.Drop {
	switch inPeril := e != nil && e.Type == monp.ImminentPerilGroupCall; {
	case m.CallType == monp.ImminentPerilGroupCall && (!inPeril || m.Changer != e.Changer):
		if m.Changer != from.ID {
			return traffic.FalseSender
		} else if (e.is(m) || changedOnce(m)) && !from.User.MayUpgradeToEmergency {
			return traffic.UpgradeNotAuthorised
		}
	case inPeril && builtin(m.CallType) == mc.Routine && e.is(m) && e.olderThan(m) && !e.mayEndPeril(from):
		return traffic.CancelNotAuthorised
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
	if !m.Started.Equal(e.group.last.Started) {
		return m.Started.Before(e.group.last.Started)
	}
	return m.CallID < e.ID || m.CallID == e.ID && m.Originator < e.Originator
}

// follow takes the announcement as the call's state.
func (t *Tracker) follow(now time.Time, e *entry, f traffic.Flow, m *monp.Message) {
	e.heard(now, m)
	witness := f.From.ID
	if e.group.last = *m; m.CallType.Emergency() {
		witness = m.Changer
	}
	t.setType(now, e, m.CallType, m.Changer, witness)
}

// heard never shortens the call's life, which is not for one member to do.
func (e *entry) heard(now time.Time, m *monp.Message) {
	e.group.probed = time.Time{}
	e.expires = due.Latest(e.expires, now.Add(missedAnnouncements*min(max(m.Refresh, shortestRefresh), longestRefresh)))
}
