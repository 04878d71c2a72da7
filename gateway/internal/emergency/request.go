package emergency

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Why a request is refused. The user is shown the text.
var (
	ErrNotYours      = errors.New("the MCPTT ID is not this user's")
	ErrNotAuthorised = errors.New("the user is not authorised for IOPS")
	ErrNotAMember    = errors.New("the user is not a member of that voice group")
	ErrUnknownPeer   = errors.New("the site has no other user with that MCPTT ID")
	ErrNotPermitted  = errors.New("emergency calls are not permitted in that group")
	ErrNoUpgrade     = errors.New("the user is not authorised to upgrade a call in progress")
	ErrNoCancel      = errors.New("the user is not authorised to cancel another's emergency")
	ErrTooMany       = fmt.Errorf("the user has %d private emergencies open already", maxOpenPrivate)
)

// Why a user has ended an emergency.
const (
	byOwner      = "cancelled by its owner"
	byAuthorised = "cancelled by an authorised user"
)

// Serve answers an authenticated user's request. Its repeats change nothing, in whatever order they come.
// The error is ErrTooOften or nil: every other refusal is final, and is in the response.
func (t *Table) Serve(now time.Time, d *directory.Directory, from mc.UserID, q *body.EmergencyRequest) (*body.EmergencyResponse, error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	var r *Record
	var err error
	switch u := d.Owner(voice(q.ID)); {
	case u == nil || u.ID != from:
		err = ErrNotYours
	case !u.MayUseIOPS:
		err = ErrNotAuthorised
	case q.Action == body.Raise:
		r, err = t.raise(now, d, u, q)
	default:
		r, err = t.cancel(now, d, u, q)
	}
	if o := t.users[from]; o != nil {
		o.heard = now
	}
	switch {
	case errors.Is(err, ErrTooOften):
		return nil, err
	case err != nil:
		return &body.EmergencyResponse{Status: body.Failure, Reason: err.Error()}, nil
	}
	return &body.EmergencyResponse{Status: body.Success, Run: t.run, Emergency: new(r.State(now))}, nil
}

func voice(id mc.ServiceID) directory.Identity { return directory.Identity{Service: mc.MCPTT, ID: id} }

func (t *Table) raise(now time.Time, d *directory.Directory, u *directory.User, q *body.EmergencyRequest) (*Record, error) {
	key := Key{q.ID, q.Group, q.Peer}
	old := t.record(key)
	if old.current(q.Press) || old.earlier(q.Press) {
		if old.Open() && old.current(q.Press) && q.Location != nil && (old.Location == nil || *old.Location != *q.Location) && t.spend(now, u.ID) == nil {
			moved := *old
			moved.Location, moved.Moves = q.Location, old.Moves+1
			return t.put(now, moved), nil
		}
		return old, nil
	}
	if old != nil && !old.Open() && old.Press == "" && old.Alias != "" && now.Sub(old.Since).Abs() < inFlight {
		named := *old // the packet of this press came first, and has been cancelled already
		named.Press = q.Press
		return t.amend(now, named), nil
	}
	if !old.Open() {
		if err := cmp.Or(checkTarget(d, u, key), t.mayRaise(d, u, key, q.Upgrade)); err != nil {
			return nil, err
		}
		r := newRecord(now, u, key, old)
		r.Press, r.Location = q.Press, q.Location
		return t.put(now, r), nil
	}

	next := *old
	if old.Press != "" { // the key was pressed again, so the alarm sounds again
		if err := t.spend(now, u.ID); err != nil {
			return nil, err
		}
		next.Earlier, next.Number, next.Alias, next.Acknowledged = old.presses(), old.Number+1, "", nil
	}
	next.Press, next.Location, next.Moves = q.Press, cmp.Or(q.Location, old.Location), old.Moves+1
	return t.put(now, next), nil
}

