package admin

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"

	"example.com/iopsgw/gateway/internal/admin/token"
	"example.com/iopsgw/internal/api"
)

// Views is an API that only shows state, behind the same tokens. It is for a server that is no gateway.
type Views struct {
	gate *Server // of which only the listener and the token check are used
	mux  *http.ServeMux
}

// ListenViews opens the admin socket. Nothing is answered until Run. /healthz answers once probe has returned.
func ListenViews(addr netip.AddrPort, certificate *tls.Certificate, tokens *token.Store, probe func(), log *slog.Logger) (*Views, error) {
	gate, err := listen(addr, certificate, tokens, log)
	if err != nil {
		return nil, err
	}
	v := &Views{gate, http.NewServeMux()}
	v.mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ready") })
	v.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		probe()
		fmt.Fprintln(w, "healthy")
	})
	return v, nil
}

// Show answers a GET of the path with what view returns. Call it before Run.
func Show[T any](v *Views, path string, view func() T) {
	v.mux.Handle("GET "+api.Root+path, v.gate.guard(route{serve: func(c *call) error {
		c.w.Header().Set("X-Content-Type-Options", "nosniff")
		c.w.Header().Set("Cache-Control", "no-store")
		return c.reply(view())
	}}))
}

// Addr returns the address that the server listens on.
func (v *Views) Addr() netip.AddrPort { return v.gate.Addr() }

// Run serves until ctx ends, and then closes the socket.
func (v *Views) Run(ctx context.Context) {
	server := &http.Server{
		Handler: v.mux, MaxHeaderBytes: maxHeaderBytes, ReadTimeout: headerTimeout, WriteTimeout: writeTimeout, IdleTimeout: idleTimeout,
		ErrorLog: slog.NewLogLogger(v.gate.errors, slog.LevelDebug),
	}
	context.AfterFunc(ctx, func() { server.Close() })
	_ = server.Serve(v.gate.listener) // returns only once closed
}
