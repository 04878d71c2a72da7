// Package subscribe is the hook that says who may watch whom. It can only
// narrow: an allow never overrides a user's own privacy choice.
package subscribe

import (
	"time"

	"example.com/iopsgw/sdk/policy"
	"example.com/iopsgw/sdk/policy/internal/abi"
	"example.com/iopsgw/sdk/policy/internal/record"
)

// A Request asks whether Subscriber may watch one target: User or Group. The other is zero.
type Request struct {
	Time       time.Time
	Subscriber policy.User
	Site       policy.Site
	Service    policy.Service
	Review     bool // a standing matter is decided again: do not count it twice
	User       policy.User
	Group      policy.Group
}

// A Verdict is a rule's answer.
type Verdict struct {
	Access   policy.Access
	Reason   string
	AskAgain time.Time // zero: only when the plugin, its data or the directory changes
}

// Allow accepts the subscription, unless another plugin denies it.
func Allow() Verdict { return Verdict{Access: policy.Allowed} }

// Deny refuses the subscription. The subscriber may be shown the reason.
func Deny(reason string) Verdict { return Verdict{Access: policy.Denied, Reason: reason} }

// NoOpinion leaves the matter to the other plugins. If none denies, it is allowed.
func NoOpinion() Verdict { return Verdict{} }

// Until has the gateway ask again at that time, as at the end of a shift. That request has Review set.
func (v Verdict) Until(t time.Time) Verdict {
	v.AskAgain = t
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
			r.Subscriber = record.User(f.Data)
		case 3:
			r.Site = record.Site(f.Data)
		case 4:
			r.Service = policy.Service(f.Int())
		case 5:
			r.Review = f.Bool()
		case 6:
			r.User = record.User(f.Data)
		case 7:
			r.Group = record.Group(f.Data)
		}
	}
	return r
}
