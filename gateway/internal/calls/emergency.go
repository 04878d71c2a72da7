package calls

import (
	"cmp"
	"errors"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/ie"
	"example.com/iopsgw/internal/wire/location"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/sdk/mc"
)

// Reconcile makes the call in which a record has changed agree with the records.
// If handsets have to be told so, it returns the message for the group.
func (t *Tracker) Reconcile(now time.Time, r *emergency.Record) (correction monp.Message, needed bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.calls[r.Place()]
	if e == nil {
		return correction, false
	}
	var by mc.ServiceID
	if r.Cleared != nil && t.directory.User(r.Cleared.User) != nil {
		by = t.directory.User(r.Cleared.User).MCPTTID
	}
	if e.Group == "" {
		t.followRecords(now, e, by)
		return correction, false
	}
	if t.agrees(e.Key, &e.group.last) {
		return correction, false
	}
	e.group.last = t.corrected(e.Key, e.group.last)
	t.followRecords(now, e, by)
	return wire(e.group.last), true
}

// followRecords gives a call the type that its records say. by is who ended the last of them.
func (t *Tracker) followRecords(now time.Time, e *entry, by mc.ServiceID) {
	plain, urgent := monp.BasicGroupCall, monp.EmergencyGroupCall
	if e.Group == "" {
		plain, urgent = monp.PrivateCall, monp.EmergencyPrivateCall
	}
	switch raisers := t.Emergencies.Raisers(e.Key); {
	case len(raisers) > 0 && (e.Type != urgent || !slices.Contains(raisers, e.Changer)):
		last := raisers[len(raisers)-1]
		t.setType(now, e, urgent, last, last)
	case len(raisers) == 0 && e.Type == urgent:
		t.setType(now, e, plain, by, cmp.Or(by, e.Witness))
	}
}

// agrees reports whether an announcement says what the records do.
func (t *Tracker) agrees(key Key, m *monp.Message) bool {
	raisers := t.Emergencies.Raisers(key)
	if m.CallType.Emergency() {
		return slices.Contains(raisers, m.Changer)
	}
	return len(raisers) == 0
}

// corrected returns an announcement of the same call that agrees with the records, and is newer.
// It takes no time from the gateway's clock, which may be wrong.
func (t *Tracker) corrected(key Key, m monp.Message) monp.Message {
	m.CallType, m.Changer, m.ProbeResponse = monp.BasicGroupCall, t.Gateway, false
	m.Changed = time.Unix(min(m.Changed.Unix()+1, ie.MaxSeconds), 0).UTC()
	if raisers := t.Emergencies.Raisers(key); len(raisers) > 0 {
		m.CallType, m.Changer = monp.EmergencyGroupCall, raisers[len(raisers)-1]
	}
	return m
}

// wire returns the message that makes handsets take up an announcement. TS 24.379 has an emergency end only by its own message.
func wire(m monp.Message) monp.Message {
	if !m.CallType.Emergency() {
		return monp.Message{Type: monp.GroupEmergencyEnd, CallID: m.CallID, Changed: m.Changed, Changer: m.Changer, Group: m.Group, Originator: m.Originator}
	}
	return m
}

func stampOf(m *monp.Message) emergency.Stamp {
	return emergency.Stamp{Call: m.CallID, Changed: m.Changed.Unix()}
}

// checkEmergency passes an announcement that agrees with the records, once its sender's own raise has been recorded.
// Any member may repeat an announcement, so a name in it raises nothing unless it is the sender's.
func (t *Tracker) checkEmergency(now time.Time, key Key, e *entry, f traffic.Flow, m *monp.Message) (drop traffic.Drop) {
	switch {
	case t.agrees(key, m):
	case !m.CallType.Emergency() && changedOnce(m) && (e == nil || !e.is(m) || e.olderThan(m)):
		drop = traffic.CancelNotAuthorised
	case !m.CallType.Emergency(): // the sender has yet to hear of it
		drop = traffic.Superseded
	case m.Changer == f.From.ID:
		drop = dropFor(t.Emergencies.Overhear(now, t.directory, emergency.Packet{Flow: f, Upgrade: e.is(m) || changedOnce(m), Stamp: stampOf(m)}))
	case t.Emergencies.Record(emergency.Key{Owner: m.Changer, Group: key.Group}) != nil:
		drop = traffic.Superseded
	default:
		drop = traffic.FalseSender
	}
	if drop != traffic.Pass {
		t.Correct(f, wire(t.corrected(key, *m)))
	} else if m.CallType.Emergency() {
		t.Emergencies.Announced(now, key, stampOf(m))
	}
	return drop
}

