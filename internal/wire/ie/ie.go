// Package ie reads and writes the information elements that the off-network
// protocols share (TS 24.379 annex I, TS 24.282 clause 15.2).
//
// A Reader or Writer keeps its first error and does nothing after it, so that a
// message is coded as a plain list of fields and checked once.
package ie

import (
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"example.com/iopsgw/sdk/mc"
)

// MaxSeconds is the latest time that can be coded, in seconds since 1970.
const MaxSeconds = 1<<40 - 1

// CheckID says why id cannot be a user's, group's or application's identity.
func CheckID(id string) error {
	switch {
	case id == "" || len(id) > mc.MaxIDLength:
		return fmt.Errorf("has %d octets, not 1 to %d", len(id), mc.MaxIDLength)
	case !utf8.ValidString(id) || strings.ContainsFunc(id, func(r rune) bool { return r == ' ' || !unicode.IsPrint(r) }):
		return fmt.Errorf("%.40q is not printable text without spaces", id)
	}
	return nil
}

// Fault holds the first thing found wrong with a message.
type Fault struct{ err error }

// Failf records a fault, unless there is one already.
func (f *Fault) Failf(format string, args ...any) {
	if f.err == nil {
		f.err = fmt.Errorf(format, args...)
	}
}

// Check records err, if any, as a fault of the named field.
func (f *Fault) Check(name string, err error) {
	if err != nil {
		f.Failf("%s %w", name, err)
	}
}

// Err returns the first fault.
func (f *Fault) Err() error { return f.err }

// Reader consumes a message from the front. After a fault it returns zeros.
type Reader struct {
	Fault
	rest []byte
}

// NewReader reads b. The slices that it returns alias b.
func NewReader(b []byte) *Reader { return &Reader{rest: b} }

// More reports whether there is no fault and something left to read.
func (r *Reader) More() bool { return r.err == nil && len(r.rest) > 0 }

// Peek returns the next octet without consuming it, or 0 at the end.
func (r *Reader) Peek() byte {
	if !r.More() {
		return 0
	}
	return r.rest[0]
}

// Bytes reads n octets, or returns nil.
func (r *Reader) Bytes(name string, n int) []byte {
	if n > len(r.rest) {
		r.Failf("%s needs %d octets, %d are left", name, n, len(r.rest))
	}
	if r.err != nil {
		return nil
	}
	b := r.rest[:n:n]
	r.rest = r.rest[n:]
	return b
}

// Rest reads all that is left.
func (r *Reader) Rest() []byte { return r.Bytes("rest", len(r.rest)) }

func (r *Reader) number(name string, octets int) (n uint64) {
	for _, b := range r.Bytes(name, octets) {
		n = n<<8 | uint64(b)
	}
	return n
}

// Uint8 reads one octet.
func (r *Reader) Uint8(name string) uint8 { return uint8(r.number(name, 1)) }

// Uint16 reads two octets.
func (r *Reader) Uint16(name string) uint16 { return uint16(r.number(name, 2)) }

// Time reads five octets of seconds since 1970.
func (r *Reader) Time(name string) time.Time {
	return time.Unix(int64(r.number(name, 5)), 0).UTC()
}

// LVE reads a two-octet length and its value.
func (r *Reader) LVE(name string) []byte { return r.Bytes(name, int(r.Uint16(name))) }

// ID reads an identity in LV-E format.
func (r *Reader) ID(name string) string {
	id := string(r.LVE(name))
	r.Check(name, CheckID(id))
	return id
}

// End returns the first fault. Octets left over are one.
func (r *Reader) End() error {
	if r.More() {
		r.Failf("%d octets of unknown or repeated elements, from 0x%02x on", len(r.rest), r.rest[0])
	}
	return r.err
}

// Writer appends a message to B.
type Writer struct {
	Fault
	B []byte
}

// Bytes writes octets as they are.
func (w *Writer) Bytes(b ...byte) { w.B = append(w.B, b...) }

// Uint16 writes two octets.
func (w *Writer) Uint16(n uint16) { w.B = binary.BigEndian.AppendUint16(w.B, n) }

// Uint32 writes four octets.
func (w *Writer) Uint32(n uint32) { w.B = binary.BigEndian.AppendUint32(w.B, n) }

// Time writes t as five octets of seconds since 1970.
func (w *Writer) Time(name string, t time.Time) {
	seconds := t.Unix()
	if seconds < 0 || seconds > MaxSeconds {
		w.Failf("%s %v does not fit five octets of seconds since 1970", name, t)
	}
	w.Bytes(byte(seconds >> 32))
	w.Uint32(uint32(seconds))
}

// LVE writes a two-octet length and the value.
func (w *Writer) LVE(name string, value []byte) {
	if len(value) > math.MaxUint16 {
		w.Failf("%s has %d octets, more than %d", name, len(value), math.MaxUint16)
	}
	w.Uint16(uint16(len(value)))
	w.Bytes(value...)
}

// ID writes an identity in LV-E format.
func (w *Writer) ID(name, id string) {
	w.Check(name, CheckID(id))
	w.LVE(name, []byte(id))
}
