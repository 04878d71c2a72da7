package core_test

import (
	"bytes"
	"context"
	"encoding/binary"
	"net"
	"sync"
	"sync/atomic"
	"testing"
)

// tap passes TCP connections on to a target, and records what it passes.
type tap struct {
	address string
	dead    atomic.Bool // everything is dropped, with no sign of it

	mu      sync.Mutex
	streams []*bytes.Buffer
}

func startTap(t *testing.T, target string) *tap {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	w := &tap{address: listener.Addr().String()}
	ctx, stop := context.WithCancel(context.Background())
	var tasks sync.WaitGroup
	t.Cleanup(func() { listener.Close(); stop(); tasks.Wait() })
	tasks.Go(func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			far, err := net.Dial("tcp", target)
			if err != nil {
				near.Close()
				continue
			}
			context.AfterFunc(ctx, func() { near.Close() })
			tasks.Go(func() { w.pass(near, far) })
			tasks.Go(func() { w.pass(far, near) })
		}
	})
	return w
}

func (w *tap) pass(from, to net.Conn) {
	defer from.Close()
	defer to.Close()
	stream := new(bytes.Buffer)
	w.mu.Lock()
	w.streams = append(w.streams, stream)
	w.mu.Unlock()
	for b := make([]byte, 4096); ; {
		n, err := from.Read(b)
		if err != nil {
			return
		}
		if !w.dead.Load() {
			w.mu.Lock()
			stream.Write(b[:n])
			w.mu.Unlock()
			_, _ = to.Write(b[:n]) // the other direction's read notices a failure
		}
	}
}

// diameterMessages splits what has passed, one direction after the other.
func (w *tap) diameterMessages() (messages [][]byte) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, stream := range w.streams {
		for b := stream.Bytes(); len(b) >= 20; {
			n := min(int(binary.BigEndian.Uint32(b)&0xffffff), len(b))
			messages, b = append(messages, bytes.Clone(b[:n])), b[n:]
		}
	}
	return messages
}
