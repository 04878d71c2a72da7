package clone

import (
	"testing"
	"unsafe"
)

// In linux/bpf.h, the test member of union bpf_attr has data_in at 16 and a duration of four bytes at 36.
func TestTheKernelWritesOnlyWithinTheArguments(t *testing.T) {
	var run runAttr
	if at, size := unsafe.Offsetof(run.frame), unsafe.Sizeof(run); at != 16 || size < 40 {
		t.Errorf("the frame is at %d of %d bytes", at, size)
	}
}
