package sipnet

import (
	"errors"
	"iter"
	"strconv"
	"strings"
	"time"

	"github.com/emiago/sipgo/sip"
)

// Lists and parameters are read here, from a header's own text. sipgo's readers heed case and
// white space where RFC 3261 7.3.1 has them ignored, and lose parts that a response must copy.

// Message is a request or a response.
type Message interface{ Headers() []sip.Header }

// Lines yields the value of each header line of that name.
func Lines(m Message, name string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, h := range m.Headers() {
			if n := h.Name(); len(n) == len(name) && strings.EqualFold(n, name) && !yield(h.Value()) {
				return
			}
		}
	}
}

// HeaderValue returns the first header line of that name, or "".
func HeaderValue(m Message, name string) string {
	for line := range Lines(m, name) {
		return line
	}
	return ""
}

// List returns the items of a header that is a comma-separated list, from all of its lines.
func List(m Message, name string) (items []string) {
	for rest := range Lines(m, name) {
		for rest != "" {
			var item string
			if item, rest = cut(rest, ','); item != "" {
				items = append(items, item)
			}
		}
	}
	return items
}

// Bare returns a header's value without its parameters.
func Bare(value string) string {
	bare, _ := cut(value, ';')
	return bare
}

// Param returns the parameter of a header's value that has the name, in any case.
func Param(value, name string) (param string, found bool) {
	for _, rest := cut(value, ';'); rest != ""; {
		param, rest = cut(rest, ';')
		if key, param := cut(param, '='); strings.EqualFold(key, name) {
			return param, true
		}
	}
	return "", false
}

// cut splits text at the first separator that is outside quotes and angle brackets, and trims both parts.
func cut(text string, separator byte) (before, after string) {
	var closer byte
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case closer == '"' && c == '\\':
			i++
		case closer != 0:
			if c == closer {
				closer = 0
			}
		case c == separator:
			return strings.TrimSpace(text[:i]), strings.TrimSpace(text[i+1:])
		case c == '"':
			closer = '"'
		case c == '<':
			closer = '>'
		}
	}
	return strings.TrimSpace(text), ""
}

// TopVia returns the first value of a message's Via, or "".
func TopVia(m Message) string {
	top, _ := cut(HeaderValue(m, "Via"), ',')
	return top
}

// SecondVia returns the value below the top of a message's Via, or "" if no proxy has passed the message on.
func SecondVia(m Message) string {
	top := true
	for line := range Lines(m, "Via") {
		if top {
			_, line = cut(line, ',')
		}
		if top = false; line != "" {
			second, _ := cut(line, ',')
			return second
		}
	}
	return ""
}

// Expires returns the Expires header, or absent if there is none.
func Expires(m Message, absent time.Duration) (time.Duration, error) {
	for value := range Lines(m, "Expires") {
		return parseSeconds("Expires", value)
	}
	return absent, nil
}

// ContactExpires returns the lifetime that a message gives one of its contacts (RFC 3261 10.2.1.1).
func ContactExpires(m Message, contact Address, absent time.Duration) (time.Duration, error) {
	if value, found := Param(contact.Text, "expires"); found {
		return parseSeconds("the contact's expires", value)
	}
	return Expires(m, absent)
}

// retryAfter returns the wait that a response asks for, or 0. A comment and parameters may follow the number.
func retryAfter(m Message) time.Duration {
	seconds, _ := cut(Bare(HeaderValue(m, "Retry-After")), '(')
	wait, _ := parseSeconds("Retry-After", seconds)
	return wait
}

// parseSeconds reads the delta-seconds of the named header or parameter. Its error is a Refusal.
func parseSeconds(name, value string) (time.Duration, error) {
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
