// Package calls follows calls from the passing packets, and enforces annex A of TS 23.180 on
// them. It does not arbitrate: handsets run their calls, and the floor, among themselves.
//
// A call is an emergency exactly while somebody has an open record in it. Packets can open and
// clear their sender's record, and one that says otherwise than the records is not passed on.
package calls

import (
	"maps"
	"slices"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/emergency"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/floor"
	"example.com/iopsgw/internal/wire/monp"
	"example.com/iopsgw/internal/wire/packet"
	"example.com/iopsgw/internal/wire/sds"
	"example.com/iopsgw/sdk/mc"
)

const talkerSilence = 4 * time.Second // T203 of TS 24.380

// talkerGap is the pause after which another's voice makes them the talker, with no floor message seen.
const talkerGap = 200 * time.Millisecond

// Key names a group's call, or the private call of two users.
type Key = emergency.Place

// Call is what the packets have said of one call.
type Call struct {
	Key
	ID           uint16
	Type         monp.CallType
	Voice        Voice
	Originator   mc.ServiceID
	Changer      mc.ServiceID // who gave it its type
	Talker       mc.ServiceID // or nobody
	TalkingSince time.Time    // zero with no talker
	Since        time.Time    // when the gateway first saw it
	Class        mc.Class     // of what the call shares, such as its bearer; see decision for that of a packet
	LoweredBy    string       // a plugin that has lowered somebody's class in this emergency

	// Witness is who was seen to set the call up or change its type: the originator
	// or changer, unless the gateway came in on someone's repeat of an ordinary call.
	Witness mc.ServiceID
}

// Builtin returns the class that the call has unless a plugin says otherwise.
func (c Call) Builtin() mc.Class { return builtin(c.Type) }

func builtin(t monp.CallType) mc.Class {
	switch {
	case t.Emergency():
		return mc.Emergency
	case t == monp.ImminentPerilGroupCall:
		return mc.High
	}
	return mc.Routine
}

// Change is a call's new state. Several changes to one call may be merged into one.
type Change struct {
	Call
	Ended bool
}

type entry struct {
	Call
	voice    time.Time // of the talker's last packet
	expires  time.Time
	group    groupState
	decision Decision
}

// Tracker holds the calls: one for each group, and at most maxPrivate for each user who sets them up.
// It is safe for concurrent use, and never holds its lock for more than a walk over the calls.
type Tracker struct {
	Options

	mu        sync.Mutex
	directory *directory.Directory
	calls     map[Key]*entry
	private   map[mc.ServiceID]int   // calls, by originator
	ranks     map[mc.ServiceID]uint8 // the floor priorities above 0
	changes   map[Key]Change
	deadlines due.Queue[Key] // never late, but often early: packets move a deadline without telling it
}

// Options are a tracker's parts. Its functions must not wait.
type Options struct {
	Emergencies *emergency.Table
	Gateway     mc.ServiceID // the name in which the gateway ends a call's emergency
	// Wake is given the time by which Advance is needed.
	Wake func(by time.Time)
	// Correct sends the sender of a flow a message that puts their view of the group's call right.
	Correct func(f traffic.Flow, m monp.Message)
}

// NewTracker returns a tracker with no calls.
func NewTracker(d *directory.Directory, o Options) *Tracker {
	return &Tracker{
		Options: o, directory: d,
		calls: map[Key]*entry{}, private: map[mc.ServiceID]int{}, ranks: map[mc.ServiceID]uint8{}, changes: map[Key]Change{},
	}
}

// SetDirectory replaces the directory.
func (t *Tracker) SetDirectory(d *directory.Directory) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.directory = d
}

// Inspect implements distribution.Inspector.
func (t *Tracker) Inspect(now time.Time, f traffic.Flow, p packet.Packet) (mc.Class, traffic.Drop) {
	t.mu.Lock()
	defer t.mu.Unlock()
	key := emergency.KeyOf(f).Place()
	class := t.class(key, f.From) // a message that ends an emergency is still part of it

	var drop traffic.Drop
	switch {
	case p.Dst.Port() == monp.Port:
		drop = t.callControl(now, key, f, p.Payload)
	case floor.Is(p.Payload):
		drop = t.floorControl(now, key, f, p.Payload)
	case sds.Is(p.Payload) && isSDS(p.Payload):
		drop = traffic.SDSOnMediaPort
	default:
		t.media(now, t.calls[key], f.From.ID, p.Payload)
		return class, traffic.Pass
	}
	return max(class, t.class(key, f.From)), drop
}

