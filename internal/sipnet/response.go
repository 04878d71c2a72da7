package sipnet

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"

	"github.com/emiago/sipgo/sip"
)

// Status codes that sipgo has no name for.
const (
	StatusConditionalRequestFailed = 412 // RFC 3903
	StatusBadEvent                 = 489 // RFC 6665
)

const maxCause = 200

func quotable(r rune) rune {
	switch r {
	case '"':
		return '\''
	case '\\':
		return '/'
	}
	return r
}

// Header is one header line. Its value must hold no line break.
type Header struct{ Name, Value string }

// Response is a final response, less the headers that come from its request.
type Response struct {
	Status      int
	Headers     []Header
	ContentType string
	Body        []byte
}

// Refusal is an error that a peer is told of: a status, and the cause in a Warning header.
type Refusal struct {
	Status  int
	Cause   string
	Headers []Header
	// RetryAfter is the wait that a received refusal asked for.
	RetryAfter time.Duration
}

// Refuse returns a refusal. The cause may hold any text.
func Refuse(status int, format string, args ...any) *Refusal {
	return &Refusal{Status: status, Cause: fmt.Sprintf(format, args...)}
}

// RefusalOf reads a received response as a refusal.
func RefusalOf(res *sip.Response) *Refusal {
	_, cause, _ := strings.Cut(HeaderValue(res, "Warning"), `"`)
	return &Refusal{Status: res.StatusCode, Cause: Printable(strings.TrimSuffix(cause, `"`)), RetryAfter: retryAfter(res)}
}

// With adds a header to the refusal.
func (r *Refusal) With(name, value string) *Refusal {
	r.Headers = append(r.Headers, Header{name, value})
	return r
}

func (r *Refusal) Error() string {
	return strings.TrimSuffix(fmt.Sprintf("%d %s: %s", r.Status, phrase(r.Status), r.Cause), ": ")
}

// Response returns the response that tells of the refusal.
func (r *Refusal) Response() Response {
	warning := `399 iopsgw "` + strings.Map(quotable, Printable(r.Cause)) + `"`
	return Response{Status: r.Status, Headers: slices.Concat([]Header{{"Warning", warning}}, r.Headers)}
}

// Printable cuts text to one short line of valid UTF-8.
func Printable(text string) string {
	if len(text) > maxCause {
		text = text[:maxCause] + "..."
	}
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, text)
}

func isControl(r rune) bool { return r != '\t' && unicode.IsControl(r) }

func (res Response) appendStatus(b []byte) []byte {
	b = strconv.AppendInt(append(b, "SIP/2.0 "...), int64(res.Status), 10)
	return append(append(b, ' '), phrase(res.Status)...)
}

// marshal is for a response to a request that was not parsed.
func (res Response) marshal(echoed []Header) []byte {
	return appendRest(res.appendStatus(nil), slices.Concat(echoed, res.Headers), res.ContentType, res.Body)
}

// phrase returns the reason phrase, which SIP shares with HTTP except for these.
func phrase(status int) string {
	switch status {
	case StatusConditionalRequestFailed:
		return "Conditional Request Failed"
	case sip.StatusBadExtension:
		return "Bad Extension"
	case sip.StatusTemporarilyUnavailable:
		return "Temporarily Unavailable"
	case sip.StatusCallTransactionDoesNotExists:
		return "Call/Transaction Does Not Exist"
	case sip.StatusNotAcceptableHere:
		return "Not Acceptable Here"
	case StatusBadEvent:
		return "Bad Event"
	case sip.StatusVersionNotSupported:
		return "Version Not Supported"
	case sip.StatusMessageTooLarge:
		return "Message Too Large"
	}
	return http.StatusText(status)
}
