// Package tmgi holds the Temporary Mobile Group Identity, which names a
// broadcast bearer (TS 23.003 15.2; coded as in TS 24.008 10.5.6.13).
//
//	| MBMS service ID, 3 octets | MCC2 MCC1 | MNC3 MCC3 | MNC2 MNC1 |
//
// MNC3 is F in a network with a two-digit MNC.
package tmgi

import (
	"encoding/hex"
	"fmt"
	"strings"
)

// MaxService is the largest MBMS service ID.
const MaxService = 1<<24 - 1

// TMGI is the six octets as they go on the wire. The zero value is no TMGI.
type TMGI [6]byte

// New returns the TMGI of a service in a network. Only the low 24 bits of service count.
func New(service uint32, network PLMN) TMGI {
	return TMGI{byte(service >> 16), byte(service >> 8), byte(service), network[0], network[1], network[2]}
}

// FromBytes reads the six octets of a TMGI.
func FromBytes(b []byte) (TMGI, error) {
	if len(b) != len(TMGI{}) {
		return TMGI{}, fmt.Errorf("a TMGI has 6 octets, not %d", len(b))
	}
	t := TMGI(b)
	if _, err := ParsePLMN(t.PLMN().String()); err != nil {
		return TMGI{}, fmt.Errorf("TMGI %s does not end in a PLMN: network 001-01 is written 00F110", t)
	}
	return t, nil
}

// Parse reads twelve hexadecimal digits, such as "00000100F110".
func Parse(text string) (TMGI, error) {
	b, err := hex.DecodeString(text)
	if err != nil || len(b) != len(TMGI{}) {
		return TMGI{}, fmt.Errorf("%.40q is not a TMGI: use 12 hexadecimal digits, such as 00000100F110", text)
	}
	return FromBytes(b)
}

// IsZero reports whether t is no TMGI.
func (t TMGI) IsZero() bool { return t == TMGI{} }

// Service returns the MBMS service ID.
func (t TMGI) Service() uint32 { return uint32(t[0])<<16 | uint32(t[1])<<8 | uint32(t[2]) }

// PLMN returns the network that t belongs to.
func (t TMGI) PLMN() PLMN { return PLMN(t[3:]) }

func (t TMGI) String() string { return fmt.Sprintf("%X", t[:]) }

// MarshalText returns twelve upper-case hexadecimal digits.
func (t TMGI) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// UnmarshalText is Parse.
func (t *TMGI) UnmarshalText(text []byte) (err error) {
	*t, err = Parse(string(text))
	return err
}

// PLMN is a network's identity in its three wire octets. Its text is the MCC
// and then the MNC, such as "00101".
type PLMN [3]byte

// ParsePLMN reads five or six decimal digits.
func ParsePLMN(text string) (PLMN, error) {
	if len(text) < 5 || len(text) > 6 || strings.Trim(text, "0123456789") != "" {
		return PLMN{}, fmt.Errorf("%.40q is not a PLMN: use the MCC and the MNC, 5 or 6 digits, such as 00101", text)
	}
	d := [6]byte{5: 0xf}
	for i := range len(text) {
		d[i] = text[i] - '0'
	}
	return PLMN{d[1]<<4 | d[0], d[5]<<4 | d[2], d[4]<<4 | d[3]}, nil
}

// MCC returns the mobile country code.
func (p PLMN) MCC() string { return fmt.Sprintf("%X%X%X", p[0]&0xf, p[0]>>4, p[1]&0xf) }

// MNC returns the mobile network code, of two or three digits.
func (p PLMN) MNC() string {
	return strings.TrimSuffix(fmt.Sprintf("%X%X%X", p[2]&0xf, p[2]>>4, p[1]>>4), "F")
}

func (p PLMN) String() string { return p.MCC() + p.MNC() }

// MarshalText returns the MCC and then the MNC.
func (p PLMN) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// UnmarshalText is ParsePLMN.
func (p *PLMN) UnmarshalText(text []byte) (err error) {
	*p, err = ParsePLMN(string(text))
	return err
}
