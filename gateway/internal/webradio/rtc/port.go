// Package rtc is the browser radio's one port, and the WebRTC connections that it carries.
//
//	UDP                        voice
//	TCP, first byte 0x16       HTTPS
//	TCP, first byte below 16   voice, where UDP is blocked (RFC 6544)
//	TCP, anything else         plain HTTP
package rtc

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/netip"
	"sync"
	"syscall"
	"time"

	"github.com/pion/ice/v4"
	"github.com/pion/webrtc/v4"
	"golang.org/x/net/netutil"

	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
)

const (
	maxConns      = 4096
	firstByteWait = 10 * time.Second
	maxTCPBacklog = 16 << 10 // of voice towards one browser, in bytes; more is dropped
	tlsHandshake  = 0x16
)

// Port is the listener.
type Port struct {
	addr        netip.AddrPort
	tcp         net.Listener
	tls         *tls.Config
	web, voice  *connQueue
	tcpMux      *ice.TCPMuxDefault
	certificate webrtc.Certificate // for DTLS

	mu      sync.Mutex
	sockets map[netip.Addr]*socket // nil once closed
}

// Listen opens the port for TCP and UDP. On a wildcard, UDP is opened for each address when a browser first comes to it.
func Listen(addr netip.AddrPort, config *tls.Config) (p *Port, err error) {
	const tries = 10 // for a free port that is free in both protocols
	for range tries {
		if p, err = listen(addr, config); addr.Port() != 0 || !errors.Is(err, syscall.EADDRINUSE) {
			break
		}
	}
	return p, err
}

func listen(addr netip.AddrPort, config *tls.Config) (*Port, error) {
	certificate, err := newCertificate()
	if err != nil {
		return nil, err
	}
	tcp, err := freebind.ListenTCP(addr)
	if err != nil {
		return nil, err
	}
	pathmtu.Set(tcp)
	p := &Port{
		addr: netip.AddrPortFrom(addr.Addr(), tcp.Addr().(*net.TCPAddr).AddrPort().Port()), tcp: netutil.LimitListener(tcp, maxConns), tls: config,
		web: newConnQueue(tcp.Addr()), voice: newConnQueue(tcp.Addr()), certificate: *certificate, sockets: map[netip.Addr]*socket{},
	}
	p.tcpMux = ice.NewTCPMuxDefault(ice.TCPMuxParams{
		Listener: p.voice, Logger: silent.NewLogger(""), ReadBufferSize: 8, WriteBufferSize: maxTCPBacklog,
		FirstStunBindTimeout: time.Second, AliveDurationForConnFromStun: time.Second,
	})
	if !addr.Addr().IsUnspecified() {
		if _, err := p.socket(addr.Addr()); err != nil {
			p.Close()
			return nil, err
		}
	}
	return p, nil
}

// Addr returns the address that is listened on.
func (p *Port) Addr() netip.AddrPort { return p.addr }

// Web returns the connections that carry HTTP, with or without TLS.
func (p *Port) Web() net.Listener { return p.web }

// Run sorts TCP connections until ctx ends.
func (p *Port) Run(ctx context.Context) {
	var sorting sync.WaitGroup
	defer sorting.Wait()
	defer context.AfterFunc(ctx, func() { p.tcp.Close() })()
	for ctx.Err() == nil {
		conn, err := p.tcp.Accept()
		if err != nil { // as when descriptors have run out
			select {
			case <-ctx.Done():
			case <-time.After(100 * time.Millisecond):
			}
			continue
		}
		sorting.Go(func() {
			defer context.AfterFunc(ctx, func() { conn.Close() })()
			p.sort(conn)
		})
	}
}

func (p *Port) sort(conn net.Conn) {
	peeked := &peekedConn{Conn: conn, first: make([]byte, 1)}
	_ = conn.SetReadDeadline(time.Now().Add(firstByteWait))
	_, err := io.ReadFull(conn, peeked.first)
	_ = conn.SetReadDeadline(time.Time{})
	switch {
	case err != nil:
		conn.Close()
	case peeked.first[0] == tlsHandshake:
		p.web.put(tls.Server(peeked, p.tls))
	case peeked.first[0] < 16: // the high byte of a frame's length
		p.voice.put(peeked)
	default:
		p.web.put(peeked)
	}
}

// Close closes the sockets. Close the peers first.
func (p *Port) Close() {
	p.tcp.Close()
	p.web.Close()
	p.tcpMux.Close()
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, s := range p.sockets {
		s.mux.Close()
	}
	p.sockets = nil
}

// peekedConn gives back the byte that was read to sort it.
type peekedConn struct {
	net.Conn
	first []byte
}

func (c *peekedConn) Read(b []byte) (int, error) {
	if len(c.first) == 0 {
		return c.Conn.Read(b)
	}
	n := copy(b, c.first)
	c.first = c.first[n:]
	return n, nil
}

// connQueue is a listener for connections that were accepted elsewhere.
type connQueue struct {
	addr   net.Addr
	conns  chan net.Conn
	closed context.Context
	close  context.CancelFunc
}

func newConnQueue(addr net.Addr) *connQueue {
	q := &connQueue{addr: addr, conns: make(chan net.Conn)}
	q.closed, q.close = context.WithCancel(context.Background())
	return q
}

func (q *connQueue) put(conn net.Conn) {
	select {
	case q.conns <- conn:
	case <-q.closed.Done():
		conn.Close()
	}
}

func (q *connQueue) Accept() (net.Conn, error) {
	select {
	case conn := <-q.conns:
		return conn, nil
	case <-q.closed.Done():
		return nil, net.ErrClosed
	}
}

func (q *connQueue) Addr() net.Addr { return q.addr }

func (q *connQueue) Close() error {
	q.close()
	return nil
}
