package record

import (
	"reflect"
	"testing"

	"example.com/iopsgw/sdk/policy/internal/abi"
)

// Every decoder is a switch over abi.Fields, so these stand for the hooks' own.
func FuzzUnknownFieldsAreSkipped(f *testing.F) {
	f.Add("\x01\x01\x00\x00a\x04\x05\x00\x00\x01\x01\x00\x00k\x05\x01\x00\x00x\x03\xff\xff\xff", "new")
	f.Fuzz(func(t *testing.T, record, addition string) {
		longer := abi.EncodeField(200, addition) + record
		if !reflect.DeepEqual(User(record), User(longer)) || !reflect.DeepEqual(Group(record), Group(longer)) || Site(record) != Site(longer) {
			t.Error("an unknown field changed what was read")
		}
	})
}
