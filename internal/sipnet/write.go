package sipnet

import (
	"strconv"
	"sync"
)

var buffers = sync.Pool{New: func() any { return new([]byte) }}

// withBuffer lends a buffer for one message. The message is gone once use has returned.
func withBuffer[T any](write func([]byte) []byte, use func(message []byte) T) T {
	b := buffers.Get().(*[]byte)
	defer buffers.Put(b)
	*b = write((*b)[:0])
	return use(*b)
}

// appendHeader ends the line before, and leaves its own open.
func appendHeader(b []byte, name string, value ...string) []byte {
	b = append(append(append(b, "\r\n"...), name...), ": "...)
	for _, part := range value {
		b = append(b, part...)
	}
	return b
}

// appendRest ends a message.
func appendRest(b []byte, headers []Header, contentType string, body []byte) []byte {
	for _, h := range headers {
		b = appendHeader(b, h.Name, h.Value)
	}
	if len(body) > 0 {
		b = appendHeader(b, "Content-Type", contentType)
	}
	b = strconv.AppendInt(appendHeader(b, "Content-Length"), int64(len(body)), 10)
	return append(append(b, "\r\n\r\n"...), body...)
}
