package signalling

import (
	"bytes"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Refusal is something that a user asked for and did not get. Its text is printable.
type Refusal struct {
	User     mc.UserID
	Stranger bool   // User is a name that the directory does not have
	Question string // "authentication", or the method in lower case
	Target   string // of a subscription
	Reason   string
}

// OnRefusal has tell called for each failed authentication, refused request, and target that the response
// to a subscribe request refuses. It must not wait. Call OnRefusal after NewConnectivity and before Run.
func (s *Server) OnRefusal(tell func(Refusal)) {
	s.refused = tell
	s.guesses.refused = func(name mc.UserID, cause string) {
		tell(Refusal{
			User: mc.UserID(sipnet.Printable(string(name))), Stranger: s.access.Load().Directory.User(name) == nil,
			Question: "authentication", Reason: cause,
		})
	}
	subscribe := s.handlers[sip.SUBSCRIBE]
	s.Handle(sip.SUBSCRIBE, func(r *Request) (sipnet.Response, error) {
		res, err := subscribe(r)
		var sent body.SubscribeResponse
		if err == nil && bytes.Contains(res.Body, []byte(body.Failure)) && body.Unmarshal(res.Body, &sent) == nil {
			tellRefused(r.User.ID, sent.Users, tell)
			tellRefused(r.User.ID, sent.Groups, tell)
		}
		return res, err
	})
}

func tellRefused[ID ~string](subscriber mc.UserID, outcomes []body.Outcome[ID], tell func(Refusal)) {
	for _, o := range outcomes {
		if o.Status == body.Failure {
			tell(Refusal{User: subscriber, Question: "subscribe", Target: sipnet.Printable(string(o.ID)), Reason: o.Reason})
		}
	}
}
