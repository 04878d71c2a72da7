package api

import "example.com/iopsgw/sdk/mc"

// Visitors are the users who were added through the API.
type Visitors struct {
	File  string    `json:"file,omitempty"` // that holds them; none without a state directory
	Users []Visitor `json:"users"`
}

// A Visitor is one of those.
type Visitor struct {
	ID          mc.UserID    `json:"id"`
	Agency      mc.Agency    `json:"agency,omitempty"`
	Groups      []mc.GroupID `json:"groups,omitempty"`
	HasPassword bool         `json:"has_password"`
}

// A VisitorsPlan is what a change to the visitors does.
type VisitorsPlan struct {
	Changes   []UserChange `json:"changes"`
	Unchanged int          `json:"unchanged"`          // visitors
	Warnings  []string     `json:"warnings,omitempty"` // that the change brings
	Digest    string       `json:"digest"`             // of the changes
}

// A UserChange is what happens to one user.
type UserChange struct {
	User   mc.UserID   `json:"user"`
	Effect Effect      `json:"effect"`
	Keys   []KeyChange `json:"keys,omitempty"` // of a new user, those that are not at their default
}

// Effect is the kind of a UserChange.
type Effect string

// The effects.
const (
	UserAdded   Effect = "added"
	UserChanged Effect = "changed"
	UserRemoved Effect = "removed"
)

// A KeyChange is a key of a user, with its values as a roster has them. Credentials are masked.
type KeyChange struct {
	Key string `json:"key"`
	Old string `json:"old"`
	New string `json:"new"`
}
