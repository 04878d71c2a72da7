// Package webradio serves a push-to-talk radio to browsers.
//
//	page --HTTP, server-sent events--> Server --> bridge --> sdk/client --SIP, tunnel--> the gateway, as any handset
//	     <---------WebRTC-----------> rtc   <-->
package webradio

import (
	"context"
	"crypto/tls"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"example.com/iopsgw/gateway/internal/config"
	"example.com/iopsgw/gateway/internal/directory"
	"example.com/iopsgw/gateway/internal/discovery"
	"example.com/iopsgw/gateway/internal/store"
	"example.com/iopsgw/gateway/internal/webradio/rtc"
	"example.com/iopsgw/gateway/internal/webradio/signin"
	"example.com/iopsgw/internal/api"
	"example.com/iopsgw/internal/throttle"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxHeaderBytes = 16 << 10
	requestTimeout = 10 * time.Second
	idleTimeout    = 30 * time.Second
)

// SIP is the gateway's signalling.
type SIP interface {
	Addr() netip.AddrPort
	Host(mc.UserID) (password string, replaced bool, end func())
	IsBarred(mc.UserID) bool
}

// Options configure a Server.
type Options struct {
	Config  *config.Config
	SignIn  *signin.Table
	SIP     SIP
	Present func() []*discovery.Presence
	Store   *store.Store // may be nil
	Journal func(api.Event)
	Logger  *slog.Logger
}

// Server is the radio's side of the gateway.
type Server struct {
	port         *rtc.Port
	routes       *http.ServeMux
	signIn       *signin.Table
	sip          SIP
	site         *site
	certificates *certificates
	journal      func(api.Event)
	log          *slog.Logger
	errors       slog.Handler // not throttled, since net/http's messages are not constants

	life    context.Context
	stop    context.CancelFunc
	bridges sync.WaitGroup

	mu      sync.Mutex
	devices map[mc.UserID]*device
	onAir   int
}

// Listen opens the radio's port. Nothing is answered until Run.
func Listen(o Options) (s *Server, err error) {
	s = &Server{
		signIn: o.SignIn, sip: o.SIP, site: &site{list: o.Present}, journal: o.Journal,
		log: throttle.Logger(o.Logger), errors: o.Logger.Handler(), devices: map[mc.UserID]*device{},
	}
	s.site.config.Store(o.Config)
	if s.certificates, err = newCertificates(o.Config, o.Store); err != nil {
		return nil, err
	}
	// With HTTP/2, requests after a change of network would wait on the old connection.
	s.port, err = rtc.Listen(o.Config.Radio.Listen, &tls.Config{GetCertificate: s.certificates.get, NextProtos: []string{"http/1.1"}})
	if err != nil {
		return nil, err
	}
	s.life, s.stop = context.WithCancel(context.Background())
	s.routes = s.newRoutes()
	return s, nil
}

// Addr returns the address that the server listens on, by TCP and UDP.
func (s *Server) Addr() netip.AddrPort { return s.port.Addr() }

// SetConfig applies a reload.
func (s *Server) SetConfig(c *config.Config) {
	s.site.config.Store(c)
	s.certificates.set(c)
}

// Run serves until ctx ends.
func (s *Server) Run(ctx context.Context) {
	server := &http.Server{
		Handler: http.HandlerFunc(s.serveOwnPort), MaxHeaderBytes: maxHeaderBytes,
		ReadHeaderTimeout: requestTimeout, ReadTimeout: requestTimeout, WriteTimeout: requestTimeout, IdleTimeout: idleTimeout,
		BaseContext: func(net.Listener) context.Context { return ctx },
		ErrorLog:    slog.NewLogLogger(s.errors, slog.LevelDebug),
	}
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(s.port.Web()) }) // returns only once closed
	s.port.Run(ctx)
	server.Close()
	serving.Wait()
}

// SwitchOff takes every browser's handset off the air, and lets no more on. Call it while signalling
// still runs, since they leave by SIP.
func (s *Server) SwitchOff() {
	s.mu.Lock()
	s.stop()
	s.mu.Unlock()
	s.bridges.Wait()
}

// Close closes the port, after SwitchOff.
func (s *Server) Close() { s.port.Close() }

// site implements bridge.Site.
type site struct {
	config atomic.Pointer[config.Config]
	list   func() []*discovery.Presence

	mu      sync.Mutex
	present []*discovery.Presence
	listed  time.Time
}

func (s *site) Directory() *directory.Directory { return s.config.Load().Directory }

// Present shares one list between the bridges, since to make it takes the site's lock.
func (s *site) Present(maxAge time.Duration) []*discovery.Presence {
	s.mu.Lock()
	defer s.mu.Unlock()
	if time.Since(s.listed) >= maxAge {
		s.present, s.listed = s.list(), time.Now()
	}
	return s.present
}
