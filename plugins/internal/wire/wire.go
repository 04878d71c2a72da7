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

	mode  mode
	outer [][]byte // decoding: what follows each open record
}

type mode uint8

const (
	encoding mode = iota
	listing       // encoding, and the next field is an item of a list, so it is written even if zero
	decoding
)

// Decoder returns a codec that fills zero fields from b. They do not alias b.
func Decoder(b []byte) *Codec { return &Codec{Bytes: b, mode: decoding} }

// header returns the bytes with a field's header after them.
func (c *Codec) header(tag byte, length int) []byte {
	c.mode = encoding
	return binary.LittleEndian.AppendUint32(c.Bytes, uint32(tag)|uint32(length)<<8)
}

func (c *Codec) at(tag byte) bool {
	return c.mode == decoding && len(c.Bytes) >= headerSize && c.Bytes[0] == tag
}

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

// Most fields of most requests are zero. So the common kinds are each two
// functions, the first small enough to be inlined.

type integer interface {
	~uint8 | ~uint16 | ~int | ~int64
}

// Int codes an integer or an enumeration.
func Int[T integer](c *Codec, tag byte, v *T) {
	if *v != 0 || c.mode != encoding {
		codeInt(c, tag, v)
	}
}

func codeInt[T integer](c *Codec, tag byte, v *T) {
	if c.mode != decoding {
		c.Bytes = binary.LittleEndian.AppendUint64(c.header(tag, 8), uint64(*v))
	} else if b := c.next(tag); len(b) == 8 {
		*v = T(binary.LittleEndian.Uint64(b))
	}
}

// Optional codes an integer for which absent is not the same as zero.
func Optional[T integer](c *Codec, tag byte, v **T) {
	if c.at(tag) {
		*v = new(T)
	}
	if *v != nil {
		codeInt(c, tag, *v)
	}
}

// Bool codes a bool.
func Bool(c *Codec, tag byte, v *bool) {
	if *v || c.mode != encoding {
		codeBool(c, tag, v)
	}
}

func codeBool(c *Codec, tag byte, v *bool) {
	var bit uint8
	if *v {
		bit = 1
	}
	if codeInt(c, tag, &bit); c.mode == decoding {
		*v = bit != 0
	}
}

// Text codes a string.
func Text[T ~string](c *Codec, tag byte, v *T) {
	if *v != "" || c.mode != encoding {
		codeText(c, tag, v)
	}
}

func codeText[T ~string](c *Codec, tag byte, v *T) {
	if c.mode == decoding {
		*v = T(c.next(tag))
	} else {
		c.Bytes = append(c.header(tag, len(*v)), *v...)
	}
}

// Float codes a float.
func Float(c *Codec, tag byte, v *float64) {
	bits := int64(math.Float64bits(*v))
	if Int(c, tag, &bits); c.mode == decoding {
		*v = math.Float64frombits(uint64(bits))
	}
}

// Time codes a time, to the millisecond.
func Time(c *Codec, tag byte, v *time.Time) {
	var ms int64
	if !v.IsZero() {
		ms = v.UnixMilli()
	}
	if Int(c, tag, &ms); c.mode == decoding && ms != 0 {
		*v = time.UnixMilli(ms).UTC()
	}
}

// Data codes bytes.
func Data[T ~[]byte](c *Codec, tag byte, v *T) {
	if c.mode == decoding {
		*v = append(T(nil), c.next(tag)...)
	} else if len(*v) > 0 || c.mode == listing {
		c.Bytes = append(c.header(tag, len(*v)), *v...)
	}
}

// UUID codes a UUID.
func UUID[T ~[16]byte](c *Codec, tag byte, v *T) {
	if c.mode == decoding {
		copy((*v)[:], c.next(tag))
	} else if *v != (T{}) {
		c.Bytes = append(c.header(tag, len(*v)), (*v)[:]...)
	}
}

// A Nest is a record within a record, between Open and Close.
type Nest struct {
	start  int // encoding: where its header is
	tag    byte
	listed bool
}

// Open starts a nested record.
func (c *Codec) Open(tag byte) Nest {
	n := Nest{len(c.Bytes), tag, c.mode == listing}
	if c.mode == decoding {
		c.descend(tag)
	} else {
		c.Bytes = c.header(tag, 0)
	}
	return n
}

func (c *Codec) descend(tag byte) {
	content := c.next(tag)
	c.outer, c.Bytes = append(c.outer, c.Bytes), content
}

// Close ends a nested record.
func (c *Codec) Close(n Nest) {
	switch length := len(c.Bytes) - n.start - headerSize; {
	case c.mode == decoding:
		last := len(c.outer) - 1
		c.outer, c.Bytes = c.outer[:last], c.outer[last]
	case length == 0 && !n.listed:
		c.Bytes = c.Bytes[:n.start]
	default:
		binary.LittleEndian.PutUint32(c.Bytes[n.start:], uint32(n.tag)|uint32(length)<<8)
	}
}

// More reports whether a list has an item i, which the caller must then code:
//
//	for i := 0; wire.More(c, 8, &r.Cells, i); i++ {
//		wire.Text(c, 8, &r.Cells[i])
//	}
func More[T any](c *Codec, tag byte, list *[]T, i int) bool {
	if c.at(tag) {
		*list = append(*list, *new(T))
	}
	if i < len(*list) && c.mode == encoding {
		c.mode = listing
	}
	return i < len(*list)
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
	for c.at(tag) {
		if *m == nil {
			*m = T{}
		}
		var p pair
		p.code(c, tag)
		(*m)[p.key] = p.value
	}
	if c.mode != decoding && len(*m) > 0 {
		c.encodeMap(tag, *m)
	}
}

func (c *Codec) encodeMap(tag byte, m map[string]string) {
	pairs := make([]pair, 0, 8) // on the stack
	for key, value := range m {
		pairs = append(pairs, pair{key, value})
	}
	slices.SortFunc(pairs, func(a, b pair) int { return strings.Compare(a.key, b.key) })
	for i := range pairs {
		c.mode = listing
		pairs[i].code(c, tag)
	}
}
