package plugins

import (
	"time"

	"github.com/google/uuid"

	"example.com/iopsgw/sdk/mc"
)

// A Request is a question to one hook: exactly one field is set.
//
// In every request a zero Time means now. The time is also the clock by which
// the plugin's state expires. The host neither changes nor keeps a request.
type Request struct {
	Priority  *PriorityRequest  `json:"priority,omitzero" koanf:"priority"`
	Subscribe *SubscribeRequest `json:"subscribe,omitzero" koanf:"subscribe"`
	Content   *ContentRequest   `json:"content,omitzero" koanf:"content"`
	Format    *FormatRequest    `json:"format,omitzero" koanf:"format"`
}

// A User is someone involved in a request. The zero User is nobody.
type User struct {
	ID         mc.UserID    `json:"id,omitzero" koanf:"id"`
	ServiceID  mc.ServiceID `json:"service_id,omitzero" koanf:"service_id"`
	Agency     mc.Agency    `json:"agency,omitzero" koanf:"agency"`
	Attributes Attributes   `json:"attributes,omitempty" koanf:"attributes"`
	Class      mc.Class     `json:"class,omitzero" koanf:"class"`
	Priority   bool         `json:"priority,omitzero" koanf:"priority"` // in priority state
}

// A Group is an IOPS group. The zero Group is none.
type Group struct {
	ID         mc.GroupID `json:"id,omitzero" koanf:"id"`
	Service    mc.Service `json:"service,omitzero" koanf:"service"`
	Attributes Attributes `json:"attributes,omitempty" koanf:"attributes"`
}

// Site is the load on the site. The priority counts leave out the user whom the
// request is about, so that a cap gives the same answer when it is asked again.
type Site struct {
	Users               int `json:"users,omitzero" koanf:"users"`
	Calls               int `json:"calls,omitzero" koanf:"calls"`
	PriorityUsers       int `json:"priority_users,omitzero" koanf:"priority_users"`
	AgencyPriorityUsers int `json:"agency_priority_users,omitzero" koanf:"agency_priority_users"`
}

// A PriorityRequest asks for the class of a user or of a call, or for a user's floor rights.
type PriorityRequest struct {
	Time     time.Time  `json:"time,omitzero" koanf:"time"`
	User     User       `json:"user,omitzero" koanf:"user"` // of a call: its talker, or else its originator
	Site     Site       `json:"site,omitzero" koanf:"site"`
	Service  mc.Service `json:"service,omitzero" koanf:"service"`
	Trigger  Trigger    `json:"trigger" koanf:"trigger"`
	Review   bool       `json:"review,omitzero" koanf:"review"` // a standing matter is decided again
	Builtin  mc.Class   `json:"builtin" koanf:"builtin"`        // what the built-in rule gives
	CallType CallType   `json:"call_type,omitzero" koanf:"call_type"`
	Group    Group      `json:"group,omitzero" koanf:"group"`
	Peer     User       `json:"peer,omitzero" koanf:"peer"`

	CallID        uint16    `json:"call_id,omitzero" koanf:"call_id"` // tells a call from the next in the same place
	CallSince     time.Time `json:"call_since,omitzero" koanf:"call_since"`
	TalkingSince  time.Time `json:"talking_since,omitzero" koanf:"talking_since"`   // when User's burst began; zero if they are not talking
	FloorPriority uint8     `json:"floor_priority,omitzero" koanf:"floor_priority"` // with FloorRights, what the directory gives
}

// A SubscribeRequest asks whether Subscriber may watch one target: User or Group.
type SubscribeRequest struct {
	Time       time.Time  `json:"time,omitzero" koanf:"time"`
	Subscriber User       `json:"subscriber,omitzero" koanf:"subscriber"`
	Site       Site       `json:"site,omitzero" koanf:"site"`
	Service    mc.Service `json:"service,omitzero" koanf:"service"`
	Review     bool       `json:"review,omitzero" koanf:"review"` // a standing matter is decided again
	User       User       `json:"user,omitzero" koanf:"user"`
	Group      Group      `json:"group,omitzero" koanf:"group"`
}

