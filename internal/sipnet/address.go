package sipnet

import (
	"net/url"
	"slices"
	"strings"

	"github.com/emiago/sipgo/sip"
)

// Address is the value of a From, To or Contact header.
type Address struct {
	Text string // as it came, with its parameters
	URI  sip.Uri
}

// Tag returns the tag of a From or To, or "".
func (a Address) Tag() string {
	tag, _ := Param(a.Text, "tag")
	return tag
}

// parse reads the value of the named header.
func (a *Address) parse(name, text string) *Refusal {
	if text == "" {
		return missing(name)
	}
	a.Text = text
	err := recoverPanic(func() error {
		_, err := sip.ParseAddressValue(Bare(text), &a.URI, nil)
		return err
	})
	if err != nil {
		return Refuse(sip.StatusBadRequest, "the %s header holds no URI", name)
	}
	return nil
}

// Contacts returns a message's contacts. Its error is a Refusal.
func Contacts(m Message) ([]Address, error) { return Addresses(m, "Contact") }

// Addresses returns the items of a header that lists addresses. Its error is a Refusal.
func Addresses(m Message, name string) (all []Address, err error) {
	for _, text := range List(m, name) {
		all = append(all, Address{})
		if refusal := all[len(all)-1].parse(name, text); refusal != nil {
			return nil, refusal
		}
	}
	return all, nil
}

// SameURI compares two URIs as RFC 3261 19.1.4 asks.
func SameURI(a, b sip.Uri) bool {
	return a.Scheme == b.Scheme && a.Raw() == b.Raw() && strings.EqualFold(a.Host, b.Host) && a.Port == b.Port &&
		unescape(a.User) == unescape(b.User) && unescape(a.Password) == unescape(b.Password) &&
		covers(a, b) && covers(b, a)
}

// covers reports whether b agrees with each of a's parameters and headers.
func covers(a, b sip.Uri) bool {
	compare := func(p sip.HeaderKV, among sip.HeaderParams) (found, same bool) {
		i := slices.IndexFunc(among, func(q sip.HeaderKV) bool { return strings.EqualFold(p.K, q.K) })
		return i >= 0, i >= 0 && strings.EqualFold(unescape(p.V), unescape(among[i].V))
	}
	for _, p := range a.UriParams {
		needed := slices.Contains([]string{"user", "ttl", "method", "maddr", "transport"}, strings.ToLower(p.K))
		if found, same := compare(p, b.UriParams); !same && (found || needed) {
			return false
		}
	}
	for _, h := range a.Headers {
		if _, same := compare(h, b.Headers); !same {
			return false
		}
	}
	return true
}

func unescape(text string) string {
	if plain, err := url.PathUnescape(text); err == nil {
		return plain
	}
	return text
}
