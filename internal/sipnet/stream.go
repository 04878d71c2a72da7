package sipnet

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/pathmtu"
)

// Bounds on connections.
const (
	maxConns = 16384
	// Each untrusted connection can hold one message in memory. At the limit the oldest is closed, so idle ones keep nobody out.
	maxUntrusted          = 1024
	maxUntrustedPerSource = 256              // from one address
	messageTimeout        = 10 * time.Second // to read or write one message, once begun
	untrustedLifetime     = 32 * time.Second // for a connection to begin its first transaction
	idleTimeout           = 65 * time.Minute // after that; longer than any registration
)

// ErrDisconnected means that the connection to a peer has closed.
var ErrDisconnected = errors.New("the connection is closed")

type conn struct {
	net.Conn
	peer    Peer
	queue   *queue
	closed  chan struct{}
	close   func()
	trusted atomic.Bool
	pending map[*transaction]struct{} // under the endpoint's lock
}

// trust lifts the limits on an untrusted connection.
func (e *Endpoint) trust(p Peer) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if c := e.conns[p]; c != nil && !c.trusted.Swap(true) {
		e.untrusted = slices.DeleteFunc(e.untrusted, func(s *conn) bool { return s == c })
	}
}

// addUntrusted lists an untrusted connection, and closes another if there are too many.
func (e *Endpoint) addUntrusted(c *conn) {
	oldest, neighbours := 0, 0
	for i, s := range slices.Backward(e.untrusted) {
		if s.peer.Addr.Addr() == c.peer.Addr.Addr() {
			oldest, neighbours = i, neighbours+1
		}
	}
	if neighbours < maxUntrustedPerSource {
		oldest = 0
	}
	if neighbours >= maxUntrustedPerSource || len(e.untrusted) >= maxUntrusted {
		e.untrusted[oldest].close()
		e.untrusted = slices.Delete(e.untrusted, oldest, oldest+1)
	}
	e.untrusted = append(e.untrusted, c)
}

func (e *Endpoint) conn(p Peer) *conn {
	e.mu.Lock()
	defer e.mu.Unlock()
	return e.conns[p]
}

func (e *Endpoint) accept(listener *net.TCPListener, transport Transport) {
	for {
		c, err := listener.AcceptTCP()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err == nil {
			peer := Peer{Transport: transport, Addr: unmap(c.RemoteAddr().(*net.TCPAddr).AddrPort())}
			if listener.Addr().(*net.TCPAddr).IP.IsUnspecified() {
				peer.Local = c.LocalAddr().(*net.TCPAddr).AddrPort().Addr().Unmap().WithZone("")
			}
			err = e.addConn(c, peer, false)
		} else {
			time.Sleep(100 * time.Millisecond) // out of descriptors: trying again at once would spin
		}
		if err != nil {
			e.log.Warn("SIP connection refused", "reason", err)
		}
	}
}

// keepAlive finds out within seconds that another machine has taken the server's address, and still outlasts a fade of two minutes.
var keepAlive = net.KeepAliveConfig{Enable: true, Idle: 5 * time.Second, Interval: 2 * time.Second, Count: 60}

// Connect makes sure that there is a connection to a peer, by TCP or TLS.
func (e *Endpoint) Connect(ctx context.Context, peer Peer) error {
	if e.conn(peer) != nil {
		return nil
	}
	dialer := net.Dialer{LocalAddr: net.TCPAddrFromAddrPort(netip.AddrPortFrom(e.addr.Addr(), 0)), Timeout: messageTimeout, Control: pathmtu.Control}
	dialer.KeepAliveConfig = keepAlive
	dial := dialer.DialContext
	if peer.Transport == TLS {
		dial = (&tls.Dialer{NetDialer: &dialer, Config: e.tls}).DialContext
	}
	c, err := dial(ctx, "tcp", peer.Addr.String())
	if err != nil {
		return err
	}
	return e.addConn(c, peer, true)
}

// disconnect closes the connection to a peer, if there is one.
func (e *Endpoint) disconnect(p Peer) {
	if c := e.conn(p); c != nil {
		e.forget(c)
	}
}

