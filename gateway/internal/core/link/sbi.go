package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/net/netutil"

	"example.com/iopsgw/gateway/internal/core/reconcile"
	"example.com/iopsgw/internal/conf"
	"example.com/iopsgw/internal/sbi"
)

// maxNotifiers bounds the connections to the notification listener.
const maxNotifiers = 64

var errConnectionLost = errors.New("the connection closed or its ping went unanswered")

// SBIConfig says where a service is, and where it finds us.
type SBIConfig struct {
	URL string `koanf:"url"` // the API root
	// Notify is where the core's notifications come in. By default, or with a wildcard
	// address, it is the address that we reach the core from; by default on a free port.
	Notify netip.AddrPort `koanf:"notify"`
	Timing `koanf:",squash"`
}

// Check records what is wrong with the config at key.
func (c SBIConfig) Check(src *conf.Source, key string) {
	u, err := url.Parse(c.URL)
	switch {
	case err == nil && u.Scheme == "https":
		src.Faultf(key+".url", "TLS is not supported: use http, which is HTTP/2 in the clear")
	case err != nil || u.Scheme != "http" || !isHostPort(u.Host) || u.User != nil || strings.ContainsAny(c.URL, "?#"):
		src.Faultf(key+".url", "%.60q is not an API root with a port, such as http://127.0.0.1:7777", c.URL)
	}
	c.check(src, key)
}

// SBI is a link over a single HTTP/2 connection, whose end is how a restart of the core shows.
type SBI struct {
	config SBIConfig
	root   *url.URL
	server *http.Server
	served sync.WaitGroup
	notify string // the listener's URL; set by the first Open that connects

	conn    atomic.Pointer[sbiConn]
	open5GS atomic.Bool
}

type sbiConn struct {
	*http.ClientConn
	ended context.Context
	local netip.Addr
}

// NewSBI returns a link that is not open yet, from a config that has passed Check.
func NewSBI(c SBIConfig, notifications http.Handler) (*SBI, error) {
	root, err := url.Parse(strings.TrimSuffix(c.URL, "/"))
	return &SBI{config: c, root: root, server: sbi.NewServer(notifications)}, err
}

// Open implements reconcile.Link.
func (s *SBI) Open(ctx context.Context) error {
	if old := s.conn.Load(); old != nil {
		old.Close()
	}
	tcp, err := dial(ctx, s.root.Host, s.config.Timeout)
	if err != nil {
		return err
	}
	local := tcp.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap()
	if err := s.listen(local); err != nil {
		tcp.Close()
		return fmt.Errorf("listening for notifications: %w", err)
	}
	transport := &http.Transport{
		Protocols:   sbi.Protocols(),
		DialContext: func(context.Context, string, string) (net.Conn, error) { return tcp, nil },
		HTTP2:       &http.HTTP2Config{SendPingTimeout: s.config.Watchdog, PingTimeout: s.config.Timeout, WriteByteTimeout: s.config.Timeout},
	}
	conn, err := transport.NewClientConn(ctx, "http", s.root.Host)
	if err != nil {
		tcp.Close()
		return withoutPorts(err)
	}
	ended, end := context.WithCancel(context.Background())
	conn.SetStateHook(func(conn *http.ClientConn) {
		if conn.Err() != nil {
			end()
		}
	})
	s.conn.Store(&sbiConn{conn, ended, local})
	return s.probe(ctx)
}

// probe waits for any answer at all, since an open port alone does not show a working peer.
func (s *SBI) probe(ctx context.Context) error {
	ctx, cancel := reconcile.WithTimeout(ctx, s.config.Timeout)
	defer cancel()
	header, err := s.Do(ctx, sbi.Request{Method: http.MethodOptions, URL: s.Path("/")})
	if _, answered := errors.AsType[*sbi.Problem](err); err == nil || answered {
		s.open5GS.Store(strings.HasPrefix(header.Get("Server"), "Open5GS"))
		return nil
	}
	return fmt.Errorf("no HTTP/2 server there: %w", err)
}

// IsOpen5GS reports whether the peer last called itself that.
func (s *SBI) IsOpen5GS() bool { return s.open5GS.Load() }

func (s *SBI) listen(local netip.Addr) error {
	if s.notify != "" {
		return nil
	}
	if ip := s.config.Notify.Addr(); ip.IsValid() && !ip.IsUnspecified() {
		local = ip
	}
	listener, err := net.Listen("tcp", netip.AddrPortFrom(local, s.config.Notify.Port()).String())
	if err != nil {
		return err
	}
	s.notify = "http://" + listener.Addr().String()
	s.served.Go(func() { _ = s.server.Serve(netutil.LimitListener(listener, maxNotifiers)) }) // until Close
	return nil
}

// Watch implements reconcile.Link.
func (s *SBI) Watch(ctx context.Context) error {
	select {
	case <-s.conn.Load().ended.Done():
		return errConnectionLost
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Close implements reconcile.Link.
func (s *SBI) Close() {
	if conn := s.conn.Load(); conn != nil {
		conn.Close()
	}
	s.server.Close()
	s.served.Wait()
}

// Path returns the path of one of the core's collections.
func (s *SBI) Path(collection string) string { return s.root.EscapedPath() + collection }

// LocalAddr returns the address that we reach the core from. The link must have been open.
func (s *SBI) LocalAddr() netip.Addr { return s.conn.Load().local }

// NotifyURL returns the URL under which the core reaches path among our notifications.
func (s *SBI) NotifyURL(path string) string { return s.notify + path }

// Do makes a call whose URL is a path, from Path or Create. A 404 wraps reconcile.ErrGone.
func (s *SBI) Do(ctx context.Context, r sbi.Request) (http.Header, error) {
	conn := s.conn.Load()
	r.URL = "http://" + s.root.Host + r.URL
	header, err := r.Do(ctx, conn)
	_, answered := errors.AsType[*sbi.Problem](err)
	switch {
	case sbi.NotFound(err):
		err = fmt.Errorf("%w: %w", reconcile.ErrGone, err)
	case err != nil && !answered && conn.Err() != nil:
		err = fmt.Errorf("%w: %w", reconcile.ErrUnreachable, errConnectionLost)
	}
	return header, err
}

// Create posts body to a collection and returns the path of the new resource. The host
// in its Location is ignored: requests go to the configured peer and nowhere else.
// If only the answer's body is unusable, the path comes with the error.
func (s *SBI) Create(ctx context.Context, collection string, body, into any) (string, error) {
	header, err := s.Do(ctx, sbi.Request{Method: http.MethodPost, URL: s.Path(collection), Body: body, Into: into})
	if p, ok := errors.AsType[*sbi.Problem](err); ok {
		return "", p // a 404 here is a refusal like any other
	}
	location, unusable := url.Parse(header.Get("Location"))
	if unusable != nil || !strings.HasPrefix(location.Path, "/") {
		return "", cmp.Or(err, errors.New("the answer has no usable Location"))
	}
	return location.EscapedPath(), err
}

// Remove is Do for a call that removes something, and succeeds if that is gone already.
func (s *SBI) Remove(ctx context.Context, method, path string) error {
	if _, err := s.Do(ctx, sbi.Request{Method: method, URL: path}); !sbi.NotFound(err) {
		return err
	}
	return nil
}
