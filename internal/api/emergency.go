package api

import (
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/iopsgw/sdk/mc"
)

// MaxReason is how many characters the reason for clearing may have. It is sent to every member's handset.
const MaxReason = 200

// Alarm is one person who is in an emergency.
type Alarm struct {
	User       mc.UserID `json:"user"`
	Agency     mc.Agency `json:"agency,omitzero"`
	Standing   UserState `json:"standing"` // Present, Absent, Barred or OffRoster
	Targets    []Target  `json:"targets"`
	Since      time.Time `json:"since"`
	AgeSeconds int       `json:"age_seconds"`
	LastHeard  time.Time `json:"last_heard,omitzero"` // if they have been since the gateway started
	Location   *Location `json:"location,omitzero"`   // the latest that they gave
	LocatedAt  time.Time `json:"located_at,omitzero"`
	// Acknowledged is set once every target is acknowledged. A new press takes it away.
	Acknowledged *Act   `json:"acknowledged,omitzero"`
	Revision     uint64 `json:"revision"` // changes with each press, location and acknowledgement
}

// Target is whom an emergency was raised to. One of the two is set.
type Target struct {
	Group mc.GroupID `json:"group,omitzero"`
	Peer  mc.UserID  `json:"peer,omitzero"`
}

// Location is a point on the WGS 84 ellipsoid, in degrees.
type Location struct {
	Lat float64 `json:"lat"`
	Lon float64 `json:"lon"`
}

// Act says who acknowledged or cleared an emergency.
type Act struct {
	By       string    `json:"by"`
	Operator bool      `json:"operator"` // By names a token, not a user
	At       time.Time `json:"at"`
	Reason   string    `json:"reason,omitzero"`
}

// ClearedEmergency is one that is over.
type ClearedEmergency struct {
	User         mc.UserID `json:"user"`
	Agency       mc.Agency `json:"agency,omitzero"`
	Target       Target    `json:"target"`
	Since        time.Time `json:"since"`
	Location     *Location `json:"location,omitzero"`
	Acknowledged *Act      `json:"acknowledged,omitzero"`
	Cleared      Act       `json:"cleared"`
}

// Emergencies lists everyone who is in one, and the latest that are over.
type Emergencies struct {
	Alarms  []Alarm            `json:"alarms"`
	Cleared []ClearedEmergency `json:"cleared"`
}

// Clearing asks for a user's emergencies to be ended.
type Clearing struct {
	Reason string `json:"reason"`
}

// Check says what is wrong with the reason.
func (c Clearing) Check() error {
	switch n := utf8.RuneCountInString(c.Reason); {
	case strings.TrimSpace(c.Reason) == "":
		return errors.New("give a reason for clearing the emergency")
	case n > MaxReason:
		return fmt.Errorf("the reason has %d characters, and may have %d", n, MaxReason)
	case strings.ContainsFunc(c.Reason, unicode.IsControl):
		return errors.New("the reason must be one line, without control characters")
	}
	return nil
}
