package content

import (
	"fmt"
	"testing"
)

func FuzzUnknownFieldsAreSkipped(f *testing.F) {
	f.Add("\x05\x01\x00\x00x\x0b\x05\x00\x00\x02\x01\x00\x00a")
	f.Fuzz(func(t *testing.T, request string) {
		if a, b := decode(request), decode("\xc8\x01\x00\x00x"+request); fmt.Sprint(*a) != fmt.Sprint(*b) {
			t.Errorf("%v became %v", *a, *b)
		}
	})
}
