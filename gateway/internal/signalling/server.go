// Package signalling is the signalling application server (TS 23.180 7.4.2.2): SIP in and
// out, and authentication. It turns requests into calls on the site, and holds no domain rule.
//
// A request is challenged, or turned away under load, on the goroutine that read it.
// Only one that is authenticated costs a transaction.
package signalling

import (
	"cmp"
	"context"
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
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
	Presences *Presences   // may be nil

	// Unregistered is told when a user's registration ends, perhaps more than once. It must not call the server.
	Unregistered func(mc.UserID, discovery.Cause)
	// Revoked, if set, is told when a user is barred or removed, or has new credentials, whether they are registered or not.
	Revoked func(mc.UserID, discovery.Cause)
	// Registered, if set, is told after the response to each REGISTER that leaves its user registered.
	Registered func(mc.UserID)
	// Refused, if set, is told of each failed authentication, refused request, and
	// target that the response to a subscribe request refuses. It must not wait.
	Refused func(Refusal)

	Logger *slog.Logger
}

// Server authenticates and registers users, and passes their other requests to handlers.
type Server struct {
	endpoint  *sipnet.Endpoint
	realm     string
	access    atomic.Pointer[Access]
	tokens    *tokenCache
	guesses   *guesses // at tokens
	digest    *authenticator
	registrar *registrar
	store     *store.Store
	presences *Presences
	log       *slog.Logger

	refused    func(Refusal)
	revoked    func(mc.UserID, discovery.Cause)
	registered func(mc.UserID) // may be nil

	admission admission
	serving   sync.WaitGroup
	closing   sync.Once
}

// Listen opens the SIP sockets. Nothing is served until Run.
func Listen(o Options) (s *Server, err error) {
	s = &Server{
		realm: o.Realm, log: throttle.Logger(o.Logger), store: o.Store, presences: cmp.Or(o.Presences, NewPresences()),
		registrar: newRegistrar(o.Store, o.Unregistered), tokens: newTokenCache(o.Store), guesses: newGuesses(),
		refused: o.Refused, revoked: o.Revoked, registered: o.Registered,
	}
	if s.refused == nil {
		s.refused = func(Refusal) {}
	}
	if s.revoked == nil {
		s.revoked = func(mc.UserID, discovery.Cause) {}
	}
	s.admission = newAdmission(s.presences)
	s.digest = newAuthenticator(o.Realm, o.Digest, s.registrar.originOf, s.authenticationFailed)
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
func (s *Server) URI() mc.ServiceID { return URI(s.realm) }

// URI returns the server URI in a realm.
func URI(realm string) mc.ServiceID { return mc.ServiceID("sip:" + body.ServerUser + "@" + realm) }

// Run serves until ctx ends, and then closes the server.
func (s *Server) Run(ctx context.Context, routes Routes) {
	s.endpoint.Serve(newRouter(s, routes))
	s.registrar.alarm.Run(ctx, s.registrar.expire)
	s.Close()
}

// Close closes the sockets, and waits for the requests that are being served.
func (s *Server) Close() {
	s.closing.Do(s.endpoint.Close)
	s.serving.Wait()
}

// Probe returns once the loop that reads datagrams has turned, and the locks that every request takes were free.
func (s *Server) Probe() {
	s.endpoint.Probe()
	s.Registered("")
	s.store.Synced()
}

// Unsent returns how many messages were dropped because they could not be sent at once.
func (s *Server) Unsent() uint64 { return s.endpoint.Unsent() }

// SetAccess replaces the directory, the certificate and the keys. A user who is gone, or whose credentials have changed, is unregistered.
func (s *Server) SetAccess(a Access) {
	d, old := a.Directory, s.access.Swap(&a).Directory
	for i := range old.Users {
		if u := &old.Users[i]; revoked(u, d) {
			s.registrar.remove(u.ID, revocation(u, d))
			s.digest.forget(u.ID)
			s.revoked(u.ID, revocation(u, d))
		}
	}
}

// revoked reports whether a user of an earlier directory is gone from d, or has other credentials there.
func revoked(u *directory.User, d *directory.Directory) bool {
	now := d.User(u.ID)
	return now == nil || now.Digests != u.Digests
}

func revocation(u *directory.User, d *directory.Directory) discovery.Cause {
	if d.User(u.ID) == nil {
		return discovery.Removed
	}
	return discovery.NewPassword
}

func (s *Server) register(r *Request) (sipnet.Response, error) {
	res, err := s.registrar.register(r)
	if revoked(r.User, s.access.Load().Directory) { // by a reload since the request was authenticated
		s.registrar.remove(r.User.ID, discovery.Unregistered)
		return res, sipnet.Refuse(sip.StatusForbidden, causeBadCredentials)
	}
	if err == nil && s.registered != nil && s.Registered(r.User.ID) {
		r.Then = func() { s.registered(r.User.ID) }
	}
	return res, err
}

// Unregister ends a user's registration. They may register again.
func (s *Server) Unregister(user mc.UserID) {
	s.registrar.remove(user, discovery.Evicted)
	s.revoked(user, discovery.Evicted)
	s.store.Sync()
}

// SetBarred bars a user, which also unregisters them, or lets them in again.
func (s *Server) SetBarred(user mc.UserID, barred bool) {
	if s.registrar.setBarred(user, barred); barred {
		s.revoked(user, discovery.Barred)
	}
	s.store.Sync()
}

// Barred lists the barred users, in order.
func (s *Server) Barred() []mc.UserID { return s.registrar.listBarred() }

// IsBarred reports whether a user is barred.
func (s *Server) IsBarred(user mc.UserID) bool { return s.registrar.isBarred(user) }

// Registration returns where a user is registered from.
func (s *Server) Registration(user mc.UserID) (source sipnet.Peer, registered bool) {
	b, registered := s.registrar.binding(user)
	return b.source, registered
}

// Registered reports whether a user has a registration.
func (s *Server) Registered(user mc.UserID) bool {
	_, registered := s.registrar.binding(user)
	return registered
}
