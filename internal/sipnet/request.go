package sipnet

import (
	"errors"
	"hash/maphash"
	"mime"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Request is a received request that has Via, From, To, Call-ID and CSeq.
type Request struct {
	*sip.Request
	Peer     Peer
	From, To Address

	endpoint *Endpoint
	key      transactionKey
	begun    bool
}

// transactionKey is a keyed hash of all that tells one transaction from another.
type transactionKey uint64

var keySeed = maphash.MakeSeed()

func (k transactionKey) tag() string { return strconv.FormatUint(uint64(k), 36) }

func missing(name string) *Refusal {
	return Refuse(sip.StatusBadRequest, "the %s header is missing", name)
}

// newRequest applies RFC 3261 8.1.1.
func newRequest(e *Endpoint, m *sip.Request, from Peer) (r *Request, refusal *Refusal) {
	via := TopVia(m)
	switch {
	case !strings.EqualFold(m.SipVersion, "SIP/2.0"):
		return nil, Refuse(sip.StatusVersionNotSupported, "only SIP/2.0 is spoken")
	case via == "":
		return nil, missing("Via")
	case m.CallID() == nil:
		return nil, missing("Call-ID")
	case m.CSeq() == nil:
		return nil, missing("CSeq")
	case !strings.EqualFold(strings.TrimSpace(string(m.CSeq().MethodName)), string(m.Method)):
		return nil, Refuse(sip.StatusBadRequest, "the method in CSeq is not that of the request")
	}
	r = &Request{Request: m, Peer: from, endpoint: e}
	if refusal = r.From.parse("From", HeaderValue(m, "From")); refusal != nil {
		return nil, refusal
	}
	if refusal = r.To.parse("To", HeaderValue(m, "To")); refusal != nil {
		return nil, refusal
	}
	// The branch would do (17.2.3), but a peer of RFC 2543 sends none.
	r.key = transactionKey(maphash.Comparable(keySeed, struct {
		from                 Peer
		via, callID, fromTag string
		cseq                 sip.CSeqHeader
	}{from, via, m.CallID().Value(), r.From.Tag(), *m.CSeq()}))
	return r, nil
}

// Begin opens the server transaction, so that retransmissions get the same response and do not reach
// the handler. Until then the request costs no state. Call it before the handler returns.
func (r *Request) Begin() {
	if r.Peer.Transport == UDP {
		r.begun = true
		r.endpoint.answers.begin(r.key, time.Now())
	} else {
		r.endpoint.trust(r.Peer)
	}
}

// LocalTag returns the To tag of the response: the request's own, or else one made for it.
func (r *Request) LocalTag() string {
	if tag := r.To.Tag(); tag != "" {
		return tag
	}
	return r.key.tag()
}

// Respond sends the final response to the request's source, and keeps it. A response that is too large becomes a 513.
func (r *Request) Respond(res Response) {
	if r.begun {
		r.endpoint.answers.finish(r.key, new(res))
	}
	if err := r.send(res); errors.Is(err, errTooLarge) {
		r.endpoint.log.Warn("SIP response too large", "peer", r.Peer, "reason", err)
		if res.Status != sip.StatusMessageTooLarge {
			r.Respond(Refuse(sip.StatusMessageTooLarge, "the response would be larger than %d bytes", MaxMessage).Response())
		}
	} else if err != nil && !r.endpoint.isClosed() {
		r.endpoint.log.Warn("SIP response not sent", "peer", r.Peer, "reason", err)
	}
}

func (r *Request) send(res Response) error {
	return withBuffer(func(b []byte) []byte { return r.appendResponse(b, res) }, func(message []byte) error { return r.endpoint.write(message, r.Peer) })
}

// Fits reports whether res is small enough to be sent.
func (r *Request) Fits(res Response) bool {
	return withBuffer(func(b []byte) []byte { return r.appendResponse(b, res) }, func(message []byte) bool { return len(message) <= MaxMessage })
}

// appendResponse adds the headers that a response copies (RFC 3261 8.2.6.2).
func (r *Request) appendResponse(b []byte, res Response) []byte {
	b = res.appendStatus(b)
	top := true
	for line := range Lines(r, "Via") {
		if top {
			var via string
			via, line = cut(line, ',')
			b = appendWithSource(appendHeader(b, "Via"), via, r.Peer.Addr)
		}
		if top = false; line != "" {
			b = appendHeader(b, "Via", line)
		}
	}
	b = appendHeader(b, "From", r.From.Text)
	if b = appendHeader(b, "To", r.To.Text); r.To.Tag() == "" {
		b = append(append(b, ";tag="...), r.key.tag()...)
	}
	b = appendHeader(b, "Call-ID", r.CallID().Value())
	b = appendHeader(b, "CSeq", strconv.FormatUint(uint64(r.CSeq().SeqNo), 10), " ", string(r.CSeq().MethodName))
	return appendRest(b, res.Headers, res.ContentType, res.Body)
}

// appendWithSource notes in a Via where its request came from (RFC 3581).
func appendWithSource(b []byte, via string, source netip.AddrPort) []byte {
	sentBy, rest := cut(via, ';')
	b = append(b, sentBy...)
	for rest != "" {
		var param string
		param, rest = cut(rest, ';')
		if name, _ := cut(param, '='); !strings.EqualFold(name, "received") && !strings.EqualFold(name, "rport") {
			b = append(append(b, ';'), param...)
		}
	}
	b = source.Addr().WithZone("").AppendTo(append(b, ";received="...))
	return strconv.AppendUint(append(b, ";rport="...), uint64(source.Port()), 10)
}

// RequireEvent refuses a request that is for another event package.
func (r *Request) RequireEvent(name string) *Refusal {
	if Bare(HeaderValue(r, "Event")) != name {
		return Refuse(StatusBadEvent, "%s needs Event: %s", r.Method, name)
	}
	return nil
}

// Accepts reports whether the request's Accept header, if it has one, allows a media type.
func (r *Request) Accepts(mediaType string) bool {
	kind, _, _ := strings.Cut(mediaType, "/")
	accepted := List(r, "Accept")
	return len(accepted) == 0 || slices.ContainsFunc(accepted, func(item string) bool {
		item = strings.ToLower(Bare(item))
		return item == mediaType || item == kind+"/*" || item == "*/*"
	})
}

// MediaType returns the body's type, in lower case and without parameters.
func (r *Request) MediaType() string {
	if r.ContentType() == nil {
		return ""
	}
	mediaType, _, _ := mime.ParseMediaType(r.ContentType().Value())
	return mediaType
}
