// Package wire reads and writes the records of the plugin ABI.
//
//	 0        1        2        3        4
//	+--------+--------+--------+--------+--------------+
//	|  tag   | length, little-endian    | length bytes |
//	+--------+--------+--------+--------+--------------+
//
// One function describes a record for both directions, by naming its fields in
// the order of their tags, so that encoder and decoder cannot drift apart.
package wire

import (
	"bytes"
	"encoding/binary"
	"math"
	"slices"
	"strings"
	"time"
)

const headerSize = 4

// A Codec encodes, or if it came from Decoder decodes. Encoding never writes
// to a field, and leaves out those that are zero. Decoding stops at the first
// field that it does not expect: it is for what this package encoded.
type Codec struct {
	Bytes []byte // encoded so far, or still to be decoded

	decoding bool
	listed   bool // the next field is an item of a list, so it is written even if zero
}

// Decoder returns a codec that fills zero fields from b. They do not alias b.
func Decoder(b []byte) *Codec { return &Codec{Bytes: b, decoding: true} }

// wanted reports whether to write a field.
func (c *Codec) wanted(zero bool) bool {
	listed := c.listed
	c.listed = false
	return listed || !zero
}

func (c *Codec) header(tag byte, length int) {
	c.Bytes = binary.LittleEndian.AppendUint32(c.Bytes, uint32(tag)|uint32(length)<<8)
}

func (c *Codec) at(tag byte) bool { return len(c.Bytes) >= headerSize && c.Bytes[0] == tag }

// next returns the content of the next field if it has that tag, and nil otherwise.
func (c *Codec) next(tag byte) []byte {
	if !c.at(tag) {
		return nil
	}
	end := min(headerSize+int(binary.LittleEndian.Uint32(c.Bytes)>>8), len(c.Bytes))
	content := c.Bytes[headerSize:end]
	c.Bytes = c.Bytes[end:]
	return content
}

// word codes eight bytes, and reports whether it decoded any.
func (c *Codec) word(tag byte, v uint64) (uint64, bool) {
	if c.decoding {
		if b := c.next(tag); len(b) == 8 {
			return binary.LittleEndian.Uint64(b), true
		}
	} else if c.wanted(v == 0) {
		c.header(tag, 8)
		c.Bytes = binary.LittleEndian.AppendUint64(c.Bytes, v)
	}
	return 0, false
}

// Int codes an integer or an enumeration.
func Int[T ~uint8 | ~int | ~int64](c *Codec, tag byte, v *T) {
	if w, ok := c.word(tag, uint64(*v)); ok {
		*v = T(w)
	}
}

// Bool codes a bool.
func Bool(c *Codec, tag byte, v *bool) {
	var bit uint64
	if *v {
		bit = 1
	}
	if w, ok := c.word(tag, bit); ok {
		*v = w != 0
	}
}

// Float codes a float.
func Float(c *Codec, tag byte, v *float64) {
	if w, ok := c.word(tag, math.Float64bits(*v)); ok {
		*v = math.Float64frombits(w)
	}
}

// Time codes a time, to the millisecond.
func Time(c *Codec, tag byte, v *time.Time) {
	var ms int64
	if !v.IsZero() {
		ms = v.UnixMilli()
	}
	if w, ok := c.word(tag, uint64(ms)); ok {
		*v = time.UnixMilli(int64(w)).UTC()
	}
}

// Text codes a string.
func Text[T ~string](c *Codec, tag byte, v *T) {
	if c.decoding {
		*v = T(c.next(tag))
	} else if c.wanted(*v == "") {
		c.header(tag, len(*v))
		c.Bytes = append(c.Bytes, *v...)
	}
}

// Data codes bytes.
func Data[T ~[]byte](c *Codec, tag byte, v *T) {
	if c.decoding {
		*v = bytes.Clone(c.next(tag))
	} else if c.wanted(len(*v) == 0) {
		c.header(tag, len(*v))
		c.Bytes = append(c.Bytes, *v...)
	}
}

// UUID codes a UUID.
func UUID[T ~[16]byte](c *Codec, tag byte, v *T) {
	if c.decoding {
		if b := c.next(tag); len(b) == len(*v) {
			*v = T(b)
		}
	} else if c.wanted(*v == T{}) {
		c.header(tag, len(*v))
		c.Bytes = append(c.Bytes, (*v)[:]...)
	}
}

// A Nest is a record within a record, between Open and Close.
type Nest struct {
	rest   []byte // decoding: what follows it
	start  int    // encoding: where its header is
	listed bool
}

// Open starts a nested record.
func (c *Codec) Open(tag byte) Nest {
	if c.decoding {
		content := c.next(tag)
		n := Nest{rest: c.Bytes}
		c.Bytes = content
		return n
	}
	n := Nest{start: len(c.Bytes), listed: c.wanted(true)}
	c.header(tag, 0)
	return n
}

// Close ends a nested record.
func (c *Codec) Close(n Nest) {
	switch length := len(c.Bytes) - n.start - headerSize; {
	case c.decoding:
		c.Bytes = n.rest
	case length == 0 && !n.listed:
		c.Bytes = c.Bytes[:n.start]
	default:
		binary.LittleEndian.PutUint32(c.Bytes[n.start:], uint32(c.Bytes[n.start])|uint32(length)<<8)
	}
}

// More reports whether a list has an item i, which the caller must then code:
//
//	for i := 0; wire.More(c, 8, &r.Cells, i); i++ {
//		wire.Text(c, 8, &r.Cells[i])
//	}
func More[T any](c *Codec, tag byte, list *[]T, i int) bool {
	if c.decoding && c.at(tag) {
		*list = append(*list, *new(T))
	}
	c.listed = i < len(*list)
	return c.listed
}

// Texts codes a list of strings.
func Texts[T ~string](c *Codec, tag byte, list *[]T) {
	for i := 0; More(c, tag, list, i); i++ {
		Text(c, tag, &(*list)[i])
	}
}

// Ints codes a list of integers.
func Ints(c *Codec, tag byte, list *[]int) {
	for i := 0; More(c, tag, list, i); i++ {
		Int(c, tag, &(*list)[i])
	}
}

type pair struct{ key, value string }

func (p *pair) code(c *Codec, tag byte) {
	n := c.Open(tag)
	Text(c, 1, &p.key)
	Text(c, 2, &p.value)
	c.Close(n)
}

// Map codes a map as a list of key and value records, sorted by key.
func Map[T ~map[string]string](c *Codec, tag byte, m *T) {
	for c.decoding && c.at(tag) {
		if *m == nil {
			*m = T{}
		}
		var p pair
		p.code(c, tag)
		(*m)[p.key] = p.value
	}
	if c.decoding || len(*m) == 0 {
		return
	}
	pairs := make([]pair, 0, 8) // on the stack
	for key, value := range *m {
		pairs = append(pairs, pair{key, value})
	}
	slices.SortFunc(pairs, func(a, b pair) int { return strings.Compare(a.key, b.key) })
	for i := range pairs {
		c.listed = true
		pairs[i].code(c, tag)
	}
}
