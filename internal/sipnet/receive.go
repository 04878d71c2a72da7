package sipnet

import (
	"bytes"
	"errors"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const maxHeaderLines = 128

var compactNames = map[string]string{
	"v": "via", "f": "from", "t": "to", "i": "call-id", "l": "content-length",
}

// receive takes one message off a socket. It keeps no reference to data.
func (e *Endpoint) receive(data []byte, from Peer) {
	if data = bytes.TrimLeft(data, "\r\n\x00"); len(data) == 0 {
		return // a keep-alive
	}
	message, err := parse(data)
	if err != nil {
		e.refuseRaw(data, from, Refuse(sip.StatusBadRequest, "malformed SIP: %v", err))
		return
	}
	switch m := message.(type) {
	case *sip.Response:
		e.settle(m)
	case *sip.Request:
		if m.IsAck() {
			return // of a refused INVITE
		}
		if refusal := check(m); refusal != nil {
			e.refuseRaw(data, from, refusal)
			return
		}
		r := newRequest(e, m, from)
		switch answer, begun := e.answers.find(r.key); {
		case !begun:
			e.handler.Request(r)
		case answer != nil:
			_ = e.write(answer.marshal(r.echo()), from) // the peer asks again if this is lost
		}
	}
}

func parse(data []byte) (message sip.Message, err error) {
	head, _, _ := bytes.Cut(data, []byte("\r\n\r\n"))
	lines := bytes.Count(head, []byte("\n"))
	switch {
	case lines > maxHeaderLines:
		return nil, fmt.Errorf("more than %d header lines", maxHeaderLines)
	case lines != bytes.Count(head, []byte("\r\n")):
		return nil, errors.New("a line does not end with CRLF")
	}
	// One peer's bytes must not end the site's service, whatever the parser makes of them.
	defer func() {
		if recover() != nil {
			err = errors.New("a header cannot be parsed")
		}
	}()
	message, err = sip.ParseMessage(data)
	if errors.Is(err, sip.ErrParseReadBodyIncomplete) {
		err = errors.New("the body is shorter than Content-Length")
	}
	return message, err
}

// check applies RFC 3261 8.1.1 and 8.2.
func check(r *sip.Request) *Refusal {
	missing := func(name string) *Refusal { return Refuse(sip.StatusBadRequest, "the %s header is missing", name) }
	switch {
	case !strings.EqualFold(r.SipVersion, "SIP/2.0"):
		return Refuse(sip.StatusVersionNotSupported, "only SIP/2.0 is spoken")
	case r.Via() == nil:
		return missing("Via")
	case r.From() == nil:
		return missing("From")
	case r.To() == nil:
		return missing("To")
	case r.CallID() == nil:
		return missing("Call-ID")
	case r.CSeq() == nil:
		return missing("CSeq")
	case !strings.EqualFold(strings.TrimSpace(string(r.CSeq().MethodName)), string(r.Method)):
		return Refuse(sip.StatusBadRequest, "the method in CSeq is not that of the request")
	}
	return nil
}

func (e *Endpoint) refuseRaw(data []byte, from Peer, refusal *Refusal) {
	// The parser's errors quote their line, which may hold credentials.
	cause, _, _ := strings.Cut(refusal.Cause, `"`)
	cause, _, _ = strings.Cut(cause, `'`)
	e.log.Warn("malformed SIP message", "peer", from, "reason", Printable(strings.TrimRight(cause, ": ")))
	e.answerRaw(data, from, refusal)
}

// answerRaw answers a request that was not parsed, copying what headers it can make out.
// Without a Via nobody could match the answer, so there is none.
func (e *Endpoint) answerRaw(data []byte, from Peer, refusal *Refusal) {
	if isResponse(data) || bytes.HasPrefix(data, []byte("ACK ")) {
		return
	}
	echoed := []string{"Via", "From", "To", "Call-ID", "CSeq"}
	var headers []Header
	for name, value := range rawHeaders(data) {
		i := slices.IndexFunc(echoed, func(known string) bool { return strings.EqualFold(known, name) })
		if i >= 0 && len(headers) < 16 && len(value) < 1024 && !strings.ContainsFunc(value, isControl) {
			headers = append(headers, Header{echoed[i], value})
		}
	}
	if slices.ContainsFunc(headers, func(h Header) bool { return h.Name == "Via" }) {
		_ = e.write(refusal.Response().marshal(headers), from)
	}
}

// rawHeaders yields the lower-case full name and the value of each header line.
func rawHeaders(message []byte) iter.Seq2[string, string] {
	return func(yield func(string, string) bool) {
		for line := range bytes.Lines(message) {
			if len(bytes.TrimRight(line, "\r\n")) == 0 {
				return
			}
			before, value, _ := strings.Cut(string(line), ":")
			name := strings.ToLower(strings.TrimRight(before, " \t"))
			if full, ok := compactNames[name]; ok {
				name = full
			}
			if !yield(name, strings.TrimSpace(value)) {
				return
			}
		}
	}
}
