package sipnet

import (
	"bytes"
	"errors"
	"fmt"
	"hash/maphash"
	"iter"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

const maxHeaderLines = 128

// fullNames has the compact names of the headers that are read (RFC 3261 7.3.3, RFC 6665 8.2.1).
var fullNames = map[string]string{
	"c": "content-type", "e": "content-encoding", "f": "from", "i": "call-id", "l": "content-length",
	"m": "contact", "o": "event", "t": "to", "v": "via",
}

// parser leaves most headers as text, under their full names. So a fault in one that is not needed does no harm (RFC 3261 8.2.2).
var parser = func() *sip.Parser {
	readers := map[string]sip.HeaderParser{}
	for compact, name := range fullNames {
		asText := func(_ []byte, value string) (sip.Header, error) { return sip.NewHeader(name, value), nil }
		readers[compact], readers[name] = asText, asText
	}
	for _, name := range []string{"call-id", "i", "content-length", "l", "content-type", "c", "cseq"} {
		readers[name] = sip.DefaultHeadersParser()[name]
	}
	return sip.NewParser(sip.WithHeadersParsers(readers))
}()

// receive takes one message off a socket. It keeps no reference to data.
func (e *Endpoint) receive(data []byte, from Peer) {
	if r := e.validate(data, from); r != nil {
		e.handler.Request(r)
	}
}

// validate returns a new, well-formed request. Any other message it deals with itself.
func (e *Endpoint) validate(data []byte, from Peer) *Request {
	if from.Transport == UDP && isSTUN(data) {
		e.answerSTUN(data, from)
		return nil
	}
	if data = bytes.TrimLeft(data, "\r\n\x00"); len(data) == 0 {
		return nil // a keep-alive
	}
	message, err := parse(data)
	if err != nil {
		e.refuseRaw(data, from, Refuse(sip.StatusBadRequest, "malformed SIP: %v", err))
		return nil
	}
	switch m := message.(type) {
	case *sip.Response:
		e.completeTransaction(m)
	case *sip.Request:
		if m.IsAck() {
			return nil // of a refused INVITE
		}
		r, refusal := newRequest(e, m, from)
		if refusal != nil {
			e.refuseRaw(data, from, refusal)
			return nil
		}
		switch answer, begun := e.answers.find(r.key); {
		case !begun:
			return r
		case answer != nil:
			_ = r.send(*answer) // the peer asks again if this is lost
		}
	}
	return nil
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
	err = recoverPanic(func() (err error) {
		message, err = parser.ParseSIP(data)
		return err
	})
	if errors.Is(err, sip.ErrParseReadBodyIncomplete) {
		err = errors.New("the body is shorter than Content-Length")
	}
	return message, err
}

// recoverPanic runs one of sipgo's parsers. A panic there must not let one peer's message stop the site.
func recoverPanic(read func() error) (err error) {
	defer func() {
		if recover() != nil {
			err = errors.New("a line cannot be parsed")
		}
	}()
	return read()
}

// refuseRaw answers a request that was not parsed, copying what headers it can make out.
// Without a Via nobody could match the answer, so there is none.
func (e *Endpoint) refuseRaw(data []byte, from Peer, refusal *Refusal) {
	// The parser's errors quote their line, which may hold credentials.
	cause, _, _ := strings.Cut(refusal.Cause, `"`)
	cause, _, _ = strings.Cut(cause, `'`)
	e.log.Warn("malformed SIP message", "peer", from, "reason", Printable(strings.TrimRight(cause, ": ")))
	if isResponse(data) || bytes.HasPrefix(data, []byte("ACK ")) {
		return
	}
	echoed := []string{"Via", "From", "To", "Call-ID", "CSeq"}
	var headers []Header
	for name, value := range rawHeaders(data) {
		i := slices.IndexFunc(echoed, func(known string) bool { return strings.EqualFold(known, name) })
		if i < 0 || len(headers) == 16 || len(value) >= 1024 || strings.ContainsFunc(value, isControl) {
			continue
		}
		if _, tagged := Param(value, "tag"); name == "to" && !tagged {
			value += ";tag=" + transactionKey(maphash.Bytes(keySeed, data)).tag()
		}
		headers = append(headers, Header{echoed[i], value})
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
			if full, ok := fullNames[name]; ok {
				name = full
			}
			if !yield(name, strings.TrimSpace(value)) {
				return
			}
		}
	}
}
