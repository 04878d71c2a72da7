package diameter

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"net/netip"
	"strings"
)

// Group is the AVPs of a message or of a grouped AVP. Only what is asked for is decoded, so an odd
// value elsewhere does no harm. Reading never fails on the spot: the message keeps the first fault,
// for Message.Fault to return.
type Group struct {
	fields []Field
	fault  *Fault
}

// Fault is a missing or malformed AVP.
type Fault struct {
	Result Result
	name   string
	field  Field // for Failed-AVP
}

func (f *Fault) Error() string {
	switch f.Result {
	case MissingAVP:
		return f.name + " is missing"
	case InvalidAVPLength:
		return f.name + " has an invalid length"
	default:
		return f.name + " has an invalid value"
	}
}

// kind is what names an AVP on the wire.
type kind struct {
	name         string
	code, vendor uint32
	flags        uint8
}

func base(name string, code uint32) kind { return kind{name, code, 0, flagMandatory} }
func tgpp(name string, code uint32) kind { return kind{name, code, Vendor3GPP, flagMandatory} }
func (k kind) ignorable() kind           { k.flags &^= flagMandatory; return k }

// value returns the data of f, if it is of this kind.
func (k kind) value(f Field) (data []byte, ok bool) {
	other, data := f.open()
	return data, other.code == k.code && other.vendor == k.vendor
}

// AVP is an attribute whose value is a T.
type AVP[T any] struct {
	kind
	encode func(T) []byte
	decode func([]byte) (T, bool)
}

// Of returns the AVP with the value v.
func (a AVP[T]) Of(v T) Field { return a.field(a.encode(v)) }

// All returns every value of the AVP in g.
func (a AVP[T]) All(g Group) []T {
	var values []T
	for _, f := range g.fields {
		data, ok := a.value(f)
		if !ok {
			continue
		}
		if v, ok := a.decode(data); ok {
			values = append(values, v)
		} else {
			g.setFault(InvalidAVPValue, a.name, f)
		}
	}
	return values
}

// Get returns the first value of the AVP in g, if there is one.
func (a AVP[T]) Get(g Group) (T, bool) { return first(a.All(g)) }

// Need returns the value of an AVP whose absence is a fault.
func (a AVP[T]) Need(g Group) T {
	v, ok := a.Get(g)
	if !ok {
		g.setFault(MissingAVP, a.name, a.field(make([]byte, len(a.encode(v))))) // an example, of zeros (RFC 6733 7.5)
	}
	return v
}

// Reject records as a fault that the AVP's value in g is not allowed.
func (a AVP[T]) Reject(g Group, v T) { g.setFault(InvalidAVPValue, a.name, a.Of(v)) }

// Grouped is an attribute that holds others.
type Grouped struct{ kind }

// Of returns the AVP with those members.
func (a Grouped) Of(members ...Field) Field { return a.field(appendFields(nil, members)) }

// All returns every instance of the AVP in g.
func (a Grouped) All(g Group) []Group {
	var groups []Group
	for _, f := range g.fields {
		data, ok := a.value(f)
		if !ok {
			continue
		}
		if members, garbled := split(data); garbled == nil {
			groups = append(groups, Group{members, g.fault})
		} else {
			g.setFault(InvalidAVPLength, a.name, a.Of())
		}
	}
	return groups
}

// Get returns the first instance of the AVP in g, or else an empty group.
func (a Grouped) Get(g Group) (Group, bool) {
	inner, ok := first(a.All(g))
	inner.fault = g.fault
	return inner, ok
}

// Need returns an AVP whose absence is a fault.
func (a Grouped) Need(g Group) Group {
	inner, ok := a.Get(g)
	if !ok {
		g.setFault(MissingAVP, a.name, a.Of())
	}
	return inner
}

func (g Group) setFault(result Result, name string, f Field) {
	if g.fault.field == nil {
		*g.fault = Fault{result, name, f}
	}
}

func first[T any](values []T) (v T, ok bool) {
	if len(values) == 0 {
		return v, false
	}
	return values[0], true
}

// number is an Unsigned32, or an Enumerated without negative values.
func number(k kind) AVP[uint32] {
	return AVP[uint32]{k,
		func(v uint32) []byte { return binary.BigEndian.AppendUint32(nil, v) },
		func(b []byte) (uint32, bool) {
			if len(b) != 4 {
				return 0, false
			}
			return binary.BigEndian.Uint32(b), true
		}}
}

// octets is an OctetString. Its values are copies, so that they do not keep a whole message.
func octets(k kind) AVP[[]byte] {
	return AVP[[]byte]{k,
		func(v []byte) []byte { return v },
		func(b []byte) ([]byte, bool) { return bytes.Clone(b), true }}
}

// text is an OctetString or a type derived from it, as a string.
func text(k kind) AVP[string] {
	return AVP[string]{k,
		func(v string) []byte { return []byte(v) },
		func(b []byte) (string, bool) { return string(b), true }}
}

// address is an Address (RFC 6733 4.3.1): two octets of family, 1 or 2, then the address.
func address(k kind) AVP[netip.Addr] {
	family := func(a netip.Addr) byte {
		if a.Is4() {
			return 1
		}
		return 2
	}
	return AVP[netip.Addr]{k,
		func(v netip.Addr) []byte { return append([]byte{0, family(v)}, v.AsSlice()...) },
		func(b []byte) (netip.Addr, bool) {
			a, ok := netip.AddrFromSlice(b[min(2, len(b)):])
			return a.Unmap(), ok && b[0] == 0 && b[1] == family(a)
		}}
}

// Bits names the bits of a mask, from the least significant.
type Bits []string

// Describe lists the names of the bits set in mask.
func (names Bits) Describe(mask uint32) string {
	var set []string
	for bit := range 32 {
		switch {
		case mask&(1<<bit) == 0:
		case bit < len(names):
			set = append(set, names[bit])
		default:
			set = append(set, fmt.Sprint("bit ", bit))
		}
	}
	if set == nil {
		return "no reason given"
	}
	return strings.Join(set, ", ")
}
