// Package api is the operator's HTTP API: the types that docs/openapi.yaml describes, and a client.
package api

import (
	"net/netip"
	"runtime/debug"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Root starts the path of every call.
const Root = "/api/v1"

// TokenFile is the name, in the state directory, of the file that holds the first token.
const TokenFile = "admin.token"

// Version returns the release or commit that the Go toolchain stamped into this binary.
func Version() string {
	if info, ok := debug.ReadBuildInfo(); ok && info.Main.Version != "" {
		return info.Main.Version
	}
	return "(devel)"
}

// Status is the site at one moment. On the wire it also has "plugins", a list of plugins.Status.
type Status struct {
	Version       string         `json:"version"`
	Realm         string         `json:"realm"`
	Time          time.Time      `json:"time"`
	StartedAt     time.Time      `json:"started_at"`
	SIP           netip.AddrPort `json:"sip"`
	Media         netip.AddrPort `json:"media"`
	Radio         string         `json:"radio,omitzero"` // the browser radio's address, if it is on
	PeriodSeconds int            `json:"period_seconds"`
	Revision      uint64         `json:"revision"` // changes when the users or the census do

	Users          UserCounts `json:"users"`
	Subscriptions  int        `json:"subscriptions"`
	CallCount      int        `json:"call_count"`
	Emergencies    int        `json:"emergencies"`    // groups and pairs of users that have one, with or without a call
	AlarmCount     int        `json:"alarm_count"`    // people who are in one
	Unacknowledged int        `json:"unacknowledged"` // of those
	Alarms         []Alarm    `json:"alarms"`         // the most urgent, if there are many
	Calls          []Call     `json:"calls"`          // the most urgent, if there are many
	Traffic        Traffic    `json:"traffic"`
	Core           Core       `json:"core"`
	Report         *Report    `json:"report,omitzero"` // if receivers are configured
	Warnings       []string   `json:"warnings"`
}

// UserCounts counts people, not services.
type UserCounts struct {
	Total    int `json:"total"`
	Present  int `json:"present"`
	Priority int `json:"priority"`
	Barred   int `json:"barred"`
}

// Traffic counts packets since the start.
type Traffic struct {
	Received  uint64              `json:"received"`
	Sent      map[mc.Class]uint64 `json:"sent"`      // unicast copies
	Broadcast uint64              `json:"broadcast"` // copies on bearers
	Dropped   map[string]uint64   `json:"dropped"`   // by reason

	Path       string `json:"path"`                  // by which copies leave
	PathReason string `json:"path_reason,omitempty"` // why the fast path is off, or does without eBPF
	Fast       uint64 `json:"fast"`                  // the unicast copies that took the fast path
	Cloned     uint64 `json:"cloned"`                // those of them that the kernel cloned
}

// Core is the gateway's side of the core network.
type Core struct {
	Links   []Link   `json:"links"`
	Bearers []Bearer `json:"bearers"`
}

// Link is a connection to the core.
type Link struct {
	Interface string    `json:"interface"`
	Peer      string    `json:"peer"`
	Up        bool      `json:"up"`
	Since     time.Time `json:"since"`
	Reason    string    `json:"reason,omitzero"` // why it is down
	Wanted    int       `json:"wanted"`
	Held      int       `json:"held"`
	Problem   string    `json:"problem,omitzero"` // on a link that is up
}

// Bearer is a broadcast bearer.
type Bearer struct {
	TMGI      string         `json:"tmgi,omitzero"`
	Address   netip.AddrPort `json:"address,omitzero"`
	Up        bool           `json:"up"`
	Reason    string         `json:"reason,omitzero"` // why it is down
	Listeners int            `json:"listeners"`
	Groups    []mc.GroupID   `json:"groups,omitempty"` // mapped to it
}

// Report is how the gateway's own reports of its isolations stand.
type Report struct {
	IsolatedSince time.Time  `json:"isolated_since,omitzero"`
	Receivers     []Receiver `json:"receivers"`
}

// Receiver is one place where reports go.
type Receiver struct {
	Name      string    `json:"name"`
	Up        bool      `json:"up"`                    // it answered the last probe
	Reason    string    `json:"reason,omitzero"`       // why it is down
	Waiting   int       `json:"waiting"`               // parts of reports that it has not taken
	Problem   string    `json:"problem,omitzero"`      // why it has not, though it is up
	Delivered time.Time `json:"delivered_at,omitzero"` // when it last took one, in this run
}

// Call is a group or private call in progress.
type Call struct {
	ID         uint16      `json:"id"`
	Type       CallType    `json:"type"`
	Class      mc.Class    `json:"class"`
	Emergency  bool        `json:"emergency"` // by its type or by its class
	Group      mc.GroupID  `json:"group,omitzero"`
	Parties    []mc.UserID `json:"parties,omitempty"`
	Originator mc.UserID   `json:"originator"`
	Changer    mc.UserID   `json:"changer,omitzero"` // who gave it its type
	Talker     mc.UserID   `json:"talker,omitzero"`
	Since      time.Time   `json:"since"`
}

// CallType is the name of a plugins.CallType, such as "emergency_group".
type CallType string

// User is one entry of the directory, and what they are doing.
type User struct {
	ID             mc.UserID         `json:"id"`
	Agency         mc.Agency         `json:"agency,omitzero"`
	Groups         []mc.GroupID      `json:"groups,omitempty"`
	Attributes     map[string]string `json:"attributes,omitempty"`
	Class          mc.Class          `json:"class"`
	Barred         bool              `json:"barred"`
	Emergency      bool              `json:"emergency"` // they are in one
	RegisteredFrom string            `json:"registered_from,omitzero"`
	Presence       []Presence        `json:"presence,omitempty"`
}

// Presence is a discovery in one service.
type Presence struct {
	Service mc.Service     `json:"service"`
	ID      mc.ServiceID   `json:"id"`
	Address netip.AddrPort `json:"address"`
	Since   time.Time      `json:"since"`
	Groups  []mc.GroupID   `json:"groups,omitempty"`
	Hidden  bool           `json:"hidden"` // from some or all other users, by their own choice

	// Behind a NAT, Address is an alias, Local the handset's own, and Outer where its packets come from.
	Local   netip.AddrPort `json:"local,omitzero"`
	Outer   netip.AddrPort `json:"outer,omitzero"`
	Trouble string         `json:"trouble,omitempty"` // why its packets do not get through
}

// Users is one page of the users who match a query.
type Users struct {
	Total int    `json:"total"`
	Users []User `json:"users"`
}

// UserState selects users. The zero value selects all.
type UserState string

// The states.
const (
	Present     UserState = "present"
	Absent      UserState = "absent"
	InPriority  UserState = "priority"
	Barred      UserState = "barred"
	InEmergency UserState = "emergency"
	OffRoster   UserState = "off-roster" // only an alarm can have such a user
)

// Census counts who is present in each agency and group.
type Census struct {
	Agencies []Tally `json:"agencies"`
	Groups   []Tally `json:"groups"`
}

// Tally is one line of a census.
type Tally struct {
	ID      string `json:"id"`
	Present int    `json:"present"`
	Total   int    `json:"total"`
}

// Decision is a plugin's answer, or a refusal by a built-in rule.
type Decision struct {
	Time     time.Time   `json:"time"`
	User     mc.UserID   `json:"user,omitzero"`
	Question string      `json:"question"`
	Target   string      `json:"target,omitzero"`
	Refused  bool        `json:"refused"`
	Answer   Answer      `json:"answer"`
	Dropped  []mc.UserID `json:"dropped,omitempty"` // recipients who did not get the message
	Plugin   string      `json:"plugin,omitzero"`
	Hash     string      `json:"hash,omitzero"`
	Fuel     int64       `json:"fuel,omitzero"`
	Live     *Answer     `json:"live,omitzero"` // set if Answer is a shadow's, and differs from this one
}

// Answer is a verdict and its reason.
type Answer struct {
	Verdict Verdict `json:"verdict"`
	Reason  string  `json:"reason,omitzero"`
}

// Verdict is the name of a plugins.Verdict, such as "deny".
type Verdict string

// Period is the discovery period.
type Period struct {
	Seconds int `json:"seconds"`
}

// Installed names the module that a change put in place.
type Installed struct {
	Hash string `json:"hash"`
}

// Role is what a token allows.
type Role string

// The roles.
const (
	ReadOnly Role = "read-only"
	Admin    Role = "admin"
)

// Token names a token. Its secret is told once, when it is made.
type Token struct {
	Name   string `json:"name"`
	Role   Role   `json:"role"`
	Secret string `json:"secret,omitzero"`
}

// Error is the body of every refusal.
type Error struct {
	Message string `json:"error"`
	Status  int    `json:"-"`
}

func (e *Error) Error() string { return e.Message }
