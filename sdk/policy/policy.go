// Package policy is the Go SDK for iopsgw plugins, for standard Go and TinyGo.
//
// A plugin is a main package that hands plain functions to the packages of the
// hooks it wants: priority, subscribe, content and format. Importing one of
// them makes the module export that hook, which fails until it has a function.
//
//	func init() { subscribe.Handle(mayWatch) }
//
//	func mayWatch(r *subscribe.Request) subscribe.Verdict {
//		if r.User.Attributes.IsYes("covert") && r.User.Agency != r.Subscriber.Agency {
//			return subscribe.Deny("not visible outside their agency")
//		}
//		return subscribe.NoOpinion()
//	}
//
//	func main() {} // never runs
//
// Each hook runs in an instance of its own, which may be replaced between two
// calls. Keep only the config in variables, and the rest in package state.
// A rule may keep or change any part of its request.
//
// This package holds what the hooks share. Every enumeration may gain values.
package policy

import "example.com/iopsgw/sdk/policy/internal/abi"

// A User is someone involved in a request. The zero User is nobody.
type User struct {
	ID         string // IOPS MC ID
	ServiceID  string // MCPTT ID or MCData ID
	Agency     string
	Attributes Attributes
	Class      Class // at present
	Priority   bool  // in priority state
}

// A Group is an IOPS group. The zero Group is none.
type Group struct {
	ID         string
	Service    Service
	Attributes Attributes
}

// Attributes are free-form facts from the directory, such as role: commander,
// sorted by key. They are not a map because making one costs more than most rules.
type Attributes []Attribute

// An Attribute is one such fact.
type Attribute struct{ Key, Value string }

// Get returns the value of key, or "" if there is none.
func (a Attributes) Get(key string) string {
	for i := range a {
		if a[i].Key == key {
			return a[i].Value
		}
	}
	return ""
}

// Site is the load on the site. The priority counts leave out the user who asks
// or sends, so that a cap gives the same answer when it is asked again.
type Site struct {
	Users               int // discovered
	Calls               int // in progress
	PriorityUsers       int // in priority state
	AgencyPriorityUsers int // those of them in the same agency
}

// A Class is a priority class. A higher one is always served first.
type Class int

// The classes.
const (
	Routine Class = iota
	High
	Emergency
)

// A Service is an MC service.
type Service int

// The services: voice and data.
const (
	MCPTT Service = iota + 1
	MCData
)

// Access is what a subscribe or content verdict says. Any plugin's denial wins.
type Access int

// The answers.
const (
	Undecided Access = iota
	Allowed
	Denied
)

// A Level is the importance of a log line.
type Level int

// The levels.
const (
	Debug Level = iota
	Info
	Warning
	Error
)

// Log writes a line to the gateway's log, which cuts it to 512 bytes and drops
// it beyond the plugin's log rate.
func Log(level Level, text string) { abi.Log(int32(level), text) }

// Count adds to a counter that appears in the gateway's metrics. A name is up to 64 lower-case
// letters, digits and underscores, starting with a letter. Names beyond the first 32 share one counter.
func Count(name string, n uint32) { abi.Count(name, n) }

// Describe tells the operator, in a line, what the plugin is for. Call it from init, or while reading the config.
func Describe(text string) { abi.Describe(text) }
