//go:build wasm || tinygo.wasm

package abi

import (
	"time"
	"unsafe"
)

var buffer []byte

//go:wasmexport iops_buffer_v1
func reserve(size int32) unsafe.Pointer {
	finishCollection()
	if int(size) >= len(buffer) {
		buffer = make([]byte, size+1024)
	}
	return unsafe.Pointer(&buffer[0])
}

// Request returns a copy of the request that the host has just written.
func Request(size int32) string { return string(buffer[:size]) }

// Ask puts that request to a hook's rule. Having none is a failure, and so refuses the load:
// a plugin that set its rules in main, which never runs, would otherwise let everything pass.
func Ask[R, V any](hook string, rule func(*R) V, decode func(string) *R, size int32) V {
	if rule == nil {
		why := "package " + hook + " is imported, but no init calls " + hook + ".Handle"
		Reason(why) // TinyGo's target wasm-unknown has nowhere to print a panic
		panic(why)
	}
	return rule(decode(Request(size)))
}

// data returns the address of a string's or slice's bytes: the first word of its header.
func data[T string | []byte](v T) unsafe.Pointer { return *(*unsafe.Pointer)(unsafe.Pointer(&v)) }

// scratch takes what the host returns. It starts as large as any state value.
var scratch = make([]byte, 4096)

// Reason sets the reason for the verdict.
func Reason(text string) {
	if text != "" {
		reason(data(text), int32(len(text)))
	}
}

// Log logs a line.
func Log(level int32, text string) { log(level, data(text), int32(len(text))) }

// Recipient returns the User record of a message's recipient.
func Recipient(index int) string {
	for {
		n := int(recipient(int32(index), data(scratch), int32(len(scratch))))
		if n <= len(scratch) {
			return string(scratch[:n])
		}
		scratch = make([]byte, n)
	}
}

// DropRecipient takes a recipient off the list.
func DropRecipient(index int) { dropRecipient(int32(index)) }

// AddPayload adds to the payloads that replace the message's.
func AddPayload(kind int, b []byte) { addPayload(int32(kind), data(b), int32(len(b))) }

// SetBody sets a notification's media type and body.
func SetBody(contentType string, body []byte) {
	setContentType(data(contentType), int32(len(contentType)))
	writeBody(data(body), int32(len(body)))
}

// Get reads the state.
func Get(key string) (string, bool) {
	n := stateGet(data(key), int32(len(key)), data(scratch), int32(len(scratch)))
	if n < 0 {
		return "", false
	}
	return string(scratch[:n]), true
}

// Set writes the state.
func Set(key, value string, ttlMillis int64) bool {
	return stateSet(data(key), int32(len(key)), data(value), int32(len(value)), ttlMillis) == 0
}

// Delete removes a key from the state.
func Delete(key string) { stateDelete(data(key), int32(len(key))) }

// Add adds to a counter.
func Add(key string, delta, ttlMillis int64) int64 {
	return counterAdd(data(key), int32(len(key)), delta, ttlMillis)
}

// Row returns the record of the nth row that has a key.
func Row(table, key string, n int) (string, bool) {
	for {
		size := int(dataRow(data(table), int32(len(table)), data(key), int32(len(key)), int32(n), data(scratch), int32(len(scratch))))
		if size < 0 {
			return "", false
		} else if size <= len(scratch) {
			return string(scratch[:size]), true
		}
		scratch = make([]byte, size)
	}
}

// Count adds to one of the plugin's own metrics.
func Count(name string, n uint32) { count(data(name), int32(len(name)), n) }

// Describe says what the plugin is for.
func Describe(text string) { describe(data(text), int32(len(text))) }

// AskAgain says when the verdict lapses, unless that is the zero time.
func AskAgain(at time.Time) {
	if !at.IsZero() {
		askAgain(at.Add(time.Millisecond - 1).UnixMilli()) // rounded up, so that the time has come by then
	}
}

//go:wasmimport iopsgw_v1 ask_again
func askAgain(millis int64)

// SetFloorPriority sets the user's floor priority.
//
//go:wasmimport iopsgw_v1 set_floor_priority
func SetFloorPriority(priority int32)

// SetTalkLimit sets the longest burst that the user may talk.
//
//go:wasmimport iopsgw_v1 set_talk_limit
func SetTalkLimit(millis int64)

//go:wasmimport iopsgw_v1 data_row
func dataRow(table unsafe.Pointer, tableSize int32, key unsafe.Pointer, keySize, n int32, into unsafe.Pointer, room int32) int32

//go:wasmimport iopsgw_v1 count
func count(name unsafe.Pointer, size int32, n uint32)

//go:wasmimport iopsgw_v1 describe
func describe(text unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 reason
func reason(text unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 log
func log(level int32, text unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 recipient
func recipient(index int32, into unsafe.Pointer, room int32) int32

//go:wasmimport iopsgw_v1 drop_recipient
func dropRecipient(index int32)

//go:wasmimport iopsgw_v1 add_payload
func addPayload(kind int32, data unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 set_content_type
func setContentType(text unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 write_body
func writeBody(data unsafe.Pointer, size int32)

//go:wasmimport iopsgw_v1 state_get
func stateGet(key unsafe.Pointer, keySize int32, into unsafe.Pointer, room int32) int32

//go:wasmimport iopsgw_v1 state_set
func stateSet(key unsafe.Pointer, keySize int32, value unsafe.Pointer, size int32, ttlMillis int64) int32

//go:wasmimport iopsgw_v1 state_delete
func stateDelete(key unsafe.Pointer, keySize int32)

//go:wasmimport iopsgw_v1 counter_add
func counterAdd(key unsafe.Pointer, keySize int32, delta, ttlMillis int64) int64
