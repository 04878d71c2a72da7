package sipnet

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// ErrTimeout means that a request had no final response within Timer F, 32 s.
var ErrTimeout = errors.New("no answer")

// Outgoing is a request to send, less the headers that the transport adds.
type Outgoing struct {
	Method      sip.RequestMethod
	URI         sip.Uri
	From, To    string // whole header values, with their tags
	CallID      string
	CSeq        uint32
	Headers     []Header
	ContentType string
	Body        []byte
	Repeater    *Repeater     // may be nil
	RepeatEvery time.Duration // on UDP, as well as when SIP's timer says; zero for never
}

// A Repeater has a request on UDP sent again when its owner says, as well as when SIP's timer does.
type Repeater struct{ again chan struct{} }

// NewRepeater returns one for a single request.
func NewRepeater() *Repeater { return &Repeater{make(chan struct{}, 1)} }

// Now asks for a retransmission, and does not wait.
func (r *Repeater) Now() {
	select {
	case r.again <- struct{}{}:
	default:
	}
}

// Token returns random text for a tag, a Call-ID or an entity tag.
func Token() string { return strings.ToLower(rand.Text()[:16]) }

// Contact returns the Contact header at which peer reaches user on this endpoint.
// On TLS it has the scheme sips if the other side's URI has (RFC 3261 8.1.1.8, 12.1.1).
func (e *Endpoint) Contact(user string, peer Peer, other sip.Uri) Header {
	scheme, params := "sip", ""
	if peer.Transport == TLS && other.IsEncrypted() {
		scheme = "sips"
	} else if peer.Transport != UDP {
		params = ";transport=" + strings.ToLower(string(peer.Transport))
	}
	return Header{"Contact", "<" + scheme + ":" + user + "@" + e.local(peer).String() + params + ">"}
}

func (e *Endpoint) build(o Outgoing, to Peer, branch string) *sip.Request {
	o.URI.Headers = nil // a contact may have them, and a Request-URI may not
	r := sip.NewRequest(o.Method, o.URI)
	r.SetTransport(string(to.Transport))
	via := "SIP/2.0/" + string(to.Transport) + " " + e.local(to).String() + ";rport;branch=" + branch
	headers := append([]Header{
		{"Via", via}, {"Max-Forwards", "70"}, {"From", o.From}, {"To", o.To}, {"Call-ID", o.CallID},
		{"CSeq", strconv.FormatUint(uint64(o.CSeq), 10) + " " + string(o.Method)},
	}, o.Headers...)
	if len(o.Body) > 0 {
		headers = append(headers, Header{"Content-Type", o.ContentType})
	}
	for _, h := range headers {
		r.AppendHeader(sip.NewHeader(h.Name, h.Value))
	}
	r.SetBody(o.Body)
	return r
}

func newBranch() string { return sip.RFC3261BranchMagicCookie + Token() }

// Size returns how many bytes o takes on the way to a peer.
func (e *Endpoint) Size(o Outgoing, to Peer) int { return len(e.build(o, to, newBranch()).String()) }

// Send writes o before it returns, repeats it as RFC 3261 17.1.2 asks, and calls done
// once, from another goroutine, with the final response or an error.
func (e *Endpoint) Send(ctx context.Context, o Outgoing, to Peer, done func(*sip.Response, error)) {
	branch, final := newBranch(), make(chan *sip.Response, 1)
	var disconnected chan struct{}

	e.mu.Lock()
	if e.isClosed() {
		e.mu.Unlock()
		go done(nil, net.ErrClosed)
		return
	}
	if c := e.conns[to]; c != nil {
		disconnected = c.closed
	}
	e.pending[branch] = final
	e.running.Add(1)
	e.mu.Unlock()

	request := e.build(o, to, branch)
	way := route{e, to, []byte(request.String())}
	tx := sip.NewClientTx(branch, request, way, discard)
	var again <-chan struct{}
	if o.Repeater != nil && to.Transport == UDP {
		again = o.Repeater.again
	}
	err := tx.Init()
	go func() {
		defer e.running.Done()
		var res *sip.Response
		for err == nil && res == nil {
			var timer <-chan time.Time
			if o.RepeatEvery > 0 && to.Transport == UDP {
				timer = time.After(o.RepeatEvery)
			}
			if res, err = e.await(ctx, tx, final, disconnected, again, timer); err == nil && res == nil {
				err = way.WriteMsg(request)
			}
		}
		tx.Terminate()
		e.mu.Lock()
		delete(e.pending, branch)
		e.mu.Unlock()
		done(res, err)
	}()
}

// await returns the final response or an error, or neither if the request is to be sent again.
func (e *Endpoint) await(ctx context.Context, tx *sip.ClientTx, final <-chan *sip.Response, disconnected, again <-chan struct{}, timer <-chan time.Time) (*sip.Response, error) {
	select {
	case <-again:
		return nil, nil
	case <-timer:
		return nil, nil
	case res := <-final:
		return res, nil
	case <-disconnected:
		if len(final) > 0 {
			return <-final, nil
		}
		return nil, ErrDisconnected
	case <-e.closed:
		return nil, net.ErrClosed
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	case <-tx.Done():
		return nil, ErrTimeout
	}
}

// Do is Send for a caller that waits.
func (e *Endpoint) Do(ctx context.Context, o Outgoing, to Peer) (res *sip.Response, err error) {
	done := make(chan struct{})
	e.Send(ctx, o, to, func(r *sip.Response, e error) { res, err = r, e; close(done) })
	<-done
	return res, err
}

// completeTransaction hands a final response to its transaction.
func (e *Endpoint) completeTransaction(res *sip.Response) {
	if res.IsProvisional() {
		return
	}
	branch, _ := Param(TopVia(res), "branch")
	e.mu.Lock()
	defer e.mu.Unlock()
	select {
	case e.pending[branch] <- res:
	default: // a repeat, or nobody's
	}
}

var discard = slog.New(slog.DiscardHandler)

// route is the sip.Connection of one client transaction.
type route struct {
	endpoint *Endpoint
	to       Peer
	message  []byte
}

func (r route) WriteMsg(sip.Message) error {
	err := r.endpoint.write(r.message, r.to)
	if _, network := errors.AsType[*net.OpError](err); network && r.to.Transport == UDP {
		// A route that is gone for a moment is a lost datagram, which the timers repair.
		r.endpoint.log.Warn("SIP request not sent", "peer", r.to, "reason", err)
		return nil
	}
	return err
}

func (r route) LocalAddr() net.Addr  { return r.endpoint.udp.LocalAddr() }
func (route) Ref(int) int            { return 1 }
func (route) TryClose() (int, error) { return 1, nil }
func (route) Close() error           { return nil }
