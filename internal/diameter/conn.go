package diameter

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"sync"
	"sync/atomic"
	"time"
)

// disconnectTimeout bounds the wait for the other side when a connection is ended in order.
const disconnectTimeout = 500 * time.Millisecond

var errPeerClosed = errors.New("the peer closed the connection")

// lastID numbers the requests of all connections, since an end-to-end ID must stay unique
// for four minutes, also when its connection is replaced (RFC 6733 3).
var lastID = func() *atomic.Uint32 {
	var id atomic.Uint32
	id.Store(uint32(time.Now().Unix())<<20 | rand.Uint32N(1<<20))
	return &id
}()

// Node is our end of a connection.
type Node struct {
	Host, Realm string
	Product     string // iopsgw if empty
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
	peer   Peer
	tcp    net.Conn
	reader *bufio.Reader
	ctx    context.Context // ends with the connection
	end    context.CancelCauseFunc
	tasks  sync.WaitGroup

	heard   chan struct{}         // a message came
	leaving atomic.Pointer[error] // why, once the peer has sent a DPR
	writing sync.Mutex

	mu      sync.Mutex
	pending map[uint32]chan *Message // by hop-by-hop ID
}

func newConn(tcp net.Conn, node Node) *Conn {
	c := &Conn{node: node, tcp: tcp, reader: bufio.NewReader(tcp), heard: make(chan struct{}, 1), pending: map[uint32]chan *Message{}}
	c.ctx, c.end = context.WithCancelCause(context.Background())
	return c
}

func (c *Conn) start() {
	c.tasks.Go(func() { c.fail(c.read()) })
	c.tasks.Go(func() { c.fail(c.watch()) })
}

func (c *Conn) fail(err error) {
	if why := c.leaving.Load(); why != nil {
		err = *why
	}
	if tcp, ok := c.tcp.(*net.TCPConn); ok && errors.Is(err, errNotDiameter) {
		_ = tcp.SetLinger(0) // a reset, as RFC 6733 2.1 asks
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
	ctx, cancel := context.WithTimeout(c.ctx, disconnectTimeout)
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
	h := requestHeader(app, command)
	answer := make(chan *Message, 1)
	c.mu.Lock()
	c.pending[h.hopByHop] = answer
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.pending, h.hopByHop)
	}()

	if c.leaving.Load() == nil { // or else it could take effect with its answer lost
		c.write(h, fields)
	}
	var err error
	select {
	case m := <-answer:
		return m, m.refusal()
	case <-c.Done():
		err = c.Err()
	case <-ctx.Done():
		err = context.Cause(ctx)
	}
	select {
	case m := <-answer: // it came just before the end, and may name something that the peer now holds
		return m, m.refusal()
	default:
		return nil, err
	}
}

func requestHeader(app App, command Command) header {
	id := lastID.Add(1)
	h := header{app, command, flagRequest, id, id}
	if app != appBase {
		h.flags |= flagProxiable
	}
	return h
}

func (c *Conn) origin(more ...Field) []Field {
	return append([]Field{OriginHost.Of(c.node.Host), OriginRealm.Of(c.node.Realm)}, more...)
}

// Answer answers request. If a fault was found in it, that is the answer, whatever result
// and fields say.
func (c *Conn) Answer(request *Message, result Result, fields ...Field) {
	h := request.header
	h.flags &= flagProxiable
	f := request.fault
	if f.field != nil {
		result, fields = f.Result, []Field{errorMessage.Of(f.Error()), failedAVP.Of(f.field)}
	}
	if f.field != nil || result.code()/1000 == 3 { // these have the form of an error, not the command's (RFC 6733 7.1.5, 7.2)
		h.flags |= flagError
	}
	var all []Field
	if session, ok := SessionID.Get(request.Group); ok {
		all = append(all, SessionID.Of(session))
	}
	all = append(append(all, result.field()), c.origin(fields...)...)
	for _, f := range request.fields {
		if _, ok := proxyInfo.value(f); ok { // RFC 6733 6.2
			all = append(all, f)
		}
	}
	c.write(h, all)
}

// write ends the connection if it fails.
func (c *Conn) write(h header, fields []Field) {
	b := encode(h, fields)
	c.writing.Lock()
	defer c.writing.Unlock()
	err := c.tcp.SetWriteDeadline(time.Now().Add(c.node.Timeout))
	if err == nil {
		_, err = c.tcp.Write(b)
	}
	if err != nil {
		c.fail(err)
	}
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
		if err != nil {
			return err
		}
		select {
		case c.heard <- struct{}{}:
		default:
		}
		switch {
		case !m.isRequest():
			c.deliver(m)
		case m.Fault() != nil:
			c.Answer(m, InvalidAVPLength)
		case m.flags&flagError != 0:
			c.Answer(m, InvalidHeaderBits)
		case m.Command == deviceWatchdog:
			c.Answer(m, Success, OriginStateID.Of(c.node.StateID))
		case m.Command == disconnectPeer:
			cause, _ := disconnectCause.Get(m.Group)
			c.leaving.Store(new(fmt.Errorf("the peer disconnected: %s", cmp.Or(disconnectCauses[cause], fmt.Sprint("cause ", cause)))))
			c.Answer(m, Success)
			_ = c.tcp.SetReadDeadline(time.Now().Add(disconnectTimeout)) // it is for the peer to close (RFC 6733 5.4)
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
func (c *Conn) deliver(m *Message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if answer, ok := c.pending[m.hopByHop]; ok {
		delete(c.pending, m.hopByHop)
		answer <- m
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
				return c.watchdogError()
			}
			probed = true
			timer.Reset(c.node.Timeout)
			c.write(requestHeader(appBase, deviceWatchdog), c.origin(OriginStateID.Of(c.node.StateID)))
		}
	}
}

func (c *Conn) watchdogError() error {
	return fmt.Errorf("no answer to the watchdog in %v", c.node.Timeout)
}
