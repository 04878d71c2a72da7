package signalling

import (
	"bytes"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// OnRefusedTarget has tell called for each target that the response to a subscribe request refuses.
// Call it after NewConnectivity and before Run.
func (s *Server) OnRefusedTarget(tell func(subscriber mc.UserID, target, reason string)) {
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

func tellRefused[ID ~string](subscriber mc.UserID, outcomes []body.Outcome[ID], tell func(mc.UserID, string, string)) {
	for _, o := range outcomes {
		if o.Status == body.Failure {
			tell(subscriber, string(o.ID), o.Reason)
		}
	}
}
