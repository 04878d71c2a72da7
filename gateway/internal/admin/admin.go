// Package admin is the gateway's HTTP side: the API, the console, metrics and health.
//
// A call needs a bearer token. There are no cookies and no CORS headers, so
// a browser lends a page from another origin nothing that it could use.
package admin

import (
	"crypto/tls"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/gateway/internal/admin/board"
	"example.com/iopsgw/gateway/internal/admin/journal"
	"example.com/iopsgw/gateway/internal/spare"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/plugins"
)

// Control makes the changes that need the gateway's config. An error's text is for the operator.
type Control interface {
	VisitorControl
	Reload() error
	SetPeriod(time.Duration) error
	Install(plugin string, b plugins.Bundle) (hash string, err error)
	InstallTable(plugin, table string, csv []byte) error
	Shadow(plugin string, b plugins.Bundle) (hash string, err error)
	Promote(plugin string) (hash string, err error)
	Rollback(plugin string, version int) (hash string, err error) // 0: the one before
	Discard(plugin string) error
}

// Options configure a Server.
type Options struct {
	Listen      netip.AddrPort
	Certificate *tls.Certificate // nil: plain HTTP
	Tokens      *apitoken.Store
	Journal     *journal.Journal
	Board       *board.Board
	Control     Control
	Outputs     Outputs
	Pair        *spare.Pair // nil if the site has one machine
	Radio       Radio       // nil if it is off
	Logger      *slog.Logger
}

// Server answers on the admin address.
type Server struct {
	*endpoint
	journal *journal.Journal
	board   *board.Board
	control Control
	pair    *spare.Pair
	radio   Radio

	streams   chan struct{}
	capturing sync.Mutex

	outputs                          Outputs
	stalledStreams, missedByCaptures atomic.Uint64
}

// Listen opens the admin socket. Nothing is answered until Run, so /readyz says that the gateway is up.
func Listen(o Options) (s *Server, err error) {
	s = &Server{journal: o.Journal, board: o.Board, control: o.Control, pair: o.Pair, radio: o.Radio, outputs: o.Outputs, streams: make(chan struct{}, maxStreams)}
	if s.endpoint, err = listen(o.Listen, o.Certificate, o.Tokens, o.Board.Probe, o.Logger); err != nil {
		return nil, err
	}
	s.addRoutes()
	return s, nil
}

// ConsoleURL returns an address that opens the console, signed in with the first token.
func (s *Server) ConsoleURL() string { return api.ConsoleURL(s.Origin(), s.tokens.First()) }
