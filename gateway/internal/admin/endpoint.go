package admin

import (
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/netutil"

	"example.com/iopsgw/gateway/internal/admin/apitoken"
	"example.com/iopsgw/gateway/internal/bounded"
	"example.com/iopsgw/gateway/internal/webpage"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/throttle"
)

const (
	maxConns       = 256
	maxHeaderBytes = 16 << 10
	headerTimeout  = 10 * time.Second
	bodyTimeout    = 2 * time.Minute // a module over a poor link
	idleTimeout    = time.Minute
	probeLimit     = 3 * time.Second
	closeTimeout   = 2 * time.Second
)

// endpoint is what every admin address has: the socket, health, and the check of tokens.
type endpoint struct {
	listener net.Listener
	secure   bool
	tokens   *apitoken.Store
	mux      *http.ServeMux
	log      *slog.Logger
	errors   slog.Handler // not throttled, since net/http's messages are not constants
}

// listen opens the socket. /healthz fails while probe does not return.
func listen(addr netip.AddrPort, certificate *tls.Certificate, tokens *apitoken.Store, probe func(), log *slog.Logger) (*endpoint, error) {
	listener, err := freebind.ListenTCP(addr)
	if err != nil {
		return nil, err
	}
	pathmtu.Set(listener)
	e := &endpoint{
		listener: netutil.LimitListener(listener, maxConns), secure: certificate != nil,
		tokens: tokens, mux: http.NewServeMux(), log: throttle.Logger(log), errors: log.Handler(),
	}
	if e.secure {
		e.listener = tls.NewListener(e.listener, &tls.Config{Certificates: []tls.Certificate{*certificate}})
	}
	e.mux.HandleFunc("GET /readyz", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "ready") })
	health := bounded.NewTask(probeLimit, func() error { probe(); return nil })
	e.mux.HandleFunc("GET /healthz", func(w http.ResponseWriter, _ *http.Request) {
		if health.Do() != nil {
			http.Error(w, fmt.Sprintf("signalling has been stuck for more than %v", probeLimit), http.StatusServiceUnavailable)
			return
		}
		fmt.Fprintln(w, "healthy")
	})
	e.mux.Handle(api.Root+"/", e.guard("", func(c *call) error {
		return refuse(http.StatusNotFound, "this server has no call %.10s %.80q", c.Method, c.URL.Path)
	}))
	return e, nil
}

// Addr returns the address that the server listens on.
func (e *endpoint) Addr() netip.AddrPort { return e.listener.Addr().(*net.TCPAddr).AddrPort() }

// Origin returns the server's address for a client on this machine.
func (e *endpoint) Origin() string { return api.Origin(e.Addr(), e.secure) }

// Run serves until ctx ends, and then closes the socket.
func (e *endpoint) Run(ctx context.Context) {
	server := &http.Server{
		Handler: e, MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: headerTimeout, ReadTimeout: bodyTimeout, WriteTimeout: bodyTimeout, IdleTimeout: idleTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx }, // which ends the streams
		ErrorLog:    slog.NewLogLogger(e.errors, slog.LevelDebug),
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(e.listener) }) // returns only once closed
	<-ctx.Done()

	grace, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
	serving.Wait()
}

func (e *endpoint) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	webpage.SetHeaders(w.Header())
	e.mux.ServeHTTP(w, r)
}

var sameOrigin http.CrossOriginProtection

// guard checks a call's token and origin and, if it is an action, the token's role.
func (e *endpoint) guard(action string, serve func(*call) error) http.HandlerFunc {
	return func(w http.ResponseWriter, request *http.Request) {
		c := &call{Request: request, w: w}
		// This is not audited, or a read-only token could flood the audit log until its history was gone.
		forbid := func(reason string) {
			e.log.Warn("API call forbidden", "token", c.token.Name, "action", action, "peer", request.RemoteAddr, "reason", reason)
			c.finish(refuse(http.StatusForbidden, "%s", reason))
		}
		var known bool
		switch c.token, known = e.tokenOf(request); {
		case !known:
			e.log.Warn("API token refused", "peer", request.RemoteAddr)
			w.Header().Set("WWW-Authenticate", `Bearer realm="iopsgw"`)
			c.finish(errNoToken)
		case sameOrigin.Check(request) != nil:
			forbid("a web page from another origin is not allowed to make changes")
		case action != "" && c.token.Role != api.Admin:
			forbid("the token " + c.token.Name + " is read-only")
		default:
			c.finish(serve(c))
		}
	}
}

var errNoToken = refuse(http.StatusUnauthorized, "the token is missing, wrong or revoked")

func (e *endpoint) tokenOf(r *http.Request) (api.Token, bool) {
	scheme, secret, _ := strings.Cut(r.Header.Get("Authorization"), " ")
	t, known := e.tokens.Find(strings.TrimSpace(secret))
	return t, known && strings.EqualFold(scheme, "Bearer")
}
