package emergency

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/internal/due"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

const (
	// After slowAfter without an answer, a notice is repeated less often. That is still a twenty-fifth of the packets of voice.
	slowAfter, slowRepeat = 5 * time.Second, 500 * time.Millisecond

	// room is what a datagram of 1,300 bytes has left for records, and stateSize what one takes besides its texts.
	room, stateSize, locationSize = 760, 100, 64
)

// Notice is word to one member. It is made from the records as they are now, so no queued notice can be out of date.
type Notice struct {
	To   mc.UserID
	Body body.EmergencyNotify
	// Repeat says that the member's last notice told the same.
	Repeat bool

	member *member
}

// member is someone who has yet to confirm what they must be told.
type member struct {
	id      mc.ServiceID
	user    mc.UserID
	pending map[Key]struct{}
	since   time.Time // of their last answer, or of the first notice
	sent    []uint64  // the versions in the last notice
}

// Notifier tells each member of every emergency that concerns them, until they confirm it or are no longer discovered.
// It is a state machine: it is given the time, and is not safe for concurrent use.
type Notifier struct {
	table   *Table
	members map[mc.ServiceID]*member
	due     due.Queue[mc.ServiceID]
}

// NewNotifier returns one that has nothing to tell.
func NewNotifier(t *Table) *Notifier { return &Notifier{table: t, members: map[mc.ServiceID]*member{}} }

// Tell has a member told of a record. It goes at once, unless an earlier notice awaits its answer.
func (n *Notifier) Tell(now time.Time, id mc.ServiceID, user mc.UserID, key Key) {
	m := n.members[id]
	if m == nil {
		m = &member{id: id, user: user, pending: map[Key]struct{}{}, since: now}
		n.members[id] = m
		n.due.Set(id, now)
	}
	m.pending[key] = struct{}{}
}

// Greet has a member who has just arrived, or come back, told the whole set. A handset
// shows an emergency until it is told of its end, so one that may show any is told the cleared records too.
func (n *Notifier) Greet(now time.Time, p *discovery.Presence, showsAny bool) {
	var keys []Key
	if m := n.members[p.ID]; m != nil { // an answer from before may be of another handset
		keys = slices.Collect(maps.Keys(m.pending))
		n.Leave(p.ID)
	}
	n.table.mu.Lock()
	for key, r := range n.table.records {
		if (r.Open() || showsAny) && (key.Owner == p.ID || key.Peer == p.ID || p.In(key.Group)) {
			keys = append(keys, key)
		}
	}
	n.table.mu.Unlock()
	for _, key := range keys {
		n.Tell(now, p.ID, p.User.ID, key)
	}
}

// Leave stops telling a member.
func (n *Notifier) Leave(id mc.ServiceID) {
	delete(n.members, id)
	n.due.Remove(id)
}

// Deadline returns when Next will have a notice, or the zero time.
func (n *Notifier) Deadline() time.Time { return n.due.Next() }

// Next returns a notice that is due. It holds as many records as fit, the open ones first.
func (n *Notifier) Next(now time.Time) (Notice, bool) {
	for id, ok := n.due.Pop(now); ok; id, ok = n.due.Pop(now) {
		m := n.members[id]
		notice := Notice{To: m.user, Body: body.EmergencyNotify{Run: n.table.run}, member: m}
		var versions []uint64
		size := 0
		for _, r := range n.pending(m) {
			state := r.State(now)
			if size += sizeOf(state); size > room && versions != nil {
				break
			}
			notice.Body.Emergencies, versions = append(notice.Body.Emergencies, state), append(versions, r.Version)
		}
		if versions == nil { // the table has forgotten them
			n.Leave(id)
			continue
		}
		wait := body.EmergencyRepeat
		if now.Sub(m.since) > slowAfter {
			wait = slowRepeat
		}
		n.due.Set(id, now.Add(wait))
		notice.Repeat, m.sent = slices.Equal(m.sent, versions), versions
		return notice, true
	}
	return Notice{}, false
}

func (n *Notifier) pending(m *member) (records []*Record) {
	for key := range m.pending {
		if r := n.table.Record(key); r != nil {
			records = append(records, r)
		} else {
			delete(m.pending, key)
		}
	}
	rank := map[bool]int{true: 0, false: 1}
	slices.SortFunc(records, func(a, b *Record) int {
		return cmp.Or(cmp.Compare(rank[a.Open()], rank[b.Open()]), cmp.Compare(a.Version, b.Version))
	})
	return records
}

func sizeOf(s body.EmergencyState) int {
	size := stateSize + len(s.User) + len(s.Group) + len(s.Peer) + len(s.Press) + len(s.By) + len(s.Reason)
	if s.Location != nil {
		size += locationSize
	}
	return size
}

// Delivered takes a member's answer to a notice.
func (n *Notifier) Delivered(now time.Time, notice Notice) {
	m := notice.member
	if n.members[m.id] != m {
		return
	}
	before := len(m.pending)
	for _, s := range notice.Body.Emergencies {
		if key := (Key{s.User, s.Group, s.Peer}); n.table.confirm(now, key, s.Version, m.id) {
			delete(m.pending, key)
		}
	}
	switch m.since = now; len(m.pending) {
	case 0:
		n.Leave(m.id)
	case before: // a second answer to one notice
	default:
		n.due.Set(m.id, now)
	}
}

// confirm notes that a member knows a version of a record, and reports whether that is the latest.
func (t *Table) confirm(now time.Time, key Key, version uint64, member mc.ServiceID) bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	e := t.records[key]
	if e == nil || e.Version != version {
		return e == nil
	}
	if !e.Open() && member == key.Owner && e.ownerKnew.IsZero() {
		e.ownerKnew = now
	}
	return true
}
