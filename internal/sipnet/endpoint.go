// Package sipnet carries SIP over UDP, TCP and TLS, for the gateway and the client alike.
//
// The parser, messages and URIs are sipgo's. The sockets and the
// transactions are ours: sipgo's keep state without bound for peers who never authenticated,
// drop what is too large for UDP in silence, and do not answer what they cannot parse.
package sipnet

import (
	"bytes"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"

	"example.com/iopsgw/internal/freebind"
	"example.com/iopsgw/internal/pathmtu"
	"example.com/iopsgw/internal/throttle"
)

// Sizes of a message, in bytes.
const (
	// MaxMessage is the most that is read or written: what one UDP datagram can hold.
	MaxMessage = 65507
	// MaxUnfragmented is the most that a request should be on UDP (RFC 3261 18.1.1).
	MaxUnfragmented = 1300
)

const udpBuffer = 4 << 20 // absorbs a site's worth of handsets arriving at once, if the kernel allows it

var errTooLarge = fmt.Errorf("larger than the limit of %d", MaxMessage)

// Transport is a SIP transport, as Via names it.
type Transport string

// The transports.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

// Peer is the far end of a datagram or a connection.
type Peer struct {
	Transport Transport
	Addr      netip.AddrPort
	// Local is the address that the peer wrote to, if the endpoint listens on a wildcard. What is sent to the peer leaves from it.
	Local netip.Addr
}

func (p Peer) String() string { return string(p.Transport) + " " + p.Addr.String() }

// LogValue keeps a peer plain text in a JSON log too.
func (p Peer) LogValue() slog.Value { return slog.StringValue(p.String()) }

// Options configure an Endpoint.
type Options struct {
	// Listen is the local address. Port 0 picks a free one.
	Listen netip.AddrPort
	// AcceptTCP makes a server. It listens on TCP too, on the same port, and waits for an address that the machine lacks.
	AcceptTCP bool
	// ListenTLS, if it is set, is where TLS is accepted.
	ListenTLS netip.AddrPort
	// TLS is for accepting, or for connecting.
	TLS    *tls.Config
	Logger *slog.Logger
}

// Handler takes what an endpoint receives. Its methods run on the goroutine
// that reads the socket, so they must not block.
type Handler interface {
	// Request is given each well-formed request that is no retransmission of a begun one.
	Request(*Request)
	// Disconnected reports that a connection has closed.
	Disconnected(Peer)
}

// Endpoint is a SIP address: one UDP socket and any number of connections.
type Endpoint struct {
	log       *slog.Logger
	addr      netip.AddrPort
	udp       *net.UDPConn
	sender    *sender
	unsent    atomic.Uint64
	reader    readerProbe
	listeners map[Transport]*net.TCPListener
	tls       *tls.Config
	tlsAddr   netip.AddrPort
	handler   Handler
	answers   answers
	crowd     crowd
	closed    chan struct{}
	running   sync.WaitGroup

	mu        sync.Mutex
	conns     map[Peer]*conn
	untrusted []*conn                 // those accepted that have not begun a transaction, oldest first
	pending   map[string]*transaction // by Via branch
}

// Listen opens the sockets. Nothing is read until Serve.
func Listen(o Options) (*Endpoint, error) {
	e := &Endpoint{
		log: throttle.Logger(o.Logger),
		tls: o.TLS, listeners: map[Transport]*net.TCPListener{},
		closed:  make(chan struct{}),
		conns:   map[Peer]*conn{},
		pending: map[string]*transaction{},
	}
	err := e.bind(o)
	for tries := 20; err != nil && o.Listen.Port() == 0 && tries > 0; tries-- {
		err = e.bind(o) // a free UDP port may be taken on TCP
	}
	if err != nil {
		return nil, err
	}
	if e.sender = newSender(e.udp, e.addr); o.AcceptTCP {
		if err := e.sender.addOverflow(); err != nil {
			o.Logger.Warn("handsets that lose power may delay SIP for others", "reason", err)
		}
	}
	if e.tlsAddr = e.addr; o.ListenTLS.IsValid() {
		if e.tlsAddr, err = e.listen(TLS, o.ListenTLS); err != nil {
			e.Close()
			return nil, err
		}
	}
	return e, nil
}

