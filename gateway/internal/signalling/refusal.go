package signalling

import "example.com/iopsgw/sdk/mc"

// Refusal is something that a user asked for and did not get. Its text is printable.
type Refusal struct {
	User     mc.UserID
	Stranger bool   // User is a name that the directory does not have
	Question string // "authentication", or the method in lower case
	Target   string // of a subscription
	Reason   string
}
