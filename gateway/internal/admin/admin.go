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
	"net/netip"
	"sync"
	"time"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/internal/api"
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
	Tokens      *apitoken.Store
	Journal     *journal.Journal
	Parts       board.Parts
	Control     Control
	Logger      *slog.Logger
}

// Server answers on the admin address.
type Server struct {
	*gate
	journal *journal.Journal
	board   *board.Board
	control Control

	streams   chan struct{}
	capturing sync.Mutex
}

// Listen opens the admin socket, and starts to follow the site. Nothing is answered
// until Run, so run it last: /readyz then says that the gateway is up.
func Listen(o Options) (s *Server, err error) {
	s = &Server{journal: o.Journal, control: o.Control, streams: make(chan struct{}, maxStreams)}
	if s.gate, err = listen(o.Listen, o.Certificate, o.Tokens, s.Probe, o.Logger); err != nil {
		return nil, err
	}
	others := o.Parts.Warnings
	o.Parts.Warnings = func() []string { return append(s.warnings(), others()...) }
	s.board = board.New(o.Parts)
	o.Parts.Site.Observe(s.journal)
	s.addRoutes()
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
	var running sync.WaitGroup
	running.Go(func() { s.journal.Run(ctx) })
	s.gate.Run(ctx)
	running.Wait()
	s.journal.Add(api.Event{Time: time.Now(), Kind: api.GatewayStopped})
	if err := s.journal.Flush(); err != nil {
		s.log.Error("the end of the journal was not written", "reason", err)
	}
}