func (e *Endpoint) addConn(socket net.Conn, peer Peer, trusted bool) error {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.isClosed() {
		return errors.Join(net.ErrClosed, socket.Close())
	}
	if len(e.conns) >= maxConns {
		return errors.Join(fmt.Errorf("%d connections are open already", maxConns), socket.Close())
	}
	if old := e.conns[peer]; old != nil {
		old.close()
	}
	c := &conn{Conn: socket, peer: peer, queue: newQueue(), closed: make(chan struct{}), pending: map[*transaction]struct{}{}}
	if secure, ok := socket.(*tls.Conn); ok {
		socket = secure.NetConn() // closing TLS itself would wait for the peer
	} else if peer.Transport == TLS {
		c.Conn = tls.Server(socket, e.tls)
	}
	c.close = sync.OnceFunc(func() { close(c.closed); socket.Close() })
	if c.trusted.Store(trusted); !trusted {
		_ = c.SetWriteDeadline(time.Now().Add(untrustedLifetime)) // of the handshake
		e.addUntrusted(c)
	}
	e.conns[peer] = c
	e.running.Go(func() { e.readStream(c) })
	e.running.Go(func() {
		c.writeQueue()
		e.forget(c)
		e.handler.Disconnected(peer)
	})
	return nil
}

func (e *Endpoint) forget(c *conn) {
	e.mu.Lock()
	defer e.mu.Unlock()
	c.close()
	e.untrusted = slices.DeleteFunc(e.untrusted, func(s *conn) bool { return s == c })
	if e.conns[c.peer] == c {
		delete(e.conns, c.peer)
	}
	for t := range c.pending {
		t.end(nil, ErrDisconnected)
	}
}

func (e *Endpoint) readStream(c *conn) {
	defer func() { _ = c.enqueue(nil) }()
	in, opened := bufio.NewReader(c), time.Now()
	for blankLines := 0; ; c.waitForWriter() {
		_ = c.SetReadDeadline(opened.Add(untrustedLifetime))
		if c.trusted.Load() {
			_ = c.SetReadDeadline(time.Now().Add(idleTimeout))
		}
		first, err := in.Peek(1)
		if err != nil {
			return
		}
		if first[0] == '\r' || first[0] == '\n' {
			if b, _ := in.ReadByte(); b == '\n' {
				if blankLines++; blankLines%2 == 0 {
					_ = c.enqueue([]byte("\r\n")) // the keep-alive of RFC 5626 4.4.1
				}
			}
			continue
		}
		blankLines = 0
		_ = c.SetReadDeadline(time.Now().Add(messageTimeout))
		message, err := readMessage(in)
		if refusal, ok := errors.AsType[*Refusal](err); ok {
			e.refuseRaw(message, c.peer, refusal)
		} else if errors.Is(err, os.ErrDeadlineExceeded) {
			e.refuseRaw(message, c.peer, Refuse(sip.StatusRequestTimeout, "the message was not whole after %v", messageTimeout))
		}
		if err != nil {
			return // the next message's start is unknown
		}
		e.receive(message, c.peer)
	}
}

// readMessage frames one message (RFC 3261 18.3). With an error it returns what it has read.
func readMessage(in *bufio.Reader) ([]byte, error) {
	tooLarge := func() error { return Refuse(sip.StatusMessageTooLarge, "the limit is %d bytes", MaxMessage) }
	var message []byte
	for !bytes.HasSuffix(message, []byte("\n\r\n")) && !bytes.HasSuffix(message, []byte("\n\n")) {
		part, err := in.ReadSlice('\n')
		if message = append(message, part...); len(message) > MaxMessage {
			return message, tooLarge()
		}
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return message, err
		}
	}
	for name, value := range rawHeaders(message) {
		if name != "content-length" {
			continue
		}
		length, err := strconv.ParseUint(value, 10, 31)
		if err != nil {
			break
		}
		if int(length) > MaxMessage-len(message) {
			return message, tooLarge()
		}
		head := len(message)
		message = append(message, make([]byte, length)...)
		_, err = io.ReadFull(in, message[head:])
		return message, err
	}
	return message, Refuse(sip.StatusBadRequest, "a valid Content-Length is required on a connection")
}
