// Package emergency keeps the record of who is in an emergency, and tells the members.
//
//	      raise            an operator
//	none -------> open --------------> acknowledged
//	                ^ \                    /
//	      new press |  '--> cleared <-----'  by its owner, an authorised user or an operator
//	                '--------'
//
// Nothing else ends one: no timer, no call, no departure and no restart.
package emergency

import (
	"slices"
	"time"

	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Key names the one record of a user and a target. Either Group or Peer is set.
type Key struct {
	Owner mc.ServiceID `json:"owner"`
	Group mc.GroupID   `json:"group,omitzero"`
	Peer  mc.ServiceID `json:"peer,omitzero"`
}

func (k Key) String() string { return string(k.Owner) + " " + string(k.Group) + " " + string(k.Peer) }

// Record is one emergency. It is never changed, only replaced. Its JSON is a stored format.
type Record struct {
	Key
	User     mc.UserID      `json:"user"`
	Agency   mc.Agency      `json:"agency,omitzero"`
	Since    time.Time      `json:"since"` // only ever shown, as are the other times
	Location *body.Position `json:"location,omitzero"`
	Located  time.Time      `json:"located,omitzero"` // when the location was given
	Moves    uint32         `json:"moves,omitzero"`   // of Location, so that two machines can tell whose is later

	Acknowledged *Action `json:"acknowledged,omitzero"`
	Cleared      *Action `json:"cleared,omitzero"`

	// Press is the owner's name for the latest press. It is empty until they have given it by SIP.
	Press body.Press `json:"press,omitzero"`
	// Alias is the gateway's name for a press that it first heard of by a packet.
	Alias   body.Press   `json:"alias,omitzero"`
	Number  uint32       `json:"number"`            // of the latest press
	Earlier []body.Press `json:"earlier,omitempty"` // the last few, whose late repeats must change nothing
	// Announced is the latest type change of the group's call that was seen while the record was open.
	Announced Stamp `json:"announced,omitzero"`

	Version uint64 `json:"version"` // rises with each change that members are told of, over all records
}

// Action says who acknowledged or cleared an emergency: a user or an operator.
type Action struct {
	User     mc.UserID `json:"user,omitzero"`
	Operator string    `json:"operator,omitzero"` // the name of their token
	At       time.Time `json:"at"`
	Reason   string    `json:"reason,omitzero"`
}

// By returns the name of the user or the operator.
func (a *Action) By() string { return string(a.User) + a.Operator }

// Stamp identifies a change of a group call's type, by the handsets' clocks.
type Stamp struct {
	Call    uint16 `json:"call"`
	Changed int64  `json:"changed"` // Unix seconds
}

// Open reports whether there is a record, and it has not been cleared.
func (r *Record) Open() bool { return r != nil && r.Cleared == nil }

// name is what members know the latest press by.
func (r *Record) name() body.Press {
	if r.Press != "" {
		return r.Press
	}
	return r.Alias
}

func (r *Record) current(p body.Press) bool { return r != nil && (p == r.Press || p == r.Alias) }
func (r *Record) earlier(p body.Press) bool { return r != nil && slices.Contains(r.Earlier, p) }

// presses returns the earlier presses of the record that follows r.
func (r *Record) presses() []body.Press {
	if r == nil {
		return nil
	}
	all := without(append(slices.Clone(r.Earlier), r.name()), "")
	return all[max(len(all)-maxEarlier, 0):]
}

// State returns the record as handsets are told it.
func (r *Record) State(now time.Time) body.EmergencyState {
	s := body.EmergencyState{
		User: r.Owner, EmergencyTarget: body.EmergencyTarget{Group: r.Group, Peer: r.Peer},
		Press: r.name(), Number: r.Number, Version: r.Version, Status: body.Open,
	}
	if r.Cleared != nil {
		s.Status, s.By, s.Reason = body.Cleared, r.Cleared.By(), r.Cleared.Reason
		return s
	}
	if s.Age, s.Location = uint32(min(max(now.Sub(r.Since)/time.Second, 0), 1<<31)), r.Location; r.Acknowledged != nil {
		s.Status, s.By = body.Acknowledged, r.Acknowledged.By()
	}
	return s
}

// Change is one record replacing another. Old is nil for the first, and New when a cleared record is forgotten.
type Change struct {
	Old, New *Record
	Restored bool // it comes from before a restart, and is no news
}

// Raised reports whether the change is a press of the key, in an emergency that is open already or not.
func (c Change) Raised() bool {
	return c.New.Open() && (!c.Old.Open() || c.Old.Number != c.New.Number)
}

// Acknowledged reports whether the change is an operator's acknowledgement.
func (c Change) Acknowledged() bool {
	return c.New.Open() && c.New.Acknowledged != nil && c.Old != nil && c.Old.Acknowledged == nil
}

// Ended reports whether the change clears an open record.
func (c Change) Ended() bool { return c.Old.Open() && !c.New.Open() }
