// Package signalling is the signalling application server (TS 23.180 7.4.2.2): SIP in and
// out, and authentication. It turns requests into calls on the site, and holds no domain rule.
//
// A request is challenged, or turned away under load, on the goroutine that read it.
// Only one that is authenticated costs a transaction.
package signalling

import (
	"context"
	"crypto/tls"
	"errors"
	"hash/maphash"
	"log/slog"
	"maps"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/internal/wire/body"
	"example.com/iopsgw/sdk/mc"
)

// Options configure a Server.
type Options struct {
	Listen    netip.AddrPort
	Realm     string
	Digest    []Algorithm    // offered in this order
	ListenTLS netip.AddrPort // optional
	Access    Access
	Store     *store.Store // may be nil
	// Unregistered is told when a user's registration ends, perhaps more than once. It must not call the server.
	Unregistered func(mc.UserID)
	Logger       *slog.Logger
}

// Request is a request from an authenticated user.
type Request struct {
	*sipnet.Request
	User *directory.User
	// Then, if the handler sets it, runs once the response has been sent.
	Then func()
}

// Handler serves one method for registered users. An error that is no *sipnet.Refusal becomes a 500.
type Handler func(*Request) (sipnet.Response, error)

// Server authenticates and registers users, and passes their other requests to handlers.
type Server struct {
	endpoint  *sipnet.Endpoint
	realm     string
	access    atomic.Pointer[Access]
	tokens    *tokenCache
	guesses   *guesses
	digest    *authenticator
	registrar *registrar
	store     *store.Store
	handlers  map[sip.RequestMethod]Handler
	messages  map[string]Handler // by media type
	refused   func(Refusal)      // may be nil
	log       *slog.Logger

	admission admission
	serving   sync.WaitGroup
}

// Listen opens the SIP sockets. Nothing is served until Run.
func Listen(o Options) (s *Server, err error) {
	s = &Server{
		realm: o.Realm, log: throttle.Logger(o.Logger), store: o.Store, messages: map[string]Handler{},
		registrar: newRegistrar(o.Store, o.Unregistered), tokens: newTokenCache(o.Store),
		admission: admission{raised: map[mc.UserID]int{}, serving: map[mc.UserID]int{}},
	}
	s.guesses = &guesses{log: s.log, started: time.Now(), seed: maphash.MakeSeed(), registered: func(user mc.UserID, at sipnet.Peer) bool {
		return user != "" && s.registrar.userAt(at) == user
	}}
	s.digest = newAuthenticator(o.Realm, o.Digest, s.guesses)
	s.handlers = map[sip.RequestMethod]Handler{sip.REGISTER: s.registrar.register}
	s.access.Store(&o.Access)
	s.registrar.restore(o.Access.Directory)

	s.endpoint, err = sipnet.Listen(sipnet.Options{
		Listen: o.Listen, AcceptTCP: true, ListenTLS: o.ListenTLS, Logger: o.Logger,
		TLS: &tls.Config{GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.access.Load().Certificate, nil }},
	})
	return s, err
}

// TLSAddr returns the address at which the server accepts TLS, if it was asked to.
func (s *Server) TLSAddr() netip.AddrPort { return s.endpoint.TLSAddr() }

// Addr returns the address that the server listens on, by UDP and TCP.
func (s *Server) Addr() netip.AddrPort { return s.endpoint.Addr() }

// URI returns the server URI of table A.6-1.
func (s *Server) URI() mc.ServiceID { return mc.ServiceID("sip:" + body.ServerUser + "@" + s.realm) }

// Handle sets the handler of a method. Call it before Run.
func (s *Server) Handle(method sip.RequestMethod, h Handler) { s.handlers[method] = h }

// Run serves until ctx ends, and then closes the sockets.
func (s *Server) Run(ctx context.Context) {
	s.endpoint.Serve(gate{s})
	s.registrar.alarm.Run(ctx, s.registrar.expire)
	s.endpoint.Close()
	s.serving.Wait()
}

// SetAccess replaces the directory, the certificate and the keys. A user who is gone, or whose credentials have changed, is unregistered.
func (s *Server) SetAccess(a Access) {
	d, old := a.Directory, s.access.Swap(&a).Directory
	for i := range old.Users {
		before := &old.Users[i]
		if now := d.User(before.ID); now == nil || now.Digests != before.Digests {
			s.registrar.remove(before.ID)
			s.digest.forget(before.ID)
		}
	}
}

