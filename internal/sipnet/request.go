package sipnet

import (
	"errors"
	"hash/maphash"
	"mime"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Request is a received request that has Via, From, To, Call-ID and CSeq.
type Request struct {
	*sip.Request
	Peer Peer

	endpoint *Endpoint
	key      transactionKey
	begun    bool
}

// transactionKey is a keyed hash of all that tells one transaction from another.
type transactionKey uint64

var keySeed = maphash.MakeSeed()

func newRequest(e *Endpoint, m *sip.Request, from Peer) *Request {
	identity := struct {
		from                    Peer
		branch, callID, fromTag string
		cseq                    sip.CSeqHeader
	}{from, m.Via().Params.GetOr("branch", ""), m.CallID().Value(), m.From().Params.GetOr("tag", ""), *m.CSeq()}
	return &Request{Request: m, Peer: from, endpoint: e, key: transactionKey(maphash.Comparable(keySeed, identity))}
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
	return r.To().Params.GetOr("tag", strconv.FormatUint(uint64(r.key), 36))
}

// Respond sends the final response to the request's source, and keeps it. A response that is too large becomes a 513.
func (r *Request) Respond(res Response) {
	message := res.marshal(r.echo())
	if len(message) > MaxMessage {
		r.endpoint.log.Warn("SIP response too large", "peer", r.Peer, "bytes", len(message))
		res = Refuse(sip.StatusMessageTooLarge, "the response would be larger than %d bytes", MaxMessage).Response()
		message = res.marshal(r.echo())
	}
	if r.begun {
		r.endpoint.answers.finish(r.key, new(res))
	}
	if err := r.endpoint.write(message, r.Peer); err != nil && !r.endpoint.isClosed() {
		r.endpoint.log.Warn("SIP response not sent", "peer", r.Peer, "reason", err)
	}
}

// Fits reports whether res is small enough to be sent.
func (r *Request) Fits(res Response) bool { return len(res.marshal(r.echo())) <= MaxMessage }

// echo returns the headers that a response copies (RFC 3261 8.2.6.2), with the source noted in Via (RFC 3581).
func (r *Request) echo() []Header {
	headers := make([]Header, 0, 5)
	for i, via := range r.GetHeaders("via") {
		if i == 0 {
			top := r.Via().Clone()
			top.Params.Add("received", r.Peer.Addr.Addr().WithZone("").String())
			top.Params.Add("rport", strconv.Itoa(int(r.Peer.Addr.Port())))
			via = top
		}
		headers = append(headers, Header{"Via", via.Value()})
	}
	to := r.To().Value()
	if !r.To().Params.Has("tag") {
		to += ";tag=" + r.LocalTag()
	}
	return append(headers,
		Header{"From", r.From().Value()}, Header{"To", to},
		Header{"Call-ID", r.CallID().Value()}, Header{"CSeq", r.CSeq().Value()})
}

// Event returns the event package that the request names, and the whole header.
func (r *Request) Event() (name, header string) {
	if header = HeaderValue(r, "Event"); header == "" {
		header = HeaderValue(r, "o")
	}
	name, _, _ = strings.Cut(header, ";")
	return strings.TrimSpace(name), header
}

// MediaType returns the body's type, in lower case and without parameters.
func (r *Request) MediaType() string {
	if r.ContentType() == nil {
		return ""
	}
	mediaType, _, _ := mime.ParseMediaType(r.ContentType().Value())
	return mediaType
}

// Headers is a request or a response.
type Headers interface{ GetHeader(name string) sip.Header }

// HeaderValue returns the first header of that name, or "".
func HeaderValue(m Headers, name string) string {
	if h := m.GetHeader(name); h != nil {
		return h.Value()
	}
	return ""
}

// Expires returns the Expires header, or absent if there is none.
func Expires(m Headers, absent time.Duration) (time.Duration, error) {
	if m.GetHeader("Expires") == nil {
		return absent, nil
	}
	return ParseSeconds("Expires", HeaderValue(m, "Expires"))
}

// ParseSeconds reads the delta-seconds of the named header or parameter. Its error is a Refusal.
func ParseSeconds(name, value string) (time.Duration, error) {
	seconds, err := strconv.ParseUint(value, 10, 32)
	if err != nil && !errors.Is(err, strconv.ErrRange) {
		return 0, Refuse(sip.StatusBadRequest, "%s is not a number of seconds", name)
	}
	return time.Duration(seconds) * time.Second, nil
}

// Seconds writes d as delta-seconds, rounded up.
func Seconds(d time.Duration) string {
	return strconv.FormatInt(int64((d+time.Second-1)/time.Second), 10)
}
