package connectivity

import (
	"context"
	"crypto/tls"
	"errors"
	"net/url"
	"time"

	"github.com/emiago/sipgo/sip"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

const (
	// requestTimeout is shorter than Timer F, so that a dead link is noticed and a healed one is tried again soon.
	requestTimeout = 8 * time.Second
	// repeatEvery caps SIP's growing wait between retransmissions. Nobody can tell a handset of an emergency until it is back.
	repeatEvery   = time.Second
	maxRetryAfter = time.Minute
)

// series numbers the requests that share a Call-ID: the registrations, or those of a dialog.
type series struct {
	callID, tag string
	cseq        uint32 // of the last one; it belongs to whoever has the turn
}

func newSeries() *series { return &series{callID: sipnet.Token(), tag: sipnet.Token()} }

func (c *Client) user() string { return url.PathEscape(string(c.config.User)) }

func (c *Client) addressOfRecord() string { return "<sip:" + c.user() + "@" + c.config.Realm + ">" }

func (c *Client) contact() sipnet.Header {
	return c.link.Load().Endpoint.Contact(c.user(), c.server, sip.Uri{})
}

// request returns a request to the server URI, less what its series gives it.
func (c *Client) request(method sip.RequestMethod, content body.Body, headers ...sipnet.Header) sipnet.Outgoing {
	o := sipnet.Outgoing{Method: method, URI: sip.Uri{Scheme: "sip", User: body.ServerUser, Host: c.config.Realm}, Headers: headers}
	o.To = "<" + o.URI.String() + ">"
	if content != nil {
		o.ContentType, o.Body = body.ContentType, body.Marshal(content)
	}
	return o
}

// do sends a request as the next of a series, and answers its challenges. Anything but a 2xx is an error too.
func (c *Client) do(ctx context.Context, in *series, o sipnet.Outgoing) (*sip.Response, error) {
	o.Repeater, o.RepeatEvery = c.repeater, repeatEvery
	res, via, err := c.send(ctx, in, o)
	if err == nil && via == c.server {
		c.noteSource(o.Method, sipnet.TopVia(res))
	}
	return res, err
}

func (c *Client) send(ctx context.Context, in *series, o sipnet.Outgoing) (*sip.Response, sipnet.Peer, error) {
	ctx, cancel := context.WithTimeoutCause(ctx, requestTimeout, sipnet.ErrTimeout)
	defer cancel()
	o.From, o.CallID, o.CSeq = c.addressOfRecord()+";tag="+in.tag, in.callID, in.cseq
	l := c.link.Load()
	defer context.AfterFunc(l.life, cancel)()
	res, via, err := l.Do(ctx, &o)
	if l != c.link.Load() { // even a success is of the old address
		err = errMoved
	}
	in.cseq = o.CSeq
	return res, via, err
}

// exchange is do for a request whose 2xx has a body.
func (c *Client) exchange(ctx context.Context, in *series, o sipnet.Outgoing, answer body.Body) (*sip.Response, error) {
	res, err := c.do(ctx, in, o)
	if err != nil {
		return res, err
	}
	return res, body.Unmarshal(res.Body(), answer)
}

// noteSource registers again if a NAT or a new connection has moved the handset from where the gateway sends its requests.
func (c *Client) noteSource(method sip.RequestMethod, via string) {
	address, _ := sipnet.Param(via, "received")
	port, _ := sipnet.Param(via, "rport")
	if source := address + " " + port; method == sip.REGISTER {
		c.source = source
	} else if source != c.source {
		c.locked(c.refreshAll)
	}
}

func status(err error) int {
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok {
		return refusal.Status
	}
	return 0
}

// definite reports whether trying again is of no use until someone changes a setting.
func definite(err error) bool {
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	return status(err)/100 == 4 && status(err) != sip.StatusRequestTimeout || untrusted ||
		errors.Is(err, ErrUnsupported) || errors.Is(err, ErrNoProfiles) || errors.Is(err, errClosed)
}

func retryAfter(err error) time.Duration {
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok {
		return min(refusal.RetryAfter, maxRetryAfter)
	}
	return 0
}
