package signalling

import (
	"errors"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/broadcast"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/usage"
	"example.com/iopsgw/sdk/mc"
)

// Listeners is told what handsets say of bearers.
type Listeners interface {
	// Greet follows the 200 to a handset's first PUBLISH, which may be just like that of the one it replaces.
	Greet(mc.UserID)
	Report(mc.UserID, usage.Report) (discovered bool)
}

// listening takes a listening status report (TS 24.379 14.3.3).
func (c *Connectivity) listening(r *Request) (sipnet.Response, error) {
	status, err := usage.ParseReport(r.ContentType().Value(), r.Body())
	switch {
	case errors.Is(err, usage.ErrNoStatus): // such as a suspension, of which no report was asked
	case errors.Is(err, usage.ErrOtherBody):
		return sipnet.Response{}, sipnet.Refuse(sip.StatusUnsupportedMediaType, "%v", err)
	case err != nil:
		return sipnet.Response{}, sipnet.Refuse(sip.StatusBadRequest, "%v", err)
	case !c.listeners.Report(r.User.ID, status):
		return sipnet.Response{}, sipnet.Refuse(sip.StatusForbidden, "the user is not discovered")
	}
	return sipnet.Response{Status: sip.StatusOK}, nil
}

// Announce sends a bearer announcement (14.2.2). It calls done once, perhaps before it returns.
func (s *Server) Announce(n broadcast.Notice, done func(broadcast.Fate)) {
	contentType, content := n.Marshal(n.ID)
	s.Message(n.User, contentType, content, []sipnet.Header{
		{Name: "P-Asserted-Identity", Value: "<" + string(s.URI()) + ">"},
		{Name: "P-Asserted-Service", Value: usage.Service},
		{Name: "Accept-Contact", Value: usage.AcceptContact},
	}, func(err error) {
		switch refusal, refused := errors.AsType[*sipnet.Refusal](err); {
		case err == nil:
			done(broadcast.Accepted)
		case refused && refusal.Status != sip.StatusServiceUnavailable:
			done(broadcast.Refused)
		default:
			done(broadcast.Lost)
		}
	})
}