// A ContentRequest asks whether a short data message may be delivered.
// A one-to-one message has no Group and one recipient.
type ContentRequest struct {
	Time            time.Time   `json:"time,omitzero" koanf:"time"`
	Sender          User        `json:"sender,omitzero" koanf:"sender"`
	Site            Site        `json:"site,omitzero" koanf:"site"`
	Group           Group       `json:"group,omitzero" koanf:"group"`
	ConversationID  uuid.UUID   `json:"conversation_id,omitzero" koanf:"conversation_id"`
	MessageID       uuid.UUID   `json:"message_id,omitzero" koanf:"message_id"`
	InReplyTo       uuid.UUID   `json:"in_reply_to,omitzero" koanf:"in_reply_to"`
	ApplicationID   uint8       `json:"application_id,omitzero" koanf:"application_id"`
	ApplicationName string      `json:"application_name,omitzero" koanf:"application_name"` // the extended application ID: the sender's text
	Disposition     Disposition `json:"disposition,omitzero" koanf:"disposition"`
	Protected       bool        `json:"protected,omitzero" koanf:"protected"` // encrypted: there are no Payloads
	Payloads        []Payload   `json:"payloads,omitempty" koanf:"payloads"`
	Recipients      []User      `json:"recipients,omitempty" koanf:"recipients"`
	Size            int         `json:"size,omitzero" koanf:"size"` // of the whole message as sent, in bytes
}

// A Payload is one part of a short data message.
type Payload struct {
	Type PayloadType `json:"type" koanf:"type"`
	Data Bytes       `json:"data,omitempty" koanf:"data"`
}

// A FormatRequest asks for the body of an MC IOPS notification (TS 23.180 10.7).
// It must hold only what Recipient may know.
type FormatRequest struct {
	Time      time.Time        `json:"time,omitzero" koanf:"time"`
	Recipient User             `json:"recipient,omitzero" koanf:"recipient"` // nobody, in a broadcast
	Kind      NotificationKind `json:"kind" koanf:"kind"`
	ID        string           `json:"id,omitzero" koanf:"id"` // the same when it is sent again
	PLMN      string           `json:"plmn,omitzero" koanf:"plmn"`
	Server    string           `json:"server,omitzero" koanf:"server"`
	Location  Location         `json:"location,omitzero" koanf:"location"`
	Cells     []string         `json:"cells,omitempty" koanf:"cells"`
	Bands     []string         `json:"bands,omitempty" koanf:"bands"`
	Groups    []mc.GroupID     `json:"groups,omitempty" koanf:"groups"`
	Users     []mc.ServiceID   `json:"users,omitempty" koanf:"users"`

	// Only a site report has these.
	IsolatedFrom  time.Time         `json:"isolated_from,omitzero" koanf:"isolated_from"`
	IsolatedUntil time.Time         `json:"isolated_until,omitzero" koanf:"isolated_until"`
	Emergencies   []EmergencyPeriod `json:"emergencies,omitempty" koanf:"emergencies"`
}

// A Location is where an IOPS system was, in degrees and metres. The zero Location is unknown.
type Location struct {
	Lat      float64   `json:"lat" koanf:"lat"`
	Lon      float64   `json:"lon" koanf:"lon"`
	Alt      float64   `json:"alt,omitzero" koanf:"alt"`
	Time     time.Time `json:"time,omitzero" koanf:"time"`
	Accuracy float64   `json:"accuracy,omitzero" koanf:"accuracy"`
}

// An EmergencyPeriod is one emergency in a site report. With no End it goes on.
type EmergencyPeriod struct {
	User  mc.ServiceID `json:"user,omitzero" koanf:"user"`
	Group mc.GroupID   `json:"group,omitzero" koanf:"group"`
	Start time.Time    `json:"start,omitzero" koanf:"start"`
	End   time.Time    `json:"end,omitzero" koanf:"end"`
}
