package testenv

import (
	"slices"
	"testing"
)

// Plugin returns the least that a plugin can be: memory, a buffer at address 0,
// and one hook, whose instructions are given in hexadecimal.
func Plugin(tb testing.TB, hook, code string) []byte {
	tb.Helper()
	sized := func(prefix string, parts ...[]byte) []byte {
		content := slices.Concat(parts...)
		return slices.Concat(Hex(tb, prefix), []byte{byte(len(content))}, content)
	}
	return slices.Concat(Hex(tb, "0061736d 01000000  01 06 01 60 017f 017f  03 03 02 00 00  05 03 01 00 02"),
		sized("07", sized("03", []byte("memory")), sized("02 00", []byte("iops_buffer_v1")), sized("00 00", []byte(hook)), Hex(tb, "00 01")),
		sized("0a", sized("02", Hex(tb, "00 4100 0b")), sized("", Hex(tb, "00"+code+"0b"))))
}
