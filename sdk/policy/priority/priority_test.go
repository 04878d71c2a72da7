package priority

import (
	"reflect"
	"testing"
	"time"

	"example.com/iopsgw/sdk/policy"
)

func TestDecodesTheExampleInTheABIReference(t *testing.T) {
	got := decode("\x01\x08\x00\x00\x01\x00\x00\x00\x00\x00\x00\x00" +
		"\x02\x13\x00\x00\x01\x07\x00\x00engine1\x03\x04\x00\x00fire" +
		"\xc8\x03\x00\x00new") // from some later version
	want := &Request{Time: time.UnixMilli(1).UTC(), User: policy.User{ID: "engine1", Agency: "fire"}}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("got %+v, want %+v", got, want)
	}
}
