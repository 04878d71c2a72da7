package calls

import (
	"cmp"
	"time"

	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/monp"
)

const (
	maxPrivate  = 16               // calls followed for one originator; more are carried all the same
	privateRing = 35 * time.Second // a little over TFP2
	privateIdle = time.Minute      // a hang timer ends a call without a message

	// crossing is how long a message may take to reach a handset and its answer to come back.
	crossing = time.Second
)

func (t *Tracker) privateControl(now time.Time, key Key, f traffic.Flow, m *monp.Message) traffic.Drop {
	if min(m.Caller, m.Callee) != key.A || max(m.Caller, m.Callee) != key.B || key.A == key.B {
		return traffic.WrongTarget
	}
	var drop traffic.Drop
	switch {
	case m.Type == monp.PrivateSetup && m.CallType.Emergency():
		drop = dropFor(t.Emergencies.Overhear(now, t.directory, emergency.Packet{Flow: f, Location: position(m.Location)}))
	case m.Type == monp.PrivateEmergencyCancel:
		drop = t.privateCancel(now, f)
	}
	if drop != traffic.Pass {
		return drop
	}

	e := t.calls[key]
	if m.Type == monp.PrivateSetup && (e == nil || e.ID != m.CallID && !e.beats(now, m)) {
		e = t.beginPrivate(now, Call{Key: key, ID: m.CallID, Voice: voiceOf(m.SDP), Originator: f.From.ID}, privateRing)
	}
	if e == nil || e.ID != m.CallID {
		return traffic.Pass
	}
	switch established := !e.voice.IsZero(); {
	case m.Type == monp.PrivateAccept:
		e.voice = now
		if answer := voiceOf(m.SDP); !established && answer != e.Voice {
			e.Voice = answer
			t.changed(now, e)
		}
	case m.Type == monp.PrivateReject && !established, m.Type == monp.PrivateRelease: // a later REJECT is of an upgrade
		t.end(now, e)
		return traffic.Pass
	}
	t.followRecords(now, e, f.From.ID)
	return traffic.Pass
}

// beats is the handsets' rule for two who call each other at once: the emergency wins, or else the lower identifier.
func (e *entry) beats(now time.Time, setup *monp.Message) bool {
	crossed := e.Originator != setup.Caller && now.Sub(e.Since) < crossing
	return crossed && cmp.Or(cmp.Compare(e.Type, setup.CallType), cmp.Compare(setup.CallID, e.ID)) > 0
}

// Resume follows a private call from before a restart, which no packet would name again. Of c it reads the
// key, ID, voice and originator. If the call ended meanwhile, it falls idle. It reports whether there was room.
func (t *Tracker) Resume(now time.Time, c Call) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.beginPrivate(now, c, privateIdle)
	if e != nil {
		t.followRecords(now, e, "")
	}
	return e != nil
}

// beginPrivate follows a call that ends after life, unless it is accepted or has voice.
func (t *Tracker) beginPrivate(now time.Time, c Call, life time.Duration) *entry {
	if before := t.calls[c.Key]; before != nil {
		t.end(now, before)
	}
	caller := c.Originator
	if t.private[caller] == maxPrivate {
		return nil
	}
	t.private[caller]++
	e := &entry{Call: Call{Key: c.Key, ID: c.ID, Voice: c.Voice, Originator: caller, Since: now}, expires: now.Add(life)}
	t.calls[c.Key] = e
	t.setType(now, e, monp.PrivateCall, caller, caller)
	return e
}
