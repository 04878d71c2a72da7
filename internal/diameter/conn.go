package diameter

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
)

// farewell bounds the wait for the other side when a connection is ended in order.
const farewell = 500 * time.Millisecond

var (
	errPeerClosed   = errors.New("the peer closed the connection")
	errDisconnected = errors.New("the peer disconnected")
)

// Node is our end of a connection.
type Node struct {
	Host, Realm string
	Apps        []App
	StateID     uint32        // Origin-State-Id: rises whenever the node starts without its state
	Timeout     time.Duration // for connecting, writing and the watchdog's answer
	Watchdog    time.Duration // the silence after which the peer is probed (RFC 3539)

	// Handle takes the applications' requests, in order, and must answer each. While it
	// runs nothing else is read, so it must not wait for an answer itself.
	Handle func(*Conn, *Message)
}

// Conn is an open connection to a peer. It is safe for concurrent use.
type Conn struct {
	node   Node
	tcp    net.Conn
	reader *bufio.Reader
	ctx    context.Context // ends with the connection
	end    context.CancelCauseFunc
	tasks  sync.WaitGroup

	heard   chan struct{} // a message came
	leaving atomic.Bool   // the peer has sent a DPR
	ids     atomic.Uint32
	writing sync.Mutex

	mu      sync.Mutex
	pending map[uint32]chan *Message // by hop-by-hop ID; a garbled answer is nil
}

func newConn(tcp net.Conn, node Node) *Conn {
	c := &Conn{node: node, tcp: tcp, reader: bufio.NewReader(tcp), heard: make(chan struct{}, 1), pending: map[uint32]chan *Message{}}
	c.ctx, c.end = context.WithCancelCause(context.Background())
	c.ids.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20)) // RFC 6733 3
	return c
}

func (c *Conn) start() {
	c.tasks.Go(func() { c.fail(c.read()) })
	c.tasks.Go(func() { c.fail(c.watch()) })
}

func (c *Conn) fail(err error) {
	if c.leaving.Load() {
		err = errDisconnected
	}
	c.end(err)
	c.tcp.Close()
}

// Done is closed when the connection has ended.
func (c *Conn) Done() <-chan struct{} { return c.ctx.Done() }

// Err returns why the connection ended, or nil.
func (c *Conn) Err() error { return context.Cause(c.ctx) }

// Close takes leave of the peer, which lets a relay accept our next connection at once.
func (c *Conn) Close() {
	ctx, cancel := context.WithTimeout(c.ctx, farewell)
	defer cancel()
	context.AfterFunc(ctx, func() { c.fail(net.ErrClosed) }) // also frees a write that is stuck
	_, _ = c.exchange(ctx, appBase, disconnectPeer, c.origin(disconnectCause.Of(rebooting)))
	cancel()
	c.tasks.Wait()
}

// Request sends a request of app in session, adding the origin and Auth-Application-Id, and waits
// for the answer. If that refuses, it is returned too, with an error that wraps its Result.
func (c *Conn) Request(ctx context.Context, app App, command Command, session string, fields ...Field) (*Message, error) {
	start := append([]Field{SessionID.Of(session), AuthApplicationID.Of(uint32(app))}, c.origin()...)
	return c.exchange(ctx, app, command, append(start, fields...))
}

func (c *Conn) exchange(ctx context.Context, app App, command Command, fields []Field) (*Message, error) {
	header := c.requestHeader(app, command)
	answer := make(chan *Message, 1)
	c.mu.Lock()
	c.pending[header.HopByHopID] = answer
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.pending, header.HopByHopID)
	}()

	if err := c.write(header, fields); err != nil {
		return nil, err
	}
	select {
	case m := <-answer:
		if m == nil {
			return nil, fmt.Errorf("the answer has %w", errGarbled)
		}
		return m, m.refusal()
	case <-c.Done():
		return nil, c.Err()
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
}

