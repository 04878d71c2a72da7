// Package admin is the gateway's HTTP side: the API, the console, metrics and health.
//
// A call needs a bearer token. There are no cookies and no CORS headers, so
// a browser lends a page from another origin nothing that it could use.
package admin

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/admin/token"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/throttle"
)

const (
	maxConns       = 256
	maxStreams     = 32
	maxHeaderBytes = 16 << 10
	headerTimeout  = 10 * time.Second
	bodyTimeout    = 2 * time.Minute  // a module over a poor link
	writeTimeout   = 30 * time.Second // for each write, so a stream may last
	idleTimeout    = time.Minute
	closeTimeout   = 2 * time.Second
)

// Control makes the changes that need the gateway's config. An error's text is for the operator.
type Control interface {
	Reload() error
	SetPeriod(time.Duration) error
	Install(plugin string, wasm []byte) (hash string, err error)
	Shadow(plugin string, wasm []byte) (hash string, err error)
	Promote(plugin string) (hash string, err error)
	Rollback(plugin string) (hash string, err error)
	Discard(plugin string) error
}

// Options configure a Server.
type Options struct {
	Listen      netip.AddrPort
	Certificate *tls.Certificate // nil: plain HTTP
	Tokens      *token.Store
	Journal     *journal.Journal
	Parts       board.Parts
	Control     Control
	Logger      *slog.Logger
}

// Server answers on the admin address.
type Server struct {
	listener net.Listener
	secure   bool
	tokens   *token.Store
	journal  *journal.Journal
	board    *board.Board
	control  Control
	log      *slog.Logger
	errors   slog.Handler // not throttled, since net/http's messages are not constants

	streams   chan struct{}
	capturing sync.Mutex
}

// Listen opens the admin socket, and starts to follow the site. Nothing is answered
// until Run, so run it last: /readyz then says that the gateway is up.
func Listen(o Options) (*Server, error) {
	s, err := listen(o.Listen, o.Certificate, o.Tokens, o.Logger)
	if err != nil {
		return nil, err
	}
	s.journal, s.control, s.streams = o.Journal, o.Control, make(chan struct{}, maxStreams)
	others := o.Parts.Warnings
	o.Parts.Warnings = func() []string { return append(s.warnings(), others()...) }
	s.board = board.New(o.Parts)
	o.Parts.Site.Observe(s.journal)
	return s, nil
}

// listen returns a server that has only its socket and its token check.
func listen(addr netip.AddrPort, certificate *tls.Certificate, tokens *token.Store, log *slog.Logger) (*Server, error) {
	network := "tcp"
	if addr.Addr().Is4() {
		network = "tcp4"
	}
	listener, err := net.ListenTCP(network, net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	s := &Server{
		listener: netutil.LimitListener(listener, maxConns), secure: certificate != nil,
		tokens: tokens, log: throttle.Logger(log), errors: log.Handler(),
	}
	if s.secure {
		s.listener = tls.NewListener(s.listener, &tls.Config{Certificates: []tls.Certificate{*certificate}})
	}
	return s, nil
}

func (s *Server) warnings() (all []string) {
	if err := s.journal.Audit.Problem(); err != nil {
		all = append(all, fmt.Sprint("the audit log cannot be written: ", err))
	}
	if err := s.journal.Incident.Problem(); err != nil {
		all = append(all, fmt.Sprint("the journal cannot be written, so export it before a restart: ", err))
	}
	return all
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() netip.AddrPort { return s.listener.Addr().(*net.TCPAddr).AddrPort() }

// Origin returns the server's address for a client on this machine.
func (s *Server) Origin() string { return api.Origin(s.Addr(), s.secure) }

// ConsoleURL returns an address that opens the console, signed in with the first token.
func (s *Server) ConsoleURL() string { return api.ConsoleURL(s.Origin(), s.tokens.First()) }

// Probe returns once the registrar and the site have each shown that they are not stuck.
func (s *Server) Probe() {
	s.board.SIP.Registration("")
	s.board.Site.Subscriptions()
	s.board.Site.Calls.Len()
}

// Run serves until ctx ends, and then closes the socket and writes out the journal.
func (s *Server) Run(ctx context.Context) {
	server := &http.Server{
		Handler: s.handler(), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, WriteTimeout: bodyTimeout, IdleTimeout: idleTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx }, // which ends the streams
		ErrorLog:    slog.NewLogLogger(s.errors, slog.LevelDebug),
	}
	var running sync.WaitGroup
	running.Go(func() { _ = server.Serve(s.listener) }) // returns only once closed
	running.Go(func() { s.journal.Run(ctx) })
	<-ctx.Done()

	grace, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	running.Wait()
	s.journal.Add(api.Event{Time: time.Now(), Kind: api.GatewayStopped})
	if err := s.journal.Flush(); err != nil {
		s.log.Error("the end of the journal was not written", "reason", err)
	}
}
