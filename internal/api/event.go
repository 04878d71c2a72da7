package api

import (
	"net/netip"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// EventVersion is the version of an event as it is stored and exported.
const EventVersion = 1

// Event is one line of the journal.
type Event struct {
	Version int       `json:"version"`
	Seq     uint64    `json:"seq"`
	Time    time.Time `json:"time"`
	Kind    Kind      `json:"kind"`

	User     mc.UserID   `json:"user,omitzero"`
	Agency   mc.Agency   `json:"agency,omitzero"`
	Service  mc.Service  `json:"service,omitzero"`
	Address  netip.Addr  `json:"address,omitzero"` // the handset's or, of an action, the operator's
	Group    mc.GroupID  `json:"group,omitzero"`
	Parties  []mc.UserID `json:"parties,omitempty"`
	CallID   *uint16     `json:"call_id,omitzero"`
	CallType CallType    `json:"call_type,omitzero"`
	Class    *mc.Class   `json:"class,omitzero"`
	Plugin   string      `json:"plugin,omitzero"`
	Hash     string      `json:"hash,omitzero"`
	Actor    string      `json:"actor,omitzero"` // the token's name, or the user who cancelled an emergency
	Action   string      `json:"action,omitzero"`
	Detail   string      `json:"detail,omitzero"`
}

// Kind says what an event is.
type Kind string

// The kinds.
const (
	GatewayStarted        Kind = "gateway-started"
	GatewayStopped        Kind = "gateway-stopped"
	Discovered            Kind = "discovered"
	NotDiscovered         Kind = "not-discovered"
	PriorityChanged       Kind = "priority-changed"
	CallStarted           Kind = "call-started"
	CallChanged           Kind = "call-changed"
	CallEnded             Kind = "call-ended"
	TalkStarted           Kind = "talk-started"
	TalkEnded             Kind = "talk-ended"
	EmergencyStarted      Kind = "emergency-started" // once for each user who raises it
	EmergencyAcknowledged Kind = "emergency-acknowledged"
	EmergencyEnded        Kind = "emergency-ended"
	PluginLoaded          Kind = "plugin-loaded"
	PluginRefused         Kind = "plugin-refused"
	ConfigReloaded        Kind = "config-reloaded"
	ConfigRefused         Kind = "config-refused"
	ActionRequested       Kind = "action-requested" // only in the audit log, before the action is carried out
	ActionDone            Kind = "action"
	ActionRefused         Kind = "action-refused"
	EventsLost            Kind = "events-lost"
	BrowserSignedIn       Kind = "browser-signed-in" // with an invitation
)

// Kinds lists them all.
var Kinds = []Kind{
	GatewayStarted, GatewayStopped, Discovered, NotDiscovered, PriorityChanged, CallStarted, CallChanged, CallEnded,
	TalkStarted, TalkEnded, EmergencyStarted, EmergencyAcknowledged, EmergencyEnded, PluginLoaded, PluginRefused, ConfigReloaded, ConfigRefused,
	ActionRequested, ActionDone, ActionRefused, EventsLost, BrowserSignedIn,
}

// Audited reports whether the kind changes how the site is run, and so goes to the audit log too.
func (k Kind) Audited() bool {
	switch k {
	case GatewayStarted, GatewayStopped, PluginLoaded, PluginRefused, ConfigReloaded, ConfigRefused, ActionRequested, ActionDone, ActionRefused:
		return true
	default:
		return false
	}
}
