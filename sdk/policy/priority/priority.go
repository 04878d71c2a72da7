// Package priority is the hook that gives users and calls their class, and users their floor
// rights. It is asked when something changes, never per packet. The first opinion decides.
package priority

import (
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

// A Request asks for the class of a user or of a call.
type Request struct {
	Time     time.Time
	User     policy.User // who asks; of a call, its talker or else its originator
	Site     policy.Site
	Service  policy.Service
	Trigger  Trigger
	Review   bool         // a standing matter is decided again: do not count it twice
	Builtin  policy.Class // what the gateway gives if no plugin has an opinion
	CallType CallType
	Group    policy.Group // of a group call
	Peer     policy.User  // of a private call

	CallID        int // tells a call from the next in the same place
	CallSince     time.Time
	TalkingSince  time.Time // when User's burst began; zero if they are not talking
	FloorPriority uint8     // with FloorRights, what the directory gives
}

// TalkTime returns how long User has been talking, or 0 if they are not.
func (r *Request) TalkTime() time.Duration {
	if r.TalkingSince.IsZero() {
		return 0
	}
	return r.Time.Sub(r.TalkingSince)
}

// A Trigger is why the hook is asked.
type Trigger int

// The triggers: an authorised user requests priority state, or a call has changed.
const (
	UserRequest Trigger = iota
	CallChange
	// FloorRights asks for a user's floor priority and talk limit, and not for a class. It is asked on their
	// arrival and at each end of their bursts, but only of a plugin to which the site's config gives floor bounds.
	FloorRights
)

// A CallType is the type of a call (TS 24.379 15.2.11).
type CallType int

// The call types.
const (
	NoCall CallType = iota
	BasicGroupCall
	BroadcastGroupCall
	EmergencyGroupCall
	ImminentPerilGroupCall
	PrivateCall
	EmergencyPrivateCall
)

// A Verdict is a rule's answer.
type Verdict struct {
	Decided  bool
	Class    policy.Class
	Reason   string
	AskAgain time.Time // zero: only when something changes

	// These count only with the trigger FloorRights.
	FloorPriority    uint8
	HasFloorPriority bool
	TalkLimit        time.Duration
}

// Give decides the class.
func Give(class policy.Class, reason string) Verdict {
	return Verdict{Decided: true, Class: class, Reason: reason}
}

// NoOpinion leaves the class to later plugins, and then to the built-in rule.
func NoOpinion() Verdict { return Verdict{} }

// Until has the gateway ask again at that time, as at the end of a shift. That request has Review set.
func (v Verdict) Until(t time.Time) Verdict {
	v.AskAgain = t
	return v
}

// WithFloorPriority says whom the user may interrupt: anyone with a lower one, unless they are in an emergency.
func (v Verdict) WithFloorPriority(priority uint8) Verdict {
	v.FloorPriority, v.HasFloorPriority = priority, true
	return v
}

// WithTalkLimit sets the longest burst that the user may talk.
func (v Verdict) WithTalkLimit(limit time.Duration) Verdict {
	v.TalkLimit = limit
	return v
}

var rule func(*Request) Verdict //nolint:unused // read by the export, in WebAssembly

// Handle sets the rule. Call it from init.
func Handle(f func(*Request) Verdict) { rule = f }

func decode(request string) *Request {
	r := new(Request)
	for f := abi.Read(request); f.Next(); {
		switch f.Tag {
		case 1:
			r.Time = f.Time()
		case 2:
			r.User = record.User(f.Data)
		case 3:
			r.Site = record.Site(f.Data)
		case 4:
			r.Service = policy.Service(f.Int())
		case 5:
			r.Trigger = Trigger(f.Int())
		case 6:
			r.Review = f.Bool()
		case 7:
			r.Builtin = policy.Class(f.Int())
		case 8:
			r.CallType = CallType(f.Int())
		case 9:
			r.Group = record.Group(f.Data)
		case 10:
			r.Peer = record.User(f.Data)
		case 11:
			r.CallID = f.Int()
		case 12:
			r.CallSince = f.Time()
		case 13:
			r.TalkingSince = f.Time()
		case 14:
			r.FloorPriority = uint8(f.Int())
		}
	}
	return r
}
