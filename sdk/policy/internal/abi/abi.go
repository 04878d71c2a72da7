// Package abi is the guest's side of the plugin ABI: its records, and the
// host's imports or, outside WebAssembly, a stand-in for them.
package abi

import (
	"math"
	"time"
)

// The results that the hooks share.
const (
	NoOpinion int32 = iota - 1
	Allow
	Deny
	Amend
)

// The tags of a config value.
const (
	NullTag = iota + 1
	BoolTag
	IntTag
	FloatTag
	TextTag
	ListTag
	MapTag
)

// Fields walks a record, in which each field is a tag, a 24-bit length and that many bytes.
type Fields struct {
	Tag  byte
	Data string
	rest string
}

// Read starts before a record's first field.
func Read(record string) Fields { return Fields{rest: record} }

// Next moves to the next whole field, if there is one.
func (f *Fields) Next() bool {
	if len(f.rest) < 4 {
		return false
	}
	end := 4 + (int(f.rest[1]) | int(f.rest[2])<<8 | int(f.rest[3])<<16)
	if end > len(f.rest) {
		return false
	}
	f.Tag, f.Data, f.rest = f.rest[0], f.rest[4:end], f.rest[end:]
	return true
}

// Int64 reads the field as an int.
func (f *Fields) Int64() int64 { return DecodeInt(f.Data) }

// Int reads the field as a count or an enumeration.
func (f *Fields) Int() int { return int(f.Int64()) }

// Bool reads the field as a bool.
func (f *Fields) Bool() bool { return f.Int64() != 0 }

// Float reads the field as a float.
func (f *Fields) Float() float64 { return math.Float64frombits(uint64(f.Int64())) }

// Time reads the field as a time.
func (f *Fields) Time() time.Time { return time.UnixMilli(f.Int64()).UTC() }

// DecodeInt reads eight little-endian bytes. Any other length gives 0.
func DecodeInt(b string) int64 {
	if len(b) != 8 {
		return 0
	}
	return int64(b[0]) | int64(b[1])<<8 | int64(b[2])<<16 | int64(b[3])<<24 |
		int64(b[4])<<32 | int64(b[5])<<40 | int64(b[6])<<48 | int64(b[7])<<56
}
