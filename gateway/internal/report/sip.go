package report

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"log/slog"
	"net"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"

	"example.com/iopsgw/internal/sipnet"
	"example.com/iopsgw/internal/wire/body"
)

const (
	registration = time.Minute // long enough for one delivery
	maxSIPBody   = sipnet.MaxMessage - 4096
)

type sipAddress struct {
	uri       sip.Uri
	host      string
	port      uint16
	transport sipnet.Transport
}

func parseSIP(text string) (to sipAddress, err error) {
	if strings.ContainsFunc(text, func(c rune) bool { return c <= ' ' || c > '~' || c == '<' || c == '>' }) ||
		sip.ParseUri(text, &to.uri) != nil || to.uri.Host == "" || to.uri.Password != "" || to.uri.Port < 0 || to.uri.Port > 0xffff {
		return to, errors.New("use sip:USER@HOST or sips:USER@HOST, with an optional :PORT and ;transport=tcp")
	}
	to.host, to.port = strings.Trim(to.uri.Host, "[]"), uint16(cmp.Or(to.uri.Port, 5060))
	switch to.transport = sipnet.Transport(strings.ToUpper(to.uri.UriParams.GetOr("transport", "udp"))); {
	case to.uri.Scheme == "sips":
		to.transport, to.port = sipnet.TLS, uint16(cmp.Or(to.uri.Port, 5061))
	case to.transport != sipnet.UDP && to.transport != sipnet.TCP:
		return to, errors.New("the transport is udp or tcp; a sips: address uses TLS")
	}
	return to, nil
}

type sipLink struct {
	Receiver
	to     sipAddress
	secure *tls.Config
	log    *slog.Logger
}

func (l sipLink) probe(ctx context.Context) error {
	return l.exchange(ctx, func(x *exchange) error {
		_, err := x.send(ctx, x.request(sip.OPTIONS))
		return err
	})
}

func (l sipLink) deliver(ctx context.Context, key string, c content) error {
	if len(c.data) > maxSIPBody {
		return refusal{sip.StatusMessageTooLarge, "the body is too large for SIP"}
	}
	return l.exchange(ctx, func(x *exchange) error {
		if l.User != "" { // a primary takes requests only from those who are registered; another server may not care
			o := x.request(sip.REGISTER, x.endpoint.Contact(x.user(), x.peer), sipnet.Header{Name: "Expires", Value: sipnet.Seconds(registration)})
			o.URI, o.To = sip.Uri{Scheme: l.to.uri.Scheme, Host: l.Realm}, x.self()
			if err := x.do(ctx, o); err != nil && !errors.As(err, new(refusal)) {
				return err
			}
		}
		o := x.request(sip.MESSAGE, sipnet.Header{Name: keyHeader, Value: key})
		o.ContentType, o.Body = c.mediaType, c.data
		return x.do(ctx, o)
	})
}

// exchange is a few requests from a socket of their own, since routes and addresses change with the backhaul.
type exchange struct {
	sipLink
	endpoint    *sipnet.Endpoint
	peer        sipnet.Peer
	callID, tag string
	cseq        uint32
}

func (l sipLink) exchange(ctx context.Context, talk func(*exchange) error) error {
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", l.to.host)
	if err != nil {
		return err
	}
	remote, anywhere := netip.AddrPortFrom(addrs[0].Unmap(), l.to.port), netip.IPv6Unspecified()
	if remote.Addr().Is4() {
		anywhere = netip.IPv4Unspecified()
	}
	local := sipnet.Reachable(netip.AddrPortFrom(anywhere, remote.Port()), remote.Addr())
	endpoint, err := sipnet.Listen(sipnet.Options{Listen: netip.AddrPortFrom(local.Addr(), 0), TLS: l.secure, Logger: l.log})
	if err != nil {
		return err
	}
	defer endpoint.Close()
	endpoint.Serve(deaf{})
	return talk(&exchange{l, endpoint, sipnet.Peer{Transport: l.to.transport, Addr: remote}, sipnet.Token(), sipnet.Token(), 0})
}

func (x *exchange) user() string { return url.PathEscape(cmp.Or(string(x.User), body.ServerUser)) }

func (x *exchange) self() string { return "<sip:" + x.user() + "@" + x.Realm + ">" }

func (x *exchange) request(method sip.RequestMethod, headers ...sipnet.Header) sipnet.Outgoing {
	return sipnet.Outgoing{
		Method: method, URI: x.to.uri, From: x.self() + ";tag=" + x.tag, To: "<" + x.to.uri.String() + ">", CallID: x.callID, Headers: headers,
	}
}

// send goes only to the configured address, whatever a response has said.
func (x *exchange) send(ctx context.Context, o sipnet.Outgoing) (*sip.Response, error) {
	x.cseq++
	o.CSeq = x.cseq
	to := x.peer
	if to.Transport != sipnet.UDP {
		if err := x.endpoint.Connect(ctx, to); err != nil {
			return nil, err
		}
	} else if x.endpoint.Size(o, to) > sipnet.MaxUnfragmented { // by TCP if it can (RFC 3261 18.1.1)
		if stream := (sipnet.Peer{Transport: sipnet.TCP, Addr: to.Addr}); x.endpoint.Connect(ctx, stream) == nil {
			to = stream
		}
	}
	return x.endpoint.Do(ctx, o, to)
}

// do sends a request and answers its challenge: with each algorithm offered, since the server may hold a digest for only one.
func (x *exchange) do(ctx context.Context, o sipnet.Outgoing) error {
	res, err := x.send(ctx, o)
	challenged := func() bool {
		return err == nil && (res.StatusCode == sip.StatusUnauthorized || res.StatusCode == sip.StatusProxyAuthRequired)
	}
	if challenged() && x.User != "" {
		answers := x.answers(o, res)
		for i := 0; i < len(answers) && challenged(); i++ {
			again := o
			again.Headers = append(slices.Clip(o.Headers), answers[i])
			res, err = x.send(ctx, again)
		}
	}
	if err == nil && !res.IsSuccess() {
		return refusal{res.StatusCode, cmp.Or(sipnet.RefusalOf(res).Cause, sipnet.Printable(res.Reason))}
	}
	return err
}

func (x *exchange) answers(o sipnet.Outgoing, res *sip.Response) (answers []sipnet.Header) {
	asked, answered := "www-authenticate", "Authorization"
	if res.StatusCode == sip.StatusProxyAuthRequired {
		asked, answered = "proxy-authenticate", "Proxy-Authorization"
	}
	for _, h := range res.GetHeaders(asked) {
		challenge, err := digest.ParseChallenge(h.Value())
		if err != nil || challenge.Realm != x.Realm || len(answers) == 2 { // MD5 and SHA-256
			continue
		}
		credentials, err := digest.Digest(challenge, digest.Options{
			Method: string(o.Method), URI: o.URI.String(), Count: len(answers) + 1, Username: string(x.User), Password: string(x.Password),
		})
		if err == nil {
			answers = append(answers, sipnet.Header{Name: answered, Value: credentials.String()})
		}
	}
	return answers
}

// deaf is the handler of a socket that only sends.
type deaf struct{}

func (deaf) Request(*sipnet.Request)  {}
func (deaf) Disconnected(sipnet.Peer) {}
