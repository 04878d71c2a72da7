package format

import (
	"fmt"
	"testing"
)

func FuzzUnknownFieldsAreSkipped(f *testing.F) {
	f.Add("\x07\x04\x00\x00\x01\x00\x00\x00\x0e\x05\x00\x00\x01\x01\x00\x00a")
	f.Fuzz(func(t *testing.T, request string) {
		a, b := decode(request), decode("\xc8\x01\x00\x00x"+request)
		if fmt.Sprint(a.Location) == fmt.Sprint(b.Location) {
			b.Location = a.Location // or they would be compared by address
		}
		if fmt.Sprint(*a) != fmt.Sprint(*b) {
			t.Errorf("%v became %v", *a, *b)
		}
	})
}
