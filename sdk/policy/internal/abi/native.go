//go:build !wasm && !tinygo.wasm

package abi

import (
	"math"
	"strings"
)

// Host stands in for the gateway in native tests. Its store never fills.
var Host FakeHost

// FakeHost is a clock, a log, tables, counters and a state.
type FakeHost struct {
	Millis int64
	Lines  []string
	Tables map[string][][]string // each starts with its columns' names
	Counts map[string]uint64
	state  map[string]entry
}

type entry struct {
	value   string
	expires int64
}

// Log logs a line.
func Log(_ int32, text string) { Host.Lines = append(Host.Lines, text) }

// Recipient is never called natively, where a request holds its recipients.
func Recipient(int) string { return "" }

// Row returns the record of the nth row that has a key.
func Row(table, key string, n int) (record string, found bool) {
	rows, given := Host.Tables[table]
	if !given {
		panic("there is no table " + table + ": give it with policytest.SetTable")
	}
	for _, row := range rows[1:] {
		if len(row) == 0 || !strings.EqualFold(row[0], key) {
			continue
		}
		if n--; n < 0 {
			for i, cell := range row {
				record += EncodeField(1, EncodeField(1, rows[0][i])+EncodeField(2, cell))
			}
			return record, true
		}
	}
	return "", false
}

// Count adds to one of the plugin's own metrics.
func Count(name string, n uint32) {
	const letters = "abcdefghijklmnopqrstuvwxyz"
	if name == "" || len(name) > 64 || !strings.Contains(letters, name[:1]) || strings.Trim(name, letters+"0123456789_") != "" {
		panic("a counter's name is up to 64 lower-case letters, digits and underscores, starting with a letter")
	}
	if Host.Counts == nil {
		Host.Counts = map[string]uint64{}
	}
	Host.Counts[name] += uint64(n)
}

// Describe has nobody to tell.
func Describe(string) {}

// Get reads the state.
func Get(key string) (string, bool) {
	checkBounds(key, "")
	if e, ok := Host.state[key]; ok && Host.Millis < e.expires {
		return e.value, true
	}
	return "", false
}

// Set writes the state.
func Set(key, value string, ttlMillis int64) bool {
	checkBounds(key, value)
	e := entry{value, math.MaxInt64}
	if ttlMillis > 0 {
		e.expires = Host.Millis + ttlMillis
	}
	if Host.state == nil {
		Host.state = map[string]entry{}
	}
	Host.state[key] = e
	return true
}

// Delete removes a key from the state.
func Delete(key string) {
	checkBounds(key, "")
	delete(Host.state, key)
}

// Add adds to a counter.
func Add(key string, delta, ttlMillis int64) int64 {
	value, _ := Get(key)
	if len(value) != 8 {
		Set(key, EncodeInt(delta), ttlMillis)
		return delta
	}
	old := DecodeInt(value)
	sum := old + delta
	if delta > 0 && sum < old {
		sum = math.MaxInt64
	} else if delta < 0 && sum > old {
		sum = math.MinInt64
	}
	Host.state[key] = entry{EncodeInt(sum), Host.state[key].expires}
	return sum
}

// checkBounds panics where the gateway would fail the hook.
func checkBounds(key, value string) {
	if key == "" || len(key) > 512 || len(value) > 4096 {
		panic("a state key has 1 to 512 bytes, and a value at most 4096")
	}
}

// EncodeInt reverses DecodeInt.
func EncodeInt(v int64) string {
	var b [8]byte
	for i := range b {
		b[i] = byte(v >> (8 * i))
	}
	return string(b[:])
}

// EncodeField returns one field of a record.
func EncodeField(tag byte, data string) string {
	return EncodeInt(int64(len(data))<<8 | int64(tag))[:4] + data
}