// Unregister ends a user's registration. They may register again.
func (s *Server) Unregister(user mc.UserID) {
	s.registrar.remove(user)
	s.store.Sync()
}

// SetBarred bars a user, which also unregisters them, or lets them in again.
func (s *Server) SetBarred(user mc.UserID, barred bool) {
	s.registrar.setBarred(user, barred)
	s.store.Sync()
}

// Barred lists the barred users, in order.
func (s *Server) Barred() []mc.UserID { return s.registrar.listBarred() }

// Registration returns where a user is registered from.
func (s *Server) Registration(user mc.UserID) (source sipnet.Peer, registered bool) {
	b, registered := s.registrar.binding(user)
	return b.source, registered
}

// gate is the server as its endpoint sees it.
type gate struct{ *Server }

func (gate) Disconnected(sipnet.Peer) {} // a registration outlives its connection

func (g gate) Request(r *sipnet.Request) {
	switch {
	case r.Method == sip.OPTIONS && len(r.Body()) == 0:
		r.Respond(sipnet.Response{Status: sip.StatusOK, Headers: []sipnet.Header{g.allow(), allowEvents, accept}})
		return
	case r.Method == sip.CANCEL: // cannot be challenged (RFC 3261 22.1)
		r.Respond(sipnet.Refuse(sip.StatusCallTransactionDoesNotExists, "there is nothing to cancel").Response())
		return
	}
	user, refusal := g.authenticate(time.Now(), r)
	if refusal == nil {
		r.Begin()
		refusal = g.admission.enter(user, r.Body())
	}
	if refusal != nil {
		r.Respond(refusal.Response())
		return
	}
	request := &Request{Request: r, User: user}
	finish := func(res sipnet.Response, changed bool) {
		defer g.admission.leave(user)
		if changed {
			g.store.Sync() // what is acknowledged survives a loss of power
		}
		if r.Respond(res); request.Then != nil {
			request.Then()
		}
	}
	// The bulk of all requests are refreshes that ask no plugin and write nothing. A goroutine would cost as much as the rest.
	if r.Method != sip.REGISTER && (r.Method != sip.PUBLISH || len(r.Body()) > 0) {
		g.serving.Go(func() { finish(g.serve(request)) })
	} else if res, changed := g.serve(request); changed && !g.store.Synced() {
		g.serving.Go(func() { finish(res, changed) })
	} else {
		finish(res, false)
	}
}

// Urgent implements sipnet.Triage. A source can be forged, but that only gets a request authenticated sooner.
func (g gate) Urgent(from sipnet.Peer, datagram []byte) bool {
	return g.admission.urgent(g.access.Load().Directory.User(g.registrar.userAt(from)), datagram)
}

// serve returns the response, and whether the request may have changed something.
func (s *Server) serve(r *Request) (res sipnet.Response, changed bool) {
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
	if s.refused != nil {
		s.refused(Refusal{User: r.User.ID, Question: strings.ToLower(method), Reason: cause})
	}
	return refusal.Response(), false
}

func (s *Server) dispatch(r *Request) (sipnet.Response, error) {
	handler := s.handlers[r.Method]
	_, registered := s.registrar.binding(r.User.ID)
	var refusal *sipnet.Refusal
	switch required := strings.Join(sipnet.List(r, "Require"), ", "); {
	case !names(r.From.URI, r.User):
		refusal = sipnet.Refuse(sip.StatusForbidden, "From is not the authenticated user")
	case handler == nil:
		refusal = sipnet.Refuse(sip.StatusMethodNotAllowed, "the method is not part of MC-IOPS-1").With("Allow", s.allow().Value)
	case required != "":
		refusal = sipnet.Refuse(sip.StatusBadExtension, "no extension is supported").With("Unsupported", sipnet.Printable(required))
	case len(r.Body()) > 0 && encoded(r):
		refusal = sipnet.Refuse(sip.StatusUnsupportedMediaType, "the body must have no Content-Encoding").With("Accept-Encoding", "identity")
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

func (s *Server) allow() sipnet.Header {
	var methods []string
	for method := range maps.Keys(s.handlers) {
		methods = append(methods, string(method))
	}
	slices.Sort(methods)
	return sipnet.Header{Name: "Allow", Value: strings.Join(methods, ", ")}
}

// failure returns nil for a 2xx.
func failure(res *sip.Response, err error) error {
	if err == nil && !res.IsSuccess() {
		return sipnet.RefusalOf(res)
	}
	return err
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
