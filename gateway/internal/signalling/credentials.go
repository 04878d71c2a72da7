package signalling

import (
	"errors"
	"strconv"
	"strings"
)

// credentials are the parameters of a digest Authorization header (RFC 7616 3.4).
type credentials struct {
	username, realm, nonce, uri, response, algorithm, cnonce, qop string

	nc    string // as it was sent, which is how it was hashed
	count uint64
}

// parseCredentials is by hand because it runs for every request: the client's
// digest library takes a sixth of a refresh's time over it. Its errors quote nothing.
func parseCredentials(text string) (*credentials, error) {
	c := new(credentials)
	for text = strings.TrimLeft(text, " \t,"); text != ""; text = strings.TrimLeft(text, " \t,") {
		name, rest, found := strings.Cut(text, "=")
		if !found {
			return nil, errors.New("a parameter has no value")
		}
		value, rest, err := parameterValue(strings.TrimLeft(rest, " \t"))
		if err != nil {
			return nil, err
		}
		if field := c.field(strings.ToLower(strings.TrimSpace(name))); field != nil {
			*field = value
		}
		text = rest
	}
	var err error
	if c.count, err = strconv.ParseUint(c.nc, 16, 32); err != nil && c.nc != "" {
		return nil, errors.New("nc is not eight hexadecimal digits")
	}
	return c, nil
}

func (c *credentials) field(name string) *string {
	switch name {
	case "username":
		return &c.username
	case "realm":
		return &c.realm
	case "nonce":
		return &c.nonce
	case "uri":
		return &c.uri
	case "response":
		return &c.response
	case "algorithm":
		return &c.algorithm
	case "cnonce":
		return &c.cnonce
	case "qop":
		return &c.qop
	case "nc":
		return &c.nc
	}
	return nil
}

// parameterValue reads a token or a quoted string.
func parameterValue(text string) (value, rest string, err error) {
	if !strings.HasPrefix(text, `"`) {
		value, rest, _ = strings.Cut(text, ",")
		return strings.TrimSpace(value), rest, nil
	}
	var unescaped []byte
	for rest = text[1:]; ; {
		i := strings.IndexAny(rest, `"\`)
		switch {
		case i < 0 || rest[i] == '\\' && i+1 == len(rest):
			return "", "", errors.New("a quoted value is not closed")
		case rest[i] == '\\':
			unescaped, rest = append(append(unescaped, rest[:i]...), rest[i+1]), rest[i+2:]
		default:
			return string(unescaped) + rest[:i], rest[i+1:], nil
		}
	}
}