func (c *Conn) requestHeader(app App, command Command) diam.Header {
	id := c.ids.Add(1)
	header := diam.Header{CommandFlags: diam.RequestFlag, CommandCode: uint32(command), ApplicationID: uint32(app), HopByHopID: id, EndToEndID: id}
	if app != appBase {
		header.CommandFlags |= diam.ProxiableFlag
	}
	return header
}

func (c *Conn) origin(more ...Field) []Field {
	return append([]Field{OriginHost.Of(c.node.Host), OriginRealm.Of(c.node.Realm)}, more...)
}

// Answer answers request. If a fault was found in it, that is the answer, whatever result
// and fields say. A failure to write ends the connection.
func (c *Conn) Answer(request *Message, result Result, fields ...Field) {
	if f := request.fault; f.field != nil {
		result, fields = f.Result, []Field{errorMessage.Of(f.Error()), failedAVP.Of(f.field)}
	}
	header := *request.header
	header.CommandFlags &= diam.ProxiableFlag
	if result.code()/1000 == 3 {
		header.CommandFlags |= diam.ErrorFlag
	}
	var all []Field
	if session, ok := SessionID.Get(request.Group); ok {
		all = append(all, SessionID.Of(session))
	}
	all = append(append(all, result.field()), c.origin(fields...)...)
	for _, f := range request.fields {
		if proxyInfo.matches(f) { // RFC 6733 6.2
			all = append(all, f)
		}
	}
	_ = c.write(header, all)
}

func (c *Conn) write(header diam.Header, fields []Field) error {
	b, err := encode(header, fields)
	if err != nil {
		return err
	}
	c.writing.Lock()
	defer c.writing.Unlock()
	if err = c.tcp.SetWriteDeadline(time.Now().Add(c.node.Timeout)); err == nil {
		_, err = c.tcp.Write(b)
	}
	if err != nil {
		c.fail(err)
		return c.Err()
	}
	return nil
}

func (c *Conn) next() (*Message, error) {
	m, err := readMessage(c.reader)
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		err = errPeerClosed
	}
	return m, err
}

func (c *Conn) read() error {
	for {
		m, err := c.next()
		if m == nil {
			return err
		}
		select {
		case c.heard <- struct{}{}:
		default:
		}
		switch {
		case !m.isRequest():
			c.deliver(m, err == nil)
		case err != nil:
			c.Answer(m, UnableToComply, errorMessage.Of(err.Error()))
		case m.Command == deviceWatchdog:
			c.Answer(m, Success, OriginStateID.Of(c.node.StateID))
		case m.Command == disconnectPeer:
			c.leaving.Store(true)
			c.Answer(m, Success)
			_ = c.tcp.SetReadDeadline(time.Now().Add(farewell)) // it is for the peer to close (RFC 6733 5.4)
		case m.App == appBase:
			c.Answer(m, CommandUnsupported)
		case !c.node.supports(m.App):
			c.Answer(m, ApplicationUnsupported)
		default:
			c.node.Handle(c, m)
		}
	}
}

// deliver hands an answer to its request, if that still waits.
func (c *Conn) deliver(m *Message, sound bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if answer, ok := c.pending[m.header.HopByHopID]; ok {
		delete(c.pending, m.header.HopByHopID)
		if sound {
			answer <- m
		}
		close(answer)
	}
}

// watch probes a silent peer, and returns once that stays silent.
func (c *Conn) watch() error {
	probed := false
	timer := time.NewTimer(c.node.Watchdog)
	defer timer.Stop()
	for {
		select {
		case <-c.Done():
			return c.Err()
		case <-c.heard:
			probed = false
			timer.Reset(c.node.Watchdog)
		case <-timer.C:
			if probed {
				return fmt.Errorf("no answer to the watchdog in %v", c.node.Timeout)
			}
			probed = true
			timer.Reset(c.node.Timeout)
			if err := c.write(c.requestHeader(appBase, deviceWatchdog), c.origin(OriginStateID.Of(c.node.StateID))); err != nil {
				return err
			}
		}
	}
}
