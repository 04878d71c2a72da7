package sipnet

import (
	"fmt"
	"sync"
	"sync/atomic"
	"time"
)

// Bounds on what waits to be written to one connection, in bytes. A proxy's carries the messages of many users at once.
const (
	pauseQueued = MaxMessage // past this the peer's requests are left unread
	maxQueued   = 4 << 20    // past this the connection is closed
	entryBytes  = 32         // what a message costs beside its text
)

// queue is what waits to be written to a connection.
type queue struct {
	filled, drained chan struct{}
	bytes           atomic.Int64

	mu       sync.Mutex
	messages [][]byte // nil closes the connection once the rest is written
}

func newQueue() *queue {
	return &queue{filled: make(chan struct{}, 1), drained: make(chan struct{}, 1)}
}

func (q *queue) take() (messages [][]byte) {
	q.mu.Lock()
	defer q.mu.Unlock()
	messages, q.messages = q.messages, nil
	return messages
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

func (c *conn) enqueue(message []byte) error {
	q := c.queue
	if q.bytes.Add(int64(entryBytes+len(message))) > maxQueued {
		c.close()
		return fmt.Errorf("the peer left %d bytes unread: %w", maxQueued, ErrDisconnected)
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	q.messages = append(q.messages, message)
	signal(q.filled)
	return nil
}

func (c *conn) writeQueue() {
	for {
		select {
		case <-c.closed:
			return
		case <-c.queue.filled:
		}
		for _, message := range c.queue.take() {
			if message == nil {
				return
			}
			_ = c.SetWriteDeadline(time.Now().Add(messageTimeout))
			if _, err := c.Write(message); err != nil {
				return
			}
			c.queue.bytes.Add(-int64(entryBytes + len(message)))
		}
		signal(c.queue.drained)
	}
}

// waitForWriter holds the reader back while the writer is behind.
func (c *conn) waitForWriter() {
	for c.queue.bytes.Load() > pauseQueued {
		select {
		case <-c.closed:
			return
		case <-c.queue.drained:
		}
	}
}
