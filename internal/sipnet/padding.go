package sipnet

import (
	"bytes"
	"net/netip"
	"slices"

	"example.com/iopsgw/internal/pathmtu"
)

// pad returns a message with the padding that its datagram needs. That is a header, which any receiver ignores.
func pad(message []byte, to netip.Addr) []byte {
	n := pathmtu.Padding(len(message), to)
	if n == 0 {
		return message
	}
	headers := bytes.IndexByte(message, '\n') + 1
	return slices.Concat(message[:headers], []byte("Padding: "), bytes.Repeat([]byte("0"), n), []byte("\r\n"), message[headers:])
}