func newRecord(now time.Time, u *directory.User, key Key, old *Record) Record {
	r := Record{Key: key, User: u.ID, Agency: u.Agency, Since: now, Number: 1, Earlier: old.presses()}
	if old != nil {
		r.Number += old.Number
	}
	return r
}

func checkTarget(d *directory.Directory, u *directory.User, key Key) error {
	switch {
	case key.Group == "" && (key.Peer == key.Owner || d.Owner(voice(key.Peer)) == nil):
		return ErrUnknownPeer
	case key.Group != "" && (!slices.Contains(u.Groups, key.Group) || d.Group(key.Group).Service != mc.MCPTT):
		return ErrNotAMember
	}
	return nil
}

// mayRaise applies annex A. To join an emergency that is going on is no upgrade.
func (t *Table) mayRaise(d *directory.Directory, u *directory.User, key Key, upgrade bool) error {
	switch g := d.Group(key.Group); {
	case key.Group == "":
		return t.roomForPrivate(u.ID)
	case g != nil && !g.EmergencyCalls:
		return ErrNotPermitted
	case upgrade && !u.MayUpgradeToEmergency && len(t.raisers[key.Place()]) == 0:
		return ErrNoUpgrade
	}
	return nil
}

func (t *Table) roomForPrivate(user mc.UserID) error {
	private := 0
	for _, key := range t.owner(user).open {
		if key.Group == "" {
			private++
		}
	}
	if private >= maxOpenPrivate {
		return ErrTooMany
	}
	return nil
}

func (t *Table) cancel(now time.Time, d *directory.Directory, by *directory.User, q *body.EmergencyRequest) (*Record, error) {
	key := Key{cmp.Or(q.User, q.ID), q.Group, q.Peer}
	old, own := t.record(key), key.Owner == q.ID
	switch known := q.Press == "" || old.current(q.Press); {
	case !own && !by.MayCancelAnyEmergency:
		return nil, ErrNoCancel
	case old.earlier(q.Press), old != nil && !old.Open() && known:
		return old, nil
	case old.Open() && !known && !own: // the sender has not seen the latest press
		return old, nil
	}

	var next Record
	if old.Open() {
		next = *old
	} else { // the cancellation has overtaken its press, or the gateway has forgotten that
		u := d.Owner(voice(key.Owner))
		if u == nil {
			return nil, ErrUnknownPeer
		} else if err := checkTarget(d, u, key); err != nil {
			return nil, err
		}
		next = newRecord(now, u, key, old)
	}
	if q.Press != "" && !old.current(q.Press) {
		next.Earlier, next.Press = old.presses(), q.Press
	}
	return t.clearAs(now, next, by)
}

func (t *Table) clearAs(now time.Time, r Record, by *directory.User) (*Record, error) {
	if err := t.spend(now, by.ID); err != nil {
		return nil, err
	}
	if r.Cleared = (&Action{User: by.ID, At: now, Reason: byAuthorised}); by.MCPTTID == r.Owner {
		r.Cleared.Reason = byOwner
	}
	return t.put(now, r), nil
}

// Acknowledge marks a user's open emergencies as seen by an operator, and returns how many there are.
func (t *Table) Acknowledge(now time.Time, user mc.UserID, operator string) int {
	return t.eachOpen(user, func(r Record) {
		if r.Acknowledged == nil {
			r.Acknowledged = &Action{Operator: operator, At: now}
			t.put(now, r)
		}
	})
}

// Clear ends a user's open emergencies for an operator, and returns how many there were.
func (t *Table) Clear(now time.Time, user mc.UserID, operator, reason string) int {
	return t.eachOpen(user, func(r Record) {
		r.Cleared = &Action{Operator: operator, At: now, Reason: reason}
		t.put(now, r)
	})
}

func (t *Table) eachOpen(user mc.UserID, do func(Record)) int {
	t.mu.Lock()
	defer t.mu.Unlock()
	o := t.users[user]
	if o == nil {
		return 0
	}
	open := o.open
	for _, key := range open {
		do(*t.record(key))
	}
	return len(open)
}
