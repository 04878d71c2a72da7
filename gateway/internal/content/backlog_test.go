package content

import (
	"fmt"
	"slices"
	"testing"

	dt "example.com/iopsgw/gateway/internal/directory/directorytest"
	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

// flood sends packets named "sender.number" until one is refused or most are taken, and returns how many were.
func flood(b *backlog, sender int, class mc.Class, most int) (taken int) {
	f := traffic.Flow{From: &traffic.Member{Identity: dt.Data(sender), Class: class}}
	for taken < most && b.push(f, fmt.Appendf(nil, "%d.%d", sender, taken)) {
		taken++
	}
	return taken
}

func TestAFloodNeitherShutsOutNorHoldsUpOthers(t *testing.T) {
	b := newBacklog()
	taken := []int{flood(b, 0, mc.Routine, 5000), flood(b, 1, mc.Routine, 5000), flood(b, 2, mc.Routine, 2)}
	if want := []int{384, 192, 2}; !slices.Equal(taken, want) {
		t.Errorf("took %v, want %v", taken, want)
	}
	var order []string
	for s, ok := b.pop(); ok; s, ok = b.pop() {
		order = append(order, string(s.whole))
	}
	if want := []string{"0.0", "1.0", "2.0", "0.1", "1.1", "2.1", "0.2", "1.2", "0.3"}; len(order) != 578 || !slices.Equal(order[:len(want)], want) {
		t.Errorf("%d came out, starting %v; want 578, starting %v", len(order), order[:len(want)], want)
	}
	if len(b.waiting) > 0 || len(b.turns) > 0 {
		t.Errorf("an empty backlog remembers %v and %v", b.waiting, b.turns)
	}
}

func TestABacklogKeepsRoomForPriorityUsers(t *testing.T) {
	b := newBacklog()
	for class, want := range []int{mc.Routine: 768, mc.High: 1024} {
		for sender := range 2000 {
			flood(b, sender, mc.Class(class), 1)
		}
		if b.size != want {
			t.Errorf("with %v senders it holds %d, want %d", mc.Class(class), b.size, want)
		}
	}
}
