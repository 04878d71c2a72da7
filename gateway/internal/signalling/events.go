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

// OnRefusal has tell called for each failed authentication, refused request, and target that the response
// to a subscribe request refuses. It must not wait. Call OnRefusal before Run.
func (s *Server) OnRefusal(tell func(Refusal)) { s.refused = tell }

// OnRegistered has tell called after the response to each REGISTER that leaves its user registered. Call it before Run.
func (s *Server) OnRegistered(tell func(mc.UserID)) { s.registered = tell }
