package signalling

import (
	"context"
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/sdk/mc"
)

func (s router) message(r *Request) (sipnet.Response, error) {
	if h := s.Messages[r.MediaType()]; h != nil {
		return h(r)
	}
	accepted := strings.Join(slices.Sorted(maps.Keys(s.Messages)), ", ")
	return sipnet.Response{}, sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must be one of %s", accepted).With("Accept", accepted)
}

// ErrNotRegistered means that there is nowhere to send a user's request.
var ErrNotRegistered = errors.New("the user is not registered")

// Message sends a MESSAGE to the source of a user's registration. It calls done
// once, with nil after a 2xx, and perhaps before it returns.
func (s *Server) Message(user mc.UserID, contentType string, content []byte, headers []sipnet.Header, done func(error)) {
	b, _ := s.registrar.binding(user)
	s.send(context.Background(), user, b, sipnet.Outgoing{Headers: headers, ContentType: contentType, Body: content}, done)
}

// send makes o a MESSAGE to a binding, which is the zero value if the user has none.
func (s *Server) send(ctx context.Context, user mc.UserID, b binding, o sipnet.Outgoing, done func(error)) {
	if b.contact == "" {
		done(ErrNotRegistered)
		return
	}
	o.Method, o.URI, o.CallID, o.CSeq, o.Headers = sip.MESSAGE, b.contact.parsed(), sipnet.Token(), 1, withRoute(o.Headers, b.path)
	o.From, o.To = "<"+string(s.URI())+">;tag="+sipnet.Token(), "<sip:"+url.PathEscape(string(user))+"@"+s.realm+">"
	s.endpoint.Send(ctx, o, b.source, func(res *sip.Response, err error) { done(failure(res, err)) })
}

// failure returns nil for a 2xx.
func failure(res *sip.Response, err error) error {
	if err == nil && !res.IsSuccess() {
		return sipnet.RefusalOf(res)
	}
	return err
}
