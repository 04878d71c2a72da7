package connectivity

import (
	"context"
	"crypto/tls"
	"errors"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

const (
	// requestTimeout is shorter than Timer F, so that a dead link is noticed and a healed one is tried again soon.
	requestTimeout = 8 * time.Second
	maxRetryAfter  = time.Minute
	maxChallenges  = 4 // for one request
)

// agent is what outlasts a request: the digest challenge, and the Call-ID of all that is outside a dialog.
type agent struct {
	challenge *digest.Challenge
	count     int

	callID, tag string
	cseq        uint32
	source      string // of the registration, as the gateway saw it
}

func (c *Client) user() string { return url.PathEscape(string(c.config.User)) }

func (c *Client) addressOfRecord() string { return "<sip:" + c.user() + "@" + c.config.Realm + ">" }

// request returns a request to the server URI, outside any dialog.
func (c *Client) request(method sip.RequestMethod, content body.Body, headers ...sipnet.Header) sipnet.Outgoing {
	o := sipnet.Outgoing{
		Method: method, URI: sip.Uri{Scheme: "sip", User: body.ServerUser, Host: c.config.Realm},
		From: c.addressOfRecord() + ";tag=" + c.agent.tag, CallID: c.agent.callID, Headers: headers,
	}
	o.To = "<" + o.URI.String() + ">"
	if content != nil {
		o.ContentType, o.Body = body.ContentType, body.Marshal(content)
	}
	return o
}

// do sends a request and answers its challenges. Anything but a 2xx is an error too.
func (c *Client) do(ctx context.Context, o sipnet.Outgoing) (res *sip.Response, err error) {
	ctx, cancel := context.WithTimeoutCause(ctx, requestTimeout, sipnet.ErrTimeout)
	defer cancel()
	var refused []string // algorithms: the gateway may hold a digest for only one
	for range maxChallenges {
		used := c.agent.challenge
		if res, err = c.send(ctx, o); err != nil {
			return nil, err
		}
		if res.IsSuccess() {
			return res, nil
		}
		offers := challenges(res)
		if res.StatusCode != sip.StatusUnauthorized || len(offers) == 0 || c.config.Token != nil {
			break
		}
		if used != nil && !offers[0].Stale {
			refused = append(refused, used.Algorithm)
		}
		offers = slices.DeleteFunc(offers, func(c *digest.Challenge) bool { return slices.Contains(refused, c.Algorithm) })
		if c.agent.challenge, c.agent.count = nil, 0; len(offers) == 0 {
			break
		}
		c.agent.challenge = offers[max(0, slices.IndexFunc(offers, func(c *digest.Challenge) bool { return c.Algorithm == "SHA-256" }))]
	}
	return res, sipnet.RefusalOf(res).With("Retry-After", sipnet.HeaderValue(res, "Retry-After"))
}

func challenges(res *sip.Response) (offers []*digest.Challenge) {
	for _, h := range res.GetHeaders("www-authenticate") {
		if c, err := digest.ParseChallenge(h.Value()); err == nil && digest.CanDigest(c) {
			offers = append(offers, c)
		}
	}
	return offers
}

func (c *Client) send(ctx context.Context, o sipnet.Outgoing) (*sip.Response, error) {
	c.agent.cseq++
	o.CSeq = c.agent.cseq
	credentials, err := c.credentials(o)
	if err != nil {
		return nil, err
	}
	if credentials != "" {
		o.Headers = append(slices.Clip(o.Headers), sipnet.Header{Name: "Authorization", Value: credentials})
	}

	to := c.server
	if to.Transport != sipnet.UDP {
		if err := c.endpoint.Connect(ctx, to); err != nil {
			return nil, err
		}
	} else if o.Method != sip.REGISTER && c.endpoint.Size(o, to) > sipnet.MaxUnfragmented {
		// A large request goes by TCP if it can (RFC 3261 18.1.1), but not a REGISTER, whose source the gateway keeps.
		if stream := (sipnet.Peer{Transport: sipnet.TCP, Addr: to.Addr}); c.endpoint.Connect(ctx, stream) == nil {
			to = stream
		}
	}
	res, err := c.endpoint.Do(ctx, o, to)
	if errors.Is(err, sipnet.ErrTimeout) {
		c.endpoint.Disconnect(to) // its far end may be gone
	}
	if err == nil && to == c.server && res.IsSuccess() {
		c.noteSource(o.Method, res.Via())
	}
	return res, err
}

// noteSource registers again if a NAT or a new connection has moved the handset from where the gateway sends its requests.
func (c *Client) noteSource(method sip.RequestMethod, via *sip.ViaHeader) {
	source := via.Params.GetOr("received", "") + " " + via.Params.GetOr("rport", "")
	if method == sip.REGISTER {
		c.agent.source = source
	} else if source != c.agent.source {
		c.locked(c.refreshAll)
	}
}

// credentials returns the request's Authorization, or "" if there has been no challenge.
func (c *Client) credentials(o sipnet.Outgoing) (string, error) {
	if c.config.Token != nil {
		token, err := c.config.Token()
		if token = strings.TrimSpace(token); err == nil && (token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' })) {
			err = errors.New("the bearer token is empty or holds white space")
		}
		return "Bearer " + token, err
	}
	if c.agent.challenge == nil {
		return "", nil
	}
	c.agent.count++
	credentials, err := digest.Digest(c.agent.challenge, digest.Options{
		Method: string(o.Method), URI: o.URI.String(), Count: c.agent.count,
		Username: string(c.config.User), Password: c.config.Password,
	})
	if err != nil {
		return "", err
	}
	return credentials.String(), nil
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
	return status(err)/100 == 4 && status(err) != sip.StatusRequestTimeout || errors.Is(err, ErrUnsupported) || errors.Is(err, errClosed) || untrusted
}

func retryAfter(err error) time.Duration {
	if refusal, ok := errors.AsType[*sipnet.Refusal](err); ok && len(refusal.Headers) > 0 {
		seconds, _ := strconv.ParseUint(refusal.Headers[0].Value, 10, 16)
		return min(time.Duration(seconds)*time.Second, maxRetryAfter)
	}
	return 0
}