func (e *Endpoint) bind(o Options) (err error) {
	if o.AcceptTCP {
		e.udp, err = freebind.ListenUDP(o.Listen)
	} else {
		e.udp, err = net.ListenUDP(freebind.Network("udp", o.Listen), net.UDPAddrFromAddrPort(o.Listen))
	}
	if err != nil {
		return err
	}
	pathmtu.Set(e.udp)
	e.addr = netip.AddrPortFrom(o.Listen.Addr(), e.udp.LocalAddr().(*net.UDPAddr).AddrPort().Port())
	if !o.AcceptTCP {
		return nil
	}
	_ = e.udp.SetReadBuffer(udpBuffer) // a smaller buffer costs only retransmissions
	if e.addr.Addr().IsUnspecified() {
		err = askDestinations(e.udp, e.addr.Addr())
	}
	if err == nil {
		_, err = e.listen(TCP, e.addr)
	}
	if err != nil {
		e.udp.Close()
	}
	return err
}

func (e *Endpoint) listen(transport Transport, addr netip.AddrPort) (netip.AddrPort, error) {
	listener, err := freebind.ListenTCP(addr)
	if err != nil {
		return addr, err
	}
	pathmtu.Set(listener)
	e.listeners[transport] = listener
	return netip.AddrPortFrom(addr.Addr(), listener.Addr().(*net.TCPAddr).AddrPort().Port()), nil
}

// Serve starts reading, and returns.
func (e *Endpoint) Serve(h Handler) {
	e.handler = h
	e.reader.start()
	e.running.Go(e.readUDP)
	for transport, listener := range e.listeners {
		e.running.Go(func() { e.accept(listener, transport) })
	}
}

// Addr returns the address that the endpoint listens on.
func (e *Endpoint) Addr() netip.AddrPort { return e.addr }

// TLSAddr returns the address at which the endpoint accepts TLS. If it does not, that is Addr.
func (e *Endpoint) TLSAddr() netip.AddrPort { return e.tlsAddr }

// local returns the endpoint's address as a peer sees it.
func (e *Endpoint) local(peer Peer) netip.AddrPort {
	listen := e.addr
	if peer.Transport == TLS {
		listen = e.tlsAddr
	}
	if listen.Addr().IsUnspecified() && peer.Local.IsValid() {
		return netip.AddrPortFrom(peer.Local, listen.Port())
	}
	return Reachable(listen, peer.Addr.Addr())
}

// Close ends every connection and transaction, and waits for their callbacks. Call it once.
func (e *Endpoint) Close() {
	e.mu.Lock()
	close(e.closed)
	for _, c := range e.conns {
		c.close()
	}
	for _, t := range e.pending {
		t.end(nil, net.ErrClosed)
	}
	e.mu.Unlock()
	e.sender.close()
	e.udp.Close()
	for _, listener := range e.listeners {
		listener.Close()
	}
	e.running.Wait()
}

func (e *Endpoint) isClosed() bool {
	select {
	case <-e.closed:
		return true
	default:
		return false
	}
}

// write sends one message, or queues it, or drops it with an error. It never waits, and keeps no reference to message.
func (e *Endpoint) write(message []byte, to Peer) (err error) {
	if len(message) > MaxMessage {
		return fmt.Errorf("a message of %d bytes is %w", len(message), errTooLarge)
	}
	if to.Transport == UDP {
		err = e.writeUDP(message, to)
	} else if c := e.conn(to); c != nil {
		err = c.enqueue(bytes.Clone(message))
	} else {
		err = ErrDisconnected
	}
	if err != nil {
		e.unsent.Add(1)
	}
	return err
}

func (e *Endpoint) writeUDP(message []byte, to Peer) error {
	message = pad(message, to.Addr.Addr())
	if e.addr.Addr().IsUnspecified() && to.Local.IsValid() {
		// This fails if the machine no longer has the address. Another is then better than none.
		if err := e.sender.send(message, sentFrom(to.Local), to.Addr); err == nil {
			return nil
		}
	}
	return e.sender.send(message, nil, to.Addr)
}

// Unsent returns how many messages were dropped for want of room, a route or a connection.
func (e *Endpoint) Unsent() uint64 { return e.unsent.Load() }

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Reachable returns listen as peer sees it: a wildcard becomes the address that routes to peer.
func Reachable(listen netip.AddrPort, peer netip.Addr) netip.AddrPort {
	if !listen.Addr().IsUnspecified() {
		return listen
	}
	// Connecting a UDP socket looks up the route and sends nothing.
	probe, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(netip.AddrPortFrom(peer, listen.Port())))
	if err != nil {
		return listen
	}
	defer probe.Close()
	return netip.AddrPortFrom(probe.LocalAddr().(*net.UDPAddr).AddrPort().Addr().Unmap(), listen.Port())
}
