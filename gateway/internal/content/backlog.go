package content

import (
	"bytes"
	"sync"

	"example.com/iopsgw/gateway/internal/traffic"
	"example.com/iopsgw/sdk/mc"
)

const (
	maxBacklog   = 1024 // packets waiting for one worker
	routineShare = maxBacklog * 3 / 4
)

type submission struct {
	flow  traffic.Flow
	whole []byte
}

// A backlog holds the packets that wait for one worker. Their senders take turns,
// so a flood delays another's message by one check.
type backlog struct {
	filled chan struct{} // a packet has come since the worker last looked

	mu      sync.Mutex
	size    int
	waiting map[mc.ServiceID][]submission
	turns   []mc.ServiceID // the keys of waiting, the next first
}

func newBacklog() *backlog {
	return &backlog{filled: make(chan struct{}, 1), waiting: map[mc.ServiceID][]submission{}}
}

// push queues a copy of the packet, unless its sender has as many waiting as there is room left.
// So one sender can take half of the room, two a third each, and so on.
func (b *backlog) push(f traffic.Flow, whole []byte) bool {
	limit := maxBacklog
	if f.From.Class == mc.Routine {
		limit = routineShare
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	own := b.waiting[f.From.ID]
	if len(own) >= limit-b.size {
		return false
	}
	if len(own) == 0 {
		b.turns = append(b.turns, f.From.ID)
	}
	b.waiting[f.From.ID] = append(own, submission{f, bytes.Clone(whole)})
	b.size++
	select {
	case b.filled <- struct{}{}:
	default:
	}
	return true
}

// pop returns the oldest packet of the sender whose turn it is.
func (b *backlog) pop() (s submission, ok bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.size == 0 {
		return s, false
	}
	sender := b.turns[0]
	own := b.waiting[sender]
	s, own[0] = own[0], submission{}
	b.turns, b.size = b.turns[1:], b.size-1
	if len(own) == 1 {
		delete(b.waiting, sender)
	} else {
		b.waiting[sender], b.turns = own[1:], append(b.turns, sender)
	}
	return s, true
}
