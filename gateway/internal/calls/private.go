package calls

import (
	"cmp"
	"time"

	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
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
		e = t.beginPrivate(now, key, f.From.ID, m)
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

func (t *Tracker) beginPrivate(now time.Time, key Key, caller mc.ServiceID, setup *monp.Message) *entry {
	if before := t.calls[key]; before != nil {
		t.end(now, before)
	}
	if t.private[caller] == maxPrivate {
		return nil
	}
	t.private[caller]++
	e := &entry{Call: Call{Key: key, ID: setup.CallID, Voice: voiceOf(setup.SDP), Originator: caller, Since: now}, expires: now.Add(privateRing)}
	t.calls[key] = e
	t.setType(now, e, monp.PrivateCall, caller, caller)
	return e
}
