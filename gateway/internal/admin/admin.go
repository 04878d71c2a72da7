// Package admin is the gateway's HTTP side.
package admin

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"time"

	"golang.org/x/net/netutil"
)

const (
	maxConns       = 256
	maxHeaderBytes = 16 << 10
	requestTimeout = 10 * time.Second
	idleTimeout    = time.Minute
)

// Server answers on the admin address.
type Server struct {
	listener net.Listener
	http     *http.Server
}

// Listen opens the admin socket. Nothing is answered until Run, so run it last: /readyz then says that the gateway is up.
func Listen(addr netip.AddrPort, log *slog.Logger) (*Server, error) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
	if err != nil {
		return nil, err
	}
	routes := http.NewServeMux()
	routes.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ready") })
	return &Server{netutil.LimitListener(listener, maxConns), &http.Server{
		Handler: routes, MaxHeaderBytes: maxHeaderBytes, ReadTimeout: requestTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(log.Handler(), slog.LevelDebug),
	}}, nil
}

// Addr returns the address that the server listens on.
func (s *Server) Addr() netip.AddrPort { return s.listener.Addr().(*net.TCPAddr).AddrPort() }

// Run serves until ctx ends, and then closes the socket.
func (s *Server) Run(ctx context.Context) {
	defer context.AfterFunc(ctx, func() { s.http.Close() })()
	_ = s.http.Serve(s.listener) // returns only once closed
}
