// Package priority is the hook that gives users and calls their class. It is
// asked when something changes, never per packet. The first opinion decides.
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
	Review   bool         // decided again after a reload: do not count it twice
	Builtin  policy.Class // what the gateway gives if no plugin has an opinion
	CallType CallType
	Group    policy.Group // of a group call
	Peer     policy.User  // of a private call
}

// A Trigger is why the hook is asked.
type Trigger int

// The triggers: an authorised user requests priority state, or a call has changed.
const (
	UserRequest Trigger = iota
	CallChange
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
	Decided bool
	Class   policy.Class
	Reason  string
}

// Give decides the class.
func Give(class policy.Class, reason string) Verdict { return Verdict{true, class, reason} }

// NoOpinion leaves the class to later plugins, and then to the built-in rule.
func NoOpinion() Verdict { return Verdict{} }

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
		}
	}
	return r
}
