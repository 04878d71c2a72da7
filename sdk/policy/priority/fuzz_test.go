package priority

import (
	"fmt"
	"testing"
)

func FuzzUnknownFieldsAreSkipped(f *testing.F) {
	f.Add("\x02\x09\x00\x00\x04\x05\x00\x00\x01\x01\x00\x00k\x09\x01\x00\x00x\x03\xff\xff\xff")
	f.Fuzz(func(t *testing.T, request string) {
		if a, b := decode(request), decode("\xc8\x01\x00\x00x"+request); fmt.Sprint(*a) != fmt.Sprint(*b) {
			t.Errorf("%v became %v", *a, *b)
		}
	})
}
