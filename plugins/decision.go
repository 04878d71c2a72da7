package plugins

import (
	"fmt"
	"strings"
	"time"

	"example.com/iopsgw/sdk/mc"
)

// A Decision is what the plugins together made of a request. Its Verdict is
// never Failed: a failure gives the hook's fallback, with Fallback set.
type Decision struct {
	Verdict  Verdict
	Reason   string // one printable line of at most 200 bytes; may be empty
	Plugin   string // who decided or failed; empty if none did
	Fallback bool

	// AskAgain is when a priority, floor or subscription that stands on this decision must be decided again:
	// the earliest time that any plugin asked for, or soon after any of them failed. It is zero if there is no need.
	AskAgain time.Time
}

// A FloorDecision says how a user may talk, within the bounds of the plugins that decided.
// Its Verdict is always NoOpinion, and its Plugin is the first that set anything or failed.
type FloorDecision struct {
	Decision
	Priority    uint8
	HasPriority bool          // if not, the directory's applies
	TalkLimit   time.Duration // zero: the handset's own applies
}

// A PriorityDecision is Routine, High, Emergency or NoOpinion.
type PriorityDecision struct {
	Decision
	Class mc.Class // with NoOpinion, the request's Builtin
}

// A ContentDecision is Allow, Amend, Deny or NoOpinion. Unless it is Deny, the
// message is to be delivered.
type ContentDecision struct {
	Decision
	Payloads []Payload // if not nil, these replace the message's
	Dropped  []int     // ascending indexes of the request's Recipients who must not get it
}

// A FormatDecision is Formatted, or NoOpinion if the standard format is to go out.
type FormatDecision struct {
	Decision
	ContentType string // a valid media type, safe in a header
	Body        []byte
}

// An Outcome is one module's answer to one request.
type Outcome struct {
	Verdict     Verdict   `json:"verdict"`
	Reason      string    `json:"reason,omitzero"` // with Failed, the cause
	Fuel        int64     `json:"fuel"`
	Payloads    []Payload `json:"payloads,omitempty"`    // with Amend, as in ContentDecision
	Dropped     []int     `json:"dropped,omitempty"`     // likewise
	ContentType string    `json:"content_type,omitzero"` // with Formatted
	Body        Bytes     `json:"body,omitempty"`        // likewise

	// As the module gave them, before any bounds are applied.
	AskAgain      time.Time     `json:"ask_again,omitzero"` // with Failed, the host's own choice
	FloorPriority *uint8        `json:"floor_priority,omitzero"`
	TalkLimit     time.Duration `json:"talk_limit_ns,omitzero"`

	// Counts are what the call added to the plugin's own counters. They are not logged.
	Counts map[string]uint64 `json:"-"`
}

// Terms describes the floor rights and the time to ask again, for people to read. It is empty if the module gave none.
func (o *Outcome) Terms() string {
	var terms []string
	if o.FloorPriority != nil {
		terms = append(terms, fmt.Sprint("floor priority ", *o.FloorPriority))
	}
	if o.TalkLimit != 0 {
		terms = append(terms, fmt.Sprint("talk limit ", o.TalkLimit))
	}
	if !o.AskAgain.IsZero() && o.Verdict != Failed {
		terms = append(terms, "until "+o.AskAgain.UTC().Format(time.RFC3339Nano))
	}
	return strings.Join(terms, ", ")
}
