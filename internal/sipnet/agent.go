package sipnet

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"sync"

	"github.com/emiago/sipgo/sip"
	"github.com/icholy/digest"
)

// maxAttempts bounds the sendings of one request. A proxy and a server may each challenge, refuse an algorithm and find a nonce stale.
const maxAttempts = 7

// Agent sends a user's requests to one server, whatever their URIs say, and answers its challenges (RFC 3261 22, RFC 8760).
// It is safe for concurrent use. But a nonce's counts must arrive in order, so a request that is overtaken costs another challenge.
type Agent struct {
	Endpoint *Endpoint
	Server   Peer

	User, Password string // with no user, no challenge is answered
	Realm          string // if it is set, no other realm's is
	// Token, if it is set, gives the bearer token for each request (RFC 8898), in place of the password.
	Token func() (string, error)

	mu            sync.Mutex
	server, proxy session
}

// session is the challenge that is being answered, and how often it has been.
type session struct {
	challenge *digest.Challenge
	count     int
}

// Do sends a request, and again for each challenge that it can answer. Each time it adds one to o.CSeq first.
// It returns the last response and the peer that gave it. For anything but a 2xx the error is a *Refusal.
func (a *Agent) Do(ctx context.Context, o *Outgoing) (res *sip.Response, via Peer, err error) {
	answered := map[*session][]string{} // algorithms
	for range maxAttempts {
		o.CSeq++
		if res, via, err = a.send(ctx, *o); err != nil || res.IsSuccess() {
			return res, via, err
		}
		s, offers := a.challenges(res)
		if len(offers) == 0 {
			break
		}
		// A server may hold a digest for only one algorithm, so each gets a try.
		if tried := answered[s]; len(tried) > 0 && offers[0].Stale {
			answered[s] = tried[:len(tried)-1]
		}
		offers = slices.DeleteFunc(offers, func(c *digest.Challenge) bool { return slices.Contains(answered[s], algorithm(c)) })
		if len(offers) == 0 {
			a.mu.Lock()
			*s = session{}
			a.mu.Unlock()
			break
		}
		a.mu.Lock()
		s.choose(offers)
		answered[s] = append(answered[s], algorithm(s.challenge))
		a.mu.Unlock()
	}
	return res, via, RefusalOf(res)
}

func algorithm(c *digest.Challenge) string { return cmp.Or(strings.ToUpper(c.Algorithm), "MD5") }

// challenges returns those of a response that can be answered, and the session that they are for.
func (a *Agent) challenges(res *sip.Response) (s *session, offers []*digest.Challenge) {
	s, name := &a.server, "WWW-Authenticate"
	if res.StatusCode == sip.StatusProxyAuthRequired {
		s, name = &a.proxy, "Proxy-Authenticate"
	} else if res.StatusCode != sip.StatusUnauthorized {
		return nil, nil
	}
	if a.User == "" || a.Token != nil {
		return nil, nil
	}
	for line := range Lines(res, name) {
		if c, err := digest.ParseChallenge(line); err == nil && digest.CanDigest(c) && (a.Realm == "" || c.Realm == a.Realm) {
			offers = append(offers, c)
		}
	}
	return s, offers
}

// choose keeps to the algorithm in use if it can. Otherwise it takes SHA-256, or else the first.
func (s *session) choose(offers []*digest.Challenge) {
	wanted := "SHA-256"
	if s.challenge != nil {
		wanted = algorithm(s.challenge)
	}
	next := offers[max(0, slices.IndexFunc(offers, func(c *digest.Challenge) bool { return algorithm(c) == wanted }))]
	if s.challenge == nil || s.challenge.Nonce != next.Nonce {
		s.count = 0
	}
	s.challenge = next
}

func (a *Agent) send(ctx context.Context, o Outgoing) (res *sip.Response, via Peer, err error) {
	credentials, err := a.credentials(o)
	if err != nil {
		return nil, via, err
	}
	o.Headers, via = slices.Concat(o.Headers, credentials), a.Server
	if via.Transport != UDP {
		if err := a.Endpoint.Connect(ctx, via); err != nil {
			return nil, via, err
		}
	} else if o.Method != sip.REGISTER && a.Endpoint.Size(o, via) > MaxUnfragmented {
		// A large request goes by TCP if it can (RFC 3261 18.1.1), but not a REGISTER, whose source the server keeps.
		if stream := (Peer{Transport: TCP, Addr: via.Addr}); a.Endpoint.Connect(ctx, stream) == nil {
			via = stream
		}
	}
	if res, err = a.Endpoint.Do(ctx, o, via); errors.Is(err, ErrTimeout) {
		a.Endpoint.disconnect(via) // its far end may be gone
	}
	return res, via, err
}

func (a *Agent) credentials(o Outgoing) (headers []Header, err error) {
	if a.Token != nil {
		token, err := a.Token()
		if token = strings.TrimSpace(token); err == nil && (token == "" || strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' })) {
			err = errors.New("the bearer token is empty or holds white space")
		}
		return []Header{{"Authorization", "Bearer " + token}}, err
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	for name, s := range map[string]*session{"Authorization": &a.server, "Proxy-Authorization": &a.proxy} {
		if s.challenge == nil {
			continue
		}
		s.count++
		credentials, err := digest.Digest(s.challenge, digest.Options{
			Method: string(o.Method), URI: o.URI.String(), Count: s.count, Username: a.User, Password: a.Password,
			GetBody: func() (io.ReadCloser, error) { return io.NopCloser(bytes.NewReader(o.Body)), nil },
		})
		if err != nil {
			return nil, err
		}
		headers = append(headers, Header{name, credentials.String()})
	}
	return headers, nil
}
