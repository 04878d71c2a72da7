package fuel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
)

var errTruncated = errors.New("it ends too soon: is the file complete?")

// reader reads the WebAssembly binary format. The first error sticks and empties it.
type reader struct {
	rest []byte
	err  error
}

func (r *reader) fail(err error) {
	if r.err == nil {
		r.err = err
	}
	r.rest = nil
}

func (r *reader) failf(format string, args ...any) { r.fail(fmt.Errorf(format, args...)) }

func (r *reader) take(n uint32) []byte {
	if uint64(n) > uint64(len(r.rest)) {
		r.fail(errTruncated)
		return nil
	}
	b := r.rest[:n]
	r.rest = r.rest[n:]
	return b
}

func (r *reader) byte() byte {
	if b := r.take(1); b != nil {
		return b[0]
	}
	return 0
}

// number reads a LEB128 number of at most size bytes, as if it were unsigned.
func (r *reader) number(size int) (v uint64) {
	for i := range size {
		b := r.byte()
		v |= uint64(b&0x7f) << (7 * i)
		if b < 0x80 {
			return v
		}
	}
	r.failf("a number is too long")
	return 0
}

func (r *reader) u32() uint32 {
	v := r.number(5)
	if v > math.MaxUint32 {
		r.failf("a number is too large")
	}
	return uint32(v)
}

// sized reads a name, or anything else that follows its length.
func (r *reader) sized() []byte { return r.take(r.u32()) }

// each calls item for every element of a vector, and returns their number.
// Every element takes a byte or more, so a false count soon ends in an error.
func (r *reader) each(item func()) uint32 {
	n := r.u32()
	for i := uint32(0); i < n && r.err == nil; i++ {
		item()
	}
	return n
}

// since returns what has been read since r.rest was mark.
func (r *reader) since(mark []byte) []byte { return mark[:len(mark)-len(r.rest)] }

func (r *reader) valueType() {
	if t := r.byte(); !isValueType(t) {
		r.refuse(featureOfType(t))
		r.failf("unknown value type 0x%02x", t)
	}
}

func isValueType(t byte) bool {
	return t >= typeV128 && t <= typeI32 || t == typeFuncref || t == typeExternref
}

// limits reads the size of a table or memory. With no maximum, most is the largest there is.
func (r *reader) limits() (least, most uint32) {
	switch flags := r.byte(); flags {
	case 0:
		return r.u32(), math.MaxUint32
	case 1:
		return r.u32(), r.u32()
	case 2, 3:
		r.fail(errThreads)
	case 4, 5, 6, 7:
		r.fail(errMemory64)
	default:
		r.failf("unknown kind of limits 0x%02x", flags)
	}
	return 0, 0
}

func appendU32(b []byte, v uint32) []byte { return binary.AppendUvarint(b, uint64(v)) }

// appendSigned appends a number that is not negative as signed LEB128.
func appendSigned(b []byte, v uint32) []byte {
	for ; v >= 0x40; v >>= 7 {
		b = append(b, byte(v)|0x80)
	}
	return append(b, byte(v))
}

func appendSized[T string | []byte](b []byte, content T) []byte {
	return append(appendU32(b, uint32(len(content))), content...)
}
