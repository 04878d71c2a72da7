package signalling

import (
	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

// OnRegistered has tell called after the response to each REGISTER that leaves its user registered. Call it before Run.
func (s *Server) OnRegistered(tell func(mc.UserID)) {
	register := s.handlers[sip.REGISTER]
	s.Handle(sip.REGISTER, func(r *Request) (sipnet.Response, error) {
		res, err := register(r)
		if _, registered := s.Registration(r.User.ID); err == nil && registered {
			r.Then = func() { tell(r.User.ID) }
		}
		return res, err
	})
}
