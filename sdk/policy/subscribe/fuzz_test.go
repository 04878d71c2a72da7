package subscribe

import (
	"fmt"
	"testing"
)

func FuzzUnknownFieldsAreSkipped(f *testing.F) {
	f.Add("\x06\x05\x00\x00\x05\x01\x00\x00x\x07\x04\x00\x00\x03\x00\x00\x00")
	f.Fuzz(func(t *testing.T, request string) {
		if a, b := decode(request), decode("\xc8\x01\x00\x00x"+request); fmt.Sprint(*a) != fmt.Sprint(*b) {
			t.Errorf("%v became %v", *a, *b)
		}
	})
}
