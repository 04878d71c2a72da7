package emergency

import (
	"crypto/rand"
	"errors"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/internal/wire/ie"
)

// inFlight is how long a packet may follow word that was sent after it.
const inFlight = 2 * time.Second

// ErrLate means that a packet repeats an emergency which has been cleared.
var ErrLate = errors.New("the emergency has been cleared")

// Packet is what one of the standard's packets says of its own sender's emergency.
type Packet struct {
	Flow     traffic.Flow
	Upgrade  bool
	Location *body.Position
	Stamp    Stamp // of an announcement
}

// KeyOf returns the key of the emergency that the sender of a flow would raise with it.
func KeyOf(f traffic.Flow) Key {
	if f.Group != nil {
		return Key{Owner: f.From.ID, Group: f.Group.ID}
	}
	return Key{Owner: f.From.ID, Peer: f.To.ID}
}

// Overhear opens a record for the true sender of a packet, unless one is open or the packet is a late repeat.
func (t *Table) Overhear(now time.Time, d *directory.Directory, p Packet) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	key, from := KeyOf(p.Flow), p.Flow.From
	old := t.record(key)
	switch {
	case old.Open():
		return nil
	case old == nil:
	case p.Stamp != Stamp{} && p.Stamp.Call == old.Announced.Call && p.Stamp.Changed <= old.Announced.Changed && p.Stamp.Changed < ie.MaxSeconds:
		return ErrLate
	case from.Extended: // the packet may be from before the handset knew, and a new press comes by SIP too
		if knew := t.records[key].ownerKnew; knew.IsZero() || now.Sub(knew) < inFlight {
			return ErrLate
		}
	}
	if err := t.mayRaise(d, from.User, key, p.Upgrade); err != nil {
		return err
	}
	r := newRecord(now, from.User, key, old)
	r.Alias, r.Location, r.Announced = body.Press(rand.Text()[:12]), p.Location, p.Stamp
	t.put(now, r)
	t.owner(r.User).heard = now
	return nil
}

// Announced notes a change of a group call's type. Whatever is open in the group was open at that change.
func (t *Table) Announced(now time.Time, group Place, s Stamp) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, id := range t.raisers[group] {
		if r := *t.record(Key{Owner: id, Group: group.Group}); r.Announced.Call != s.Call || r.Announced.Changed < s.Changed {
			r.Announced = s
			t.amend(now, r)
		}
	}
}

// End clears a record on the word of a packet from a user who may do so. A handset
// that has the emergency flow is believed only there, since packets can overtake a new press.
func (t *Table) End(now time.Time, key Key, from *traffic.Member) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	r := t.record(key)
	switch {
	case !r.Open():
		return nil
	case key.Owner != from.ID && !from.User.MayCancelAnyEmergency:
		return ErrNoCancel
	case from.Extended:
		return nil
	}
	_, err := t.clearAs(now, *r, from.User)
	return err
}

// ClearedLately reports whether a packet that cancels the record may still be repeated.
func (r *Record) ClearedLately(now time.Time) bool {
	return r != nil && r.Cleared != nil && now.Sub(r.Cleared.At).Abs() < inFlight
}