func dropFor(err error) traffic.Drop {
	switch {
	case err == nil, errors.Is(err, emergency.ErrTooMany): // the user's alarm stands, so one more call goes through without a record
		return traffic.Pass
	case errors.Is(err, emergency.ErrLate):
		return traffic.Superseded
	case errors.Is(err, emergency.ErrNoUpgrade):
		return traffic.UpgradeNotAuthorised
	case errors.Is(err, emergency.ErrNoCancel):
		return traffic.CancelNotAuthorised
	case errors.Is(err, emergency.ErrTooOften):
		return traffic.OverRate
	}
	return traffic.EmergencyNotPermitted
}

// alert takes a GROUP EMERGENCY ALERT, which needs no call.
func (t *Tracker) alert(now time.Time, f traffic.Flow, m *monp.Message) traffic.Drop {
	// Only its SIP request says whether an extended handset is upgrading a call.
	p := emergency.Packet{Flow: f, Upgrade: f.From.Extended, Location: position(m.Location)}
	return dropFor(t.Emergencies.Overhear(now, t.directory, p))
}

func position(coded []byte) *body.Position {
	lat, lon, ok := location.DecodePoint(coded)
	if !ok {
		return nil
	}
	return &body.Position{Lat: lat, Lon: lon}
}

// emergencyEnd takes a GROUP CALL EMERGENCY END. It ends its sender's own emergency or, if they
// have none and are authorised, all that they can have seen. It goes on only if none is left.
func (t *Tracker) emergencyEnd(now time.Time, key Key, e *entry, f traffic.Flow, m *monp.Message) (drop traffic.Drop) {
	raisers, own := t.Emergencies.Raisers(key), emergency.KeyOf(f)
	if slices.Contains(raisers, f.From.ID) {
		if r := t.Emergencies.Record(own); r != nil && m.Changed.Unix() >= r.Announced.Changed {
			drop = dropFor(t.Emergencies.End(now, own, f.From))
			t.Emergencies.Announced(now, key, stampOf(m)) // so that its repeats end nobody else's
		}
	} else {
		for _, id := range raisers {
			other := emergency.Key{Owner: id, Group: key.Group}
			if r := t.Emergencies.Record(other); r != nil && (m.Changed.Unix() > r.Announced.Changed || !f.From.User.MayCancelAnyEmergency) {
				drop = dropFor(t.Emergencies.End(now, other, f.From))
			}
		}
	}

	switch left := len(t.Emergencies.Raisers(key)) > 0; {
	case !left && e.is(m) && e.Type.Emergency():
		last := &e.group.last
		last.CallType, last.Changer, last.Changed = monp.BasicGroupCall, f.From.ID, due.Latest(last.Changed, m.Changed)
		t.followRecords(now, e, f.From.ID)
	case left && e.is(m):
		theirs := e.group.last
		theirs.Changed = due.Latest(theirs.Changed, m.Changed)
		t.Correct(f, t.corrected(key, theirs))
		fallthrough
	case left:
		return cmp.Or(drop, traffic.Superseded)
	}
	return traffic.Pass
}

// privateCancel takes a PRIVATE EMERGENCY CALL CANCEL, which names nobody. It is of its sender's own emergency, if they have one.
func (t *Tracker) privateCancel(now time.Time, f traffic.Flow) traffic.Drop {
	key := emergency.KeyOf(f)
	if own := t.Emergencies.Record(key); !own.Open() && !own.ClearedLately(now) {
		key = emergency.Key{Owner: key.Peer, Peer: key.Owner}
	}
	return dropFor(t.Emergencies.End(now, key, f.From))
}