func isSDS(payload []byte) bool {
	_, err := sds.Parse(payload)
	return err == nil
}

func (t *Tracker) callControl(now time.Time, key Key, f traffic.Flow, payload []byte) traffic.Drop {
	m, err := monp.Parse(payload)
	switch {
	case err != nil:
		return traffic.MalformedControl
	case !m.MayBeFrom(f.From.ID):
		return traffic.FalseSender
	case m.Type.Private() != (f.Group == nil):
		return traffic.WrongTarget
	case f.Group == nil:
		return t.privateControl(now, key, f, &m)
	}
	return t.groupControl(now, key, f, &m)
}

func (t *Tracker) media(now time.Time, e *entry, from mc.ServiceID, payload []byte) {
	if e == nil || !isRTP(payload) {
		return
	}
	if e.Talker == from {
		e.voice = now
	} else if e.Talker == "" || now.Sub(e.voice) > talkerGap {
		t.setTalker(now, e, from)
	}
}

// isRTP tells voice from RTCP and keep-alives (RFC 5761 4), which must not prolong a burst.
func isRTP(b []byte) bool {
	const header = 12
	return len(b) > header && b[0]>>6 == 2 && (b[1] < 192 || b[1] > 223)
}

func (t *Tracker) setTalker(now time.Time, e *entry, talker mc.ServiceID) {
	e.voice = now
	if e.Talker != talker {
		if e.Talker, e.TalkingSince = talker, now; talker == "" {
			e.TalkingSince = time.Time{}
		}
		t.changed(now, e)
	}
}

// setType gives the call its built-in class at once, so that an emergency does not wait for a plugin.
func (t *Tracker) setType(now time.Time, e *entry, to monp.CallType, changer, witness mc.ServiceID) {
	if e.Type == to && e.Changer == changer {
		return
	}
	if e.Changer = changer; e.Type != to {
		e.Type, e.Class, e.Witness, e.decision, e.LoweredBy = to, builtin(to), witness, Decision{}, ""
	}
	t.changed(now, e)
}

func (t *Tracker) changed(now time.Time, e *entry) {
	t.changes[e.Key] = Change{Call: e.Call}
	t.deadlines.Set(e.Key, now)
	t.Wake(now)
}

func (t *Tracker) end(now time.Time, e *entry) {
	delete(t.calls, e.Key)
	t.deadlines.Remove(e.Key)
	if e.Group == "" {
		if t.private[e.Originator]--; t.private[e.Originator] == 0 {
			delete(t.private, e.Originator)
		}
	}
	t.changes[e.Key] = Change{Call: e.Call, Ended: true}
	t.Wake(now)
}

// Advance ends what has fallen silent. It returns the changes since it last ran, and when to run again.
func (t *Tracker) Advance(now time.Time) (changes []Change, next time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for key, ok := t.deadlines.Pop(now); ok; key, ok = t.deadlines.Pop(now) {
		t.age(now, t.calls[key])
	}
	changes = slices.Collect(maps.Values(t.changes))
	clear(t.changes)
	return changes, t.deadlines.Next()
}

func (t *Tracker) age(now time.Time, e *entry) {
	if e.Talker != "" && !now.Before(e.voice.Add(talkerSilence)) {
		t.setTalker(now, e, "")
	}
	next := e.expires
	if e.Talker != "" {
		next = e.voice.Add(talkerSilence)
	} else if e.Group == "" && !e.voice.IsZero() {
		next = e.voice.Add(privateIdle)
	}
	if now.Before(next) {
		t.deadlines.Set(e.Key, next)
	} else {
		t.end(now, e)
	}
}

// Calls returns the calls in progress, in no order.
func (t *Tracker) Calls() []Call {
	t.mu.Lock()
	defer t.mu.Unlock()
	calls := make([]Call, 0, len(t.calls))
	for _, e := range t.calls {
		calls = append(calls, e.Call)
	}
	return calls
}

// Call returns the call in a place, if there is one.
func (t *Tracker) Call(key Key) (Call, bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if e := t.calls[key]; e != nil {
		return e.Call, true
	}
	return Call{}, false
}

// Len returns the number of calls in progress.
func (t *Tracker) Len() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.calls)
}
