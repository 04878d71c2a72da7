package signalling

import (
	"errors"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Request is a request from an authenticated user.
type Request struct {
	*sipnet.Request
	User *directory.User
	// Then, if the handler sets it, runs once the response has been sent.
	Then func()
}

// Handler serves one method for registered users. An error that is no *sipnet.Refusal becomes a 500.
type Handler func(*Request) (sipnet.Response, error)

// Routes say who serves what, besides REGISTER.
type Routes struct {
	Methods  map[sip.RequestMethod]Handler
	Messages map[string]Handler // of a MESSAGE, by the media type of its body, in lower case
	// Unregistered is the media type of a MESSAGE that needs no registration, if there is one.
	Unregistered string
}

// router is the server as its endpoint sees it.
type router struct {
	*Server
	Routes
}

func newRouter(s *Server, routes Routes) router {
	r := router{s, Routes{map[sip.RequestMethod]Handler{sip.REGISTER: s.register}, routes.Messages, routes.Unregistered}}
	if maps.Copy(r.Methods, routes.Methods); len(r.Messages) > 0 {
		r.Methods[sip.MESSAGE] = r.message
	}
	return r
}

func (router) Disconnected(sipnet.Peer) {} // a registration outlives its connection

func (s router) Request(r *sipnet.Request) {
	switch {
	case r.Method == sip.OPTIONS && len(r.Body()) == 0:
		r.Respond(sipnet.Response{Status: sip.StatusOK, Headers: []sipnet.Header{s.allow(), allowEvents, accept, supported}})
		return
	case r.Method == sip.CANCEL: // cannot be challenged (RFC 3261 22.1)
		r.Respond(sipnet.Refuse(sip.StatusCallTransactionDoesNotExists, "there is nothing to cancel").Response())
		return
	}
	user, refusal := s.authenticate(time.Now(), r)
	if refusal == nil {
		r.Begin()
		refusal = s.admission.enter(user, r)
	}
	if refusal != nil {
		r.Respond(refusal.Response())
		return
	}
	request := &Request{Request: r, User: user}
	finish := func(res sipnet.Response, changed bool) {
		defer s.admission.leave(user)
		if changed {
			s.store.Sync() // what is acknowledged survives a loss of power
		}
		if r.Respond(res); request.Then != nil {
			request.Then()
		}
	}
	// The bulk of all requests are refreshes that ask no plugin and write nothing. A goroutine would cost as much as the rest.
	if r.Method != sip.REGISTER && (r.Method != sip.PUBLISH || len(r.Body()) > 0) {
		s.serving.Go(func() { finish(s.serve(request)) })
		return
	}
	before := s.store.Changes()
	res, changed := s.serve(request)
	if r.Method == sip.PUBLISH && s.store.Changes() == before { // a plain refresh does not wait for other users' writes
		changed = false
	}
	if changed && !s.store.Synced() {
		s.serving.Go(func() { finish(res, changed) })
	} else {
		finish(res, false)
	}
}

// Urgent implements sipnet.Prioritizer. A source can be forged, but that only gets a request authenticated sooner.
func (s router) Urgent(from sipnet.Peer, datagram []byte) bool {
	return s.admission.urgent(s.access.Load().Directory.User(s.sender(from, datagram)), datagram)
}

// serve returns the response, and whether the request may have changed something.
func (s router) serve(r *Request) (res sipnet.Response, changed bool) {
	res, err := s.dispatch(r)
	if err == nil {
		return res, true
	}
	refusal, ok := errors.AsType[*sipnet.Refusal](err)
	if !ok {
		refusal = sipnet.Refuse(sip.StatusInternalServerError, "%v", err)
	}
	method, cause := sipnet.Printable(string(r.Method)), sipnet.Printable(refusal.Cause)
	s.log.Info("request refused", "user", r.User.ID, "method", method, "status", refusal.Status, "reason", cause)
	s.refused(Refusal{User: r.User.ID, Question: strings.ToLower(method), Reason: cause})
	return refusal.Response(), false
}

func (s router) dispatch(r *Request) (sipnet.Response, error) {
	handler := s.Methods[r.Method]
	_, registered := s.registrar.binding(r.User.ID)
	var refusal *sipnet.Refusal
	switch required := unsupported(r); {
	case !names(r.From.URI, r.User):
		refusal = sipnet.Refuse(sip.StatusForbidden, "From is not the authenticated user")
	case handler == nil:
		refusal = sipnet.Refuse(sip.StatusMethodNotAllowed, "the method is not part of MC-IOPS-1").With("Allow", s.allow().Value)
	case required != "":
		refusal = sipnet.Refuse(sip.StatusBadExtension, "only the extension path is supported").With("Unsupported", sipnet.Printable(required))
	case len(r.Body()) > 0 && encoded(r):
		refusal = sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must have no Content-Encoding").With("Accept-Encoding", "identity")
	case r.Method == sip.MESSAGE && s.Unregistered != "" && r.MediaType() == s.Unregistered:
		return handler(r)
	case !registered && r.Method != sip.REGISTER:
		refusal = sipnet.Refuse(sip.StatusForbidden, "the user is not registered")
	default:
		if len(r.Body()) > 0 { // without one, a request makes nothing new
			defer s.registrar.confirm(r.User.ID)
		}
		return handler(r)
	}
	return sipnet.Response{}, refusal
}

func encoded(r *Request) bool {
	return slices.ContainsFunc(sipnet.List(r, "Content-Encoding"), func(coding string) bool { return !strings.EqualFold(coding, "identity") })
}

func outOfOrder() error { return sipnet.Refuse(sip.StatusInternalServerError, "CSeq is out of order") }

func names(uri sip.Uri, u *directory.User) bool {
	user, err := url.PathUnescape(uri.User)
	return err == nil && mc.UserID(user) == u.ID
}

var (
	allowEvents = sipnet.Header{Name: "Allow-Events", Value: body.DiscoveryEvent + ", " + body.ConnectivityEvent}
	accept      = sipnet.Header{Name: "Accept", Value: body.ContentType}
)

func (s router) allow() sipnet.Header {
	var methods []string
	for method := range maps.Keys(s.Methods) {
		methods = append(methods, string(method))
	}
	slices.Sort(methods)
	return sipnet.Header{Name: "Allow", Value: strings.Join(methods, ", ")}
}

// Decode reads the request's XML body. Its error is a refusal.
func (r *Request) Decode(into body.Body) error {
	if r.MediaType() != body.ContentType {
		return sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must be %s", body.ContentType).With(accept.Name, accept.Value)
	}
	if err := body.Unmarshal(r.Body(), into); err != nil {
		return sipnet.Refuse(sip.StatusBadRequest, "%v", err)
	}
	return nil
}

// OK returns a 200 with an XML body.
func OK(b body.Body, headers ...sipnet.Header) sipnet.Response {
	return sipnet.Response{Status: sip.StatusOK, Headers: headers, ContentType: body.ContentType, Body: body.Marshal(b)}
}
