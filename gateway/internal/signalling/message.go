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
	b, ok := s.registrar.binding(user)
	if !ok {
		done(ErrNotRegistered)
		return
	}
	s.endpoint.Send(context.Background(), sipnet.Outgoing{
		Method: sip.MESSAGE, URI: b.contact, CallID: sipnet.Token(), CSeq: 1,
		From:    "<" + string(s.URI()) + ">;tag=" + sipnet.Token(),
		To:      "<sip:" + url.PathEscape(string(user)) + "@" + s.realm + ">",
		Headers: withRoute(headers, b.path), ContentType: contentType, Body: content,
	}, b.source, func(res *sip.Response, err error) { done(failure(res, err)) })
}

// failure returns nil for a 2xx.
func failure(res *sip.Response, err error) error {
	if err == nil && !res.IsSuccess() {
		return sipnet.RefusalOf(res)
	}
	return err
}
