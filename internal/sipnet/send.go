package sipnet

import (
	"bytes"
	"context"
	"crypto/rand"
	"fmt"
	"net"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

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

// build returns the bytes of a request.
func (e *Endpoint) build(o Outgoing, to Peer, branch string) []byte {
	o.URI.Headers = nil // a contact may have them, and a Request-URI may not
	return withBuffer(func(b []byte) []byte {
		b = fmt.Appendf(b, "%s %s SIP/2.0", o.Method, o.URI.String())
		b = appendHeader(b, "Via", "SIP/2.0/", string(to.Transport), " ")
		b = append(append(e.local(to).AppendTo(b), ";rport;branch="...), branch...)
		b = appendHeader(b, "Max-Forwards", "70")
		b = appendHeader(b, "From", o.From)
		b = appendHeader(b, "To", o.To)
		b = appendHeader(b, "Call-ID", o.CallID)
		b = appendHeader(b, "CSeq", strconv.FormatUint(uint64(o.CSeq), 10), " ", string(o.Method))
		return appendRest(b, o.Headers, o.ContentType, o.Body)
	}, bytes.Clone)
}

func newBranch() string { return sip.RFC3261BranchMagicCookie + Token() }

// Size returns how many bytes o takes on the way to a peer.
func (e *Endpoint) Size(o Outgoing, to Peer) int { return len(e.build(o, to, newBranch())) }

// Send writes o before it returns, repeats it as RFC 3261 17.1.2 asks, and calls done
// once, from another goroutine, with the final response or an error.
func (e *Endpoint) Send(ctx context.Context, o Outgoing, to Peer, done func(*sip.Response, error)) {
	branch := newBranch()
	t := &transaction{endpoint: e, branch: branch, to: to, message: e.build(o, to, branch), done: done}
	if !t.begin(ctx, o.RepeatEvery) {
		go done(nil, net.ErrClosed)
		return
	}
	if o.Repeater != nil && to.Transport == UDP {
		o.Repeater.latest.Store(t)
	}
	t.write()
}

// Do is Send for a caller that waits.
func (e *Endpoint) Do(ctx context.Context, o Outgoing, to Peer) (res *sip.Response, err error) {
	done := make(chan struct{})
	e.Send(ctx, o, to, func(r *sip.Response, e error) { res, err = r, e; close(done) })
	<-done
	return res, err
}
