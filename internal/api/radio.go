package api

import (
	"time"

	"example.com/iopsgw/sdk/mc"
)

// Invite asks for invitations to the browser radio, for some users or for all of an agency.
type Invite struct {
	Users   []mc.UserID `json:"users,omitempty"`
	Agency  *mc.Agency  `json:"agency,omitzero"`
	Minutes int         `json:"minutes,omitzero"` // for which they can be used
}

// Invitations answer an Invite.
type Invitations struct {
	Radio       string       `json:"radio"`              // the address at which a code can be typed
	Authority   string       `json:"authority,omitzero"` // the address of the site's certificate authority, if the radio uses one
	Minutes     int          `json:"minutes"`
	Invitations []Invitation `json:"invitations"`
}

// Invitation lets one device sign in as a user, once.
type Invitation struct {
	User mc.UserID `json:"user"`
	URL  string    `json:"url"`
	Code string    `json:"code"`
	QR   []string  `json:"qr"` // of URL: rows in which "#" is black and " " is white, without a margin
}

// AllCallRequest sends a text to everybody present, or with Again, repeats the last to those who have not acknowledged it.
type AllCallRequest struct {
	Text  string `json:"text,omitzero"`
	Again bool   `json:"again,omitzero"`
}

// AllCall is how a text to everybody present stands.
type AllCall struct {
	Text         string           `json:"text"`
	SentAt       time.Time        `json:"sent_at"`
	Sending      bool             `json:"sending"`
	Acknowledged []mc.UserID      `json:"acknowledged"`
	Missing      []Unacknowledged `json:"missing"`
}

// Unacknowledged is somebody who has not acknowledged an all-call, and how far their message has come.
type Unacknowledged struct {
	User   mc.UserID `json:"user"`
	Status string    `json:"status"`
}
