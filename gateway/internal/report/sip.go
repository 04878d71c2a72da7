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
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"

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
	l.User = "" // a challenge is an answer too
	return l.exchange(ctx, func(x *exchange) error {
		if err := x.do(ctx, x.request(sip.OPTIONS)); !errors.As(err, new(refusal)) {
			return err
		}
		return nil
	})
}

func (l sipLink) deliver(ctx context.Context, key string, c content) error {
	if len(c.data) > maxSIPBody {
		return refusal{sip.StatusMessageTooLarge, "the body is too large for SIP"}
	}
	return l.exchange(ctx, func(x *exchange) error {
		if l.User != "" { // a primary takes requests only from those who are registered; another server may not care
			contact := x.agent.Endpoint.Contact(x.user(), x.agent.Server, l.to.uri)
			o := x.request(sip.REGISTER, contact, sipnet.Header{Name: "Expires", Value: sipnet.Seconds(registration)})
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
	agent sipnet.Agent
}

func (l sipLink) exchange(ctx context.Context, send func(*exchange) error) error {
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
	endpoint.Serve(ignoreRequests{})
	return send(&exchange{l, sipnet.Agent{
		Endpoint: endpoint, Server: sipnet.Peer{Transport: l.to.transport, Addr: remote},
		User: string(l.User), Password: string(l.Password), Realm: l.Realm,
	}})
}

func (x *exchange) user() string { return url.PathEscape(cmp.Or(string(x.User), body.ServerUser)) }

func (x *exchange) self() string { return "<sip:" + x.user() + "@" + x.Realm + ">" }

func (x *exchange) request(method sip.RequestMethod, headers ...sipnet.Header) sipnet.Outgoing {
	return sipnet.Outgoing{
		Method: method, URI: x.to.uri, From: x.self() + ";tag=" + sipnet.Token(), To: "<" + x.to.uri.String() + ">",
		CallID: sipnet.Token(), Headers: headers,
	}
}

func (x *exchange) do(ctx context.Context, o sipnet.Outgoing) error {
	res, _, err := x.agent.Do(ctx, &o)
	if refused, ok := errors.AsType[*sipnet.Refusal](err); ok {
		return refusal{refused.Status, cmp.Or(refused.Cause, sipnet.Printable(res.Reason))}
	}
	return err
}

// ignoreRequests is the handler of a socket that only sends.
type ignoreRequests struct{}

func (ignoreRequests) Request(*sipnet.Request)  {}
func (ignoreRequests) Disconnected(sipnet.Peer) {}
